package kafka

import (
	"fmt"
	"regexp"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/schema"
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

// Cuts is the topic of the points at which the changesets give a state that the database had.
func (f FeedName) Cuts() string { return string(f) + ".cuts" }

// Relay is the compacted topic of a relay's state. Only a feed that a relay publishes has it.
func (f FeedName) Relay() string { return string(f) + ".relay" }

var forbiddenInTopic = regexp.MustCompile(`[^a-zA-Z0-9._-]`)

// EventTopic returns the topic that capture and Debezium write a table's events to, unless they are rerouted.
func EventTopic(prefix string, table schema.Name) string {
	return prefix + "." + forbiddenInTopic.ReplaceAllString(table.Schema+"."+table.Name, "_")
}

// HeartbeatTopic returns the topic that shows capture to be alive.
func HeartbeatTopic(prefix string) string { return "__debezium-heartbeat." + prefix }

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
