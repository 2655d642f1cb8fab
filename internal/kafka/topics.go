package kafka

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
)

// FeedName starts the names of all a feed's topics, groups and transactional IDs.
type FeedName string

var feedName = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9._-]{0,199}$`)

// ParseFeedName checks that a name can start a topic's.
func ParseFeedName(name string) (FeedName, error) {
	if !feedName.MatchString(name) {
		return "", fmt.Errorf("%q cannot start a topic's name: use up to 200 ASCII letters, digits, dots, dashes and underscores", name)
	}
	return FeedName(name), nil
}

// Changesets is the topic that subscribers read.
func (f FeedName) Changesets() string { return string(f) + ".changesets" }

// Rejects is the topic of events and rows that were refused.
func (f FeedName) Rejects() string { return string(f) + ".rejects" }

// Marks is the topic between the resolve and render stages.
func (f FeedName) Marks() string { return string(f) + ".marks" }

// Ledger is the compacted topic of what was published.
func (f FeedName) Ledger() string { return string(f) + ".ledger" }

// Control is the compacted topic of the coordinator's state.
func (f FeedName) Control() string { return string(f) + ".control" }

// Inbox is the topic of messages to the coordinator.
func (f FeedName) Inbox() string { return string(f) + ".inbox" }

// Relay is the compacted topic of a relay's state. Only a feed that a relay publishes has it.
func (f FeedName) Relay() string { return string(f) + ".relay" }

// Topic is a topic as it should be created.
type Topic struct {
	Name       string
	Partitions int32
	Config     map[string]string
}

// Ensure creates the topics that do not exist, and returns all as they are.
// A replication factor of 0 is the broker's default.
func Ensure(ctx context.Context, client *kgo.Client, replication int16, topics ...Topic) (kadm.TopicDetails, error) {
	admin := kadm.NewClient(client)
	if replication == 0 {
		replication = -1
	}
	var names []string
	for _, topic := range topics {
		names = append(names, topic.Name)
	}
	created := map[string]bool{}
	for {
		details, err := admin.ListTopics(ctx, names...)
		if err != nil {
			return nil, fmt.Errorf("listing topics: %w", err)
		}
		ready := true
		for _, topic := range topics {
			detail := details[topic.Name]
			if detail.Err != nil && !kerr.IsRetriable(detail.Err) {
				return nil, fmt.Errorf("topic %s: %w", topic.Name, detail.Err)
			}
			ready = ready && detail.Err == nil && len(detail.Partitions) > 0
			if !errors.Is(detail.Err, kerr.UnknownTopicOrPartition) || created[topic.Name] {
				continue
			}
			config := map[string]*string{}
			for key, value := range topic.Config {
				config[key] = &value
			}
			if response, err := admin.CreateTopic(ctx, topic.Partitions, replication, config, topic.Name); err != nil && !errors.Is(err, kerr.TopicAlreadyExists) {
				return nil, fmt.Errorf("creating topic %s: %w %s", topic.Name, err, response.ErrMessage)
			}
			created[topic.Name] = true
		}
		if ready {
			return details, nil
		}
		if err := supervisor.Sleep(ctx, 50*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

var byKey = kgo.StickyKeyPartitioner(nil).ForTopic("")

// PartitionOf places a subject as Kafka's default partitioner places a key.
func PartitionOf(subject string, partitions int32) int32 {
	return int32(byKey.Partition(&kgo.Record{Key: append([]byte{}, subject...)}, int(partitions)))
}

// AppendChangeset appends the records of a changeset for one partition of the feed.
func (f FeedName) AppendChangeset(records []*kgo.Record, encoder *changeset.Encoder, c changeset.Changeset, partition int32) ([]*kgo.Record, error) {
	values, err := encoder.Encode(c)
	headers := []kgo.RecordHeader{{Key: changeset.ContentTypeHeader, Value: []byte(encoder.ContentType())}}
	for _, value := range values {
		records = append(records, &kgo.Record{Topic: f.Changesets(), Partition: partition, Key: []byte(c.Subject), Value: value, Headers: headers})
	}
	return records, err
}

// Reject returns the record for a reject that is encoded as JSON.
func (f FeedName) Reject(value []byte) *kgo.Record {
	return &kgo.Record{Topic: f.Rejects(), Value: value, Headers: []kgo.RecordHeader{{Key: changeset.ContentTypeHeader, Value: []byte("application/json")}}}
}

// DefaultPartitions is the number of partitions of a new feed, and so the most workers that can render it.
const DefaultPartitions = 8
