package capture

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// bufferedBytes bounds the events that wait for Kafka. Past it, the primary waits.
const bufferedBytes = 16 << 20

var forbiddenInTopic = regexp.MustCompile(`[^a-zA-Z0-9._-]`)

// Topic returns the topic of a table's events.
func Topic(prefix string, table schema.Name) string {
	return prefix + "." + forbiddenInTopic.ReplaceAllString(table.Schema+"."+table.Name, "_")
}

// HeartbeatTopic returns the topic that shows capture to be alive.
func HeartbeatTopic(prefix string) string {
	return "__debezium-heartbeat." + prefix
}

func (c *Config) newProducer(ctx context.Context, batchBytes int) (*kgo.Client, error) {
	client, err := kgo.NewClient(append(slices.Clone(c.Kafka),
		kgo.RequiredAcks(kgo.AllISRAcks()),
		kgo.ProducerLinger(0),
		kgo.ProducerBatchMaxBytes(int32(batchBytes)),
		kgo.MaxBufferedBytes(bufferedBytes),
		kgo.MaxBufferedRecords(50_000),
		kgo.MetadataMinAge(100*time.Millisecond),
	)...)
	if err != nil {
		return nil, fmt.Errorf("configuring the Kafka client: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	if err := client.Ping(ctx); err != nil {
		brokers, _ := client.OptValue(kgo.SeedBrokers).([]string)
		client.Close()
		return nil, fmt.Errorf("cannot reach Kafka at %s (%s): check the brokers' addresses and credentials, and that they are running", strings.Join(brokers, ", "), pgoutput.RootCause(err))
	}
	return client, nil
}

// ensureTopics creates those of the topics that are missing. It looks first,
// so that topics made in advance need no right to create any.
func (s *outlet) ensureTopics(ctx context.Context, partitions int32, topics ...string) error {
	topics = slices.DeleteFunc(slices.Compact(slices.Sorted(slices.Values(topics))), func(t string) bool { return s.topics[t] })
	if len(topics) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	admin := kadm.NewClient(s.kafka)
	found, err := admin.ListTopics(ctx, topics...)
	if err != nil {
		return fmt.Errorf("looking up topics in Kafka: %w", err)
	}
	if missing := slices.DeleteFunc(slices.Clone(topics), found.Has); len(missing) > 0 {
		if partitions == 0 {
			partitions = -1
		}
		created, err := admin.CreateTopics(ctx, partitions, -1, nil, missing...)
		if err != nil {
			return fmt.Errorf("creating topics in Kafka: %w", err)
		}
		for _, t := range created.Sorted() {
			if t.Err != nil && !errors.Is(t.Err, kerr.TopicAlreadyExists) {
				return fmt.Errorf("cannot create topic %s (%w %s): create it, or allow capture to", t.Topic, t.Err, t.ErrMessage)
			}
		}
	}
	for _, topic := range topics {
		s.topics[topic] = true
	}
	return nil
}
