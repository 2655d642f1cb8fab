// Package capture publishes PostgreSQL's logical replication stream to Kafka
// in Debezium's envelope, for sites without Kafka Connect.
//
// Delivery is at least once: the slot is confirmed up to a position only when
// Kafka has acknowledged every event before it.
package capture

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/schema"
)

const (
	// patience bounds each wait for a broker that does not answer.
	patience = 15 * time.Second
	// A batch fits the broker's default limit, and is halved for a broker that allows less.
	largestBatch, smallestBatch = 1_000_000, 4096
	// recordOverhead leaves room in a batch for its header and the topic's name.
	recordOverhead = 1024
)

// Config says what to capture and where to send it.
type Config struct {
	PrimaryURL string
	// Kafka says how to reach the brokers.
	Kafka                     []kgo.Opt
	Prefix, Slot, Publication string
	// Tables are as the mapping names them. Their partitions and inheriting tables are captured too.
	Tables []*schema.Relation
	// Partitions and Replication are for the topics that have to be created. Zero means the broker's default.
	Partitions  int32
	Replication int16
	// Temporary makes the slot last only as long as its connection, and the publication until Close.
	Temporary bool
	Log       *slog.Logger
}

var topicPrefix = regexp.MustCompile(`^[a-zA-Z0-9._-]{1,100}$`)

// Start returns once the publication, the slot, the topics and a first
// heartbeat exist. Every later commit will be published by the stream's Run.
func Start(ctx context.Context, config Config) (*pgoutput.Stream, error) {
	if !topicPrefix.MatchString(config.Prefix) {
		return nil, fmt.Errorf("topic prefix %q: use 1 to 100 letters, digits, dots, hyphens and underscores", config.Prefix)
	}
	config.Log = cmp.Or(config.Log, slog.New(slog.DiscardHandler))
	batchBytes, written := largestBatch, &written{ends: kafka.Offsets{}}
	return pgoutput.Start(ctx, pgoutput.Config{PrimaryURL: config.PrimaryURL, Slot: config.Slot, Publication: config.Publication,
		Tables: config.Tables, Temporary: config.Temporary, Log: config.Log,
		Open: func(ctx context.Context) (pgoutput.Outlet, error) {
			client, err := config.newProducer(ctx, batchBytes)
			return &outlet{config: &config, kafka: client, batchBytes: batchBytes, written: written, topics: map[string]bool{}}, err
		},
		Waiting: func(cause error) {
			if tooLarge(cause) {
				batchBytes = max(batchBytes/2, smallestBatch)
			}
		}})
}

func tooLarge(err error) bool {
	return errors.Is(err, kerr.MessageTooLarge) || errors.Is(err, kerr.RecordListTooLarge)
}
