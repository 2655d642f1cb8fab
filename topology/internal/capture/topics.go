package capture

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// bufferedBytes bounds the events that wait for Kafka. Past it, the primary waits.
const bufferedBytes = 16 << 20

// Topic returns the topic of a table's events.
func Topic(prefix string, table schema.Name) string { return kafka.EventTopic(prefix, table) }

// HeartbeatTopic returns the topic that shows capture to be alive.
func HeartbeatTopic(prefix string) string { return kafka.HeartbeatTopic(prefix) }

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

// ensureTopics creates those of the topics that are missing, and waits until they can be used.
func (s *outlet) ensureTopics(ctx context.Context, partitions int32, names ...string) error {
	var topics []kafka.Topic
	for _, name := range slices.Compact(slices.Sorted(slices.Values(names))) {
		if !s.topics[name] {
			topics = append(topics, kafka.Topic{Name: name, Partitions: partitions})
		}
	}
	details, err := kafka.Creator{Client: s.kafka, Replication: s.config.Replication, Log: s.config.Log}.Ensure(ctx, topics...)
	for name := range details {
		s.topics[name] = err == nil
	}
	return err
}
