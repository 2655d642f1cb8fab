// Package broker is a connection to one feed's topics in Kafka: their shape, the control state, the barrier, and the ledger as published.
package broker

import (
	"context"
	"log/slog"
	"regexp"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
)

// Address says where a feed and its events are.
type Address struct {
	Kafka kafka.Config
	Name  kafka.FeedName
	// SourcePrefix is Debezium's topic.prefix. SourceTopics, if set, is a pattern for the events' topics instead.
	SourcePrefix string
	SourceTopics *regexp.Regexp
	// Slot names capture's replication slot. If it is empty, a likely one is picked.
	Slot string
}

// Conn is a connection to a feed's topics.
type Conn struct {
	Address
	Client *kgo.Client
	// Log is told of the topics' settings that are refused or unsafe. By default it discards.
	Log *slog.Logger
}

// Connect reaches the brokers. The feed need not exist yet.
func Connect(ctx context.Context, address Address) (*Conn, error) {
	if address.SourceTopics == nil {
		address.SourceTopics = regexp.MustCompile("^" + regexp.QuoteMeta(address.SourcePrefix) + `\.`)
	}
	address.Kafka.Unacknowledged = &kafka.Unacknowledged{}
	client, err := address.Kafka.Connect(ctx, kgo.MaxBufferedBytes(16<<20))
	if err != nil {
		return nil, err
	}
	return &Conn{address, client, slog.New(slog.DiscardHandler)}, nil
}

// Close drops the connection.
func (f *Conn) Close() { f.Client.Close() }

// ResolveGroup is the consumer group that reads the events.
func (f *Conn) ResolveGroup() string { return string(f.Name) + ".resolve" }

// RenderGroup is the consumer group that shares out the marks.
func (f *Conn) RenderGroup() string { return string(f.Name) + ".render" }

// OwnTopics matches the topics of any feed, which are no events even if they share the source's prefix.
func (f *Conn) OwnTopics() string {
	return "^" + regexp.QuoteMeta(string(f.Name)) + `\.(changesets|rejects|marks|ledger|control|inbox|relay|cuts)$`
}

// Changesets is the topic that subscribers follow.
func (f *Conn) Changesets() follow.Topic {
	return follow.Topic{Name: f.Name.Changesets(), Kafka: f.Kafka.Options()}
}
