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
)

// Feed is a feed's name, which starts the names of all its topics, groups and transactional IDs.
type Feed string

var feedName = regexp.MustCompile(`^[a-zA-Z0-9][a-zA-Z0-9._-]{0,199}$`)

// ParseFeed checks that a name can start a topic's.
func ParseFeed(name string) (Feed, error) {
	if !feedName.MatchString(name) {
		return "", fmt.Errorf("%q cannot start a topic's name: use up to 200 ASCII letters, digits, dots, dashes and underscores", name)
	}
	return Feed(name), nil
}

// Changesets is the topic that subscribers read.
func (f Feed) Changesets() string { return string(f) + ".changesets" }

// Rejects is the topic of events and rows that were refused.
func (f Feed) Rejects() string { return string(f) + ".rejects" }

// Marks is the topic between the resolve and render stages.
func (f Feed) Marks() string { return string(f) + ".marks" }

// Ledger is the compacted topic of what was published.
func (f Feed) Ledger() string { return string(f) + ".ledger" }

// Control is the compacted topic of the coordinator's state.
func (f Feed) Control() string { return string(f) + ".control" }

// Inbox is the topic of messages to the coordinator.
func (f Feed) Inbox() string { return string(f) + ".inbox" }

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
		if err := Sleep(ctx, 50*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

// Sleep pauses, unless ctx ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}

var byKey = kgo.StickyKeyPartitioner(nil).ForTopic("")

// PartitionOf places a subject as Kafka's default partitioner places a key.
func PartitionOf(subject string, partitions int32) int32 {
	return int32(byKey.Partition(&kgo.Record{Key: append([]byte{}, subject...)}, int(partitions)))
}

// AppendChangeset appends the records of a changeset for one partition of the feed.
func (f Feed) AppendChangeset(records []*kgo.Record, encoder *changeset.Encoder, c changeset.Changeset, partition int32) ([]*kgo.Record, error) {
	values, err := encoder.Encode(c)
	headers := []kgo.RecordHeader{{Key: changeset.ContentTypeHeader, Value: []byte(encoder.ContentType())}}
	for _, value := range values {
		records = append(records, &kgo.Record{Topic: f.Changesets(), Partition: partition, Key: []byte(c.Subject), Value: value, Headers: headers})
	}
	return records, err
}

// Reject returns the record for a reject that is encoded as JSON.
func (f Feed) Reject(value []byte) *kgo.Record {
	return &kgo.Record{Topic: f.Rejects(), Value: value, Headers: []kgo.RecordHeader{{Key: changeset.ContentTypeHeader, Value: []byte("application/json")}}}
}
