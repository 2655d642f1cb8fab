// Package topology runs the processor on Kafka: topics, groups, transactions and sweeps.
//
// Every worker resolves events, in one consumer group, and renders marks, in
// another. The owner of the first partition of marks is also the coordinator,
// which orders generations and sweeps.
package topology

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
)

// DefaultPartitions is the number of partitions of a new feed, and so the most workers that can render it.
const DefaultPartitions = 8

// Address says where a feed and its events are.
type Address struct {
	Kafka kafka.Config
	Name  kafka.Feed
	// SourcePrefix is Debezium's topic.prefix. SourceTopics, if set, is a pattern for the events' topics instead.
	SourcePrefix string
	SourceTopics *regexp.Regexp
	// Slot names capture's replication slot. If it is empty, a likely one is picked.
	Slot string
}

// Feed is a connection to a feed's topics.
type Feed struct {
	Address
	client *kgo.Client
}

// Connect reaches the brokers. The feed need not exist yet.
func Connect(ctx context.Context, address Address) (*Feed, error) {
	if address.SourceTopics == nil {
		address.SourceTopics = regexp.MustCompile("^" + regexp.QuoteMeta(address.SourcePrefix) + `\.`)
	}
	client, err := address.Kafka.Connect(ctx, kgo.MaxBufferedBytes(16<<20))
	if err != nil {
		return nil, err
	}
	return &Feed{address, client}, nil
}

// Close drops the connection.
func (f *Feed) Close() { f.client.Close() }

func (f *Feed) resolveGroup() string { return string(f.Name) + ".resolve" }
func (f *Feed) renderGroup() string  { return string(f.Name) + ".render" }

// ownTopics matches the topics of any feed, which are no events even if they share the source's prefix.
func (f *Feed) ownTopics() string {
	return "^" + regexp.QuoteMeta(string(f.Name)) + `\.(changesets|rejects|marks|ledger|control|inbox|relay)$`
}

// sourceTopics lists the events' topics, and the heartbeat topic if there is one.
func (f *Feed) sourceTopics(ctx context.Context) (events, heartbeats []string, err error) {
	details, err := kadm.NewClient(f.client).ListTopics(ctx)
	own := regexp.MustCompile(f.ownTopics())
	for _, name := range details.Names() {
		if f.SourceTopics.MatchString(name) && !own.MatchString(name) {
			events = append(events, name)
		} else if name == "__debezium-heartbeat."+f.SourcePrefix {
			heartbeats = append(heartbeats, name)
		}
	}
	return events, heartbeats, err
}

// Ledger settings. A reader of the whole ledger must finish within the
// compaction lag, and a cache is good for as long as tombstones are kept.
const (
	compactionLag      = time.Hour
	tombstoneRetention = 24 * time.Hour
	queueRetention     = 7 * 24 * time.Hour
)

func milliseconds(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }

// createTopics makes the topics that are missing. Partitions is 0 for the feed's own number, or the default.
func (f *Feed) createTopics(ctx context.Context, partitions int32, replication int16) (layout, error) {
	queue := map[string]string{"cleanup.policy": "delete", "retention.ms": milliseconds(queueRetention), "retention.bytes": "-1"}
	if relayed, err := kadm.NewClient(f.client).ListTopics(ctx, string(f.Name)+".relay"); err == nil && relayed.Has(string(f.Name)+".relay") {
		return layout{}, fmt.Errorf("feed %s is published by quadfeed relay: give workers another --name", f.Name)
	}
	// The first topic settles the number for workers that start together with different wishes.
	marks := kafka.Topic{Name: f.Name.Marks(), Partitions: cmp.Or(partitions, DefaultPartitions), Config: queue}
	details, err := kafka.Ensure(ctx, f.client, replication, marks)
	if err != nil {
		return layout{}, err
	}
	count := int32(len(details[marks.Name].Partitions))
	if partitions != 0 && partitions != count {
		return layout{}, f.partitionsChanged(fmt.Sprintf("--partitions is %d, but %s has %d", partitions, marks.Name, count))
	}
	_, err = kafka.Ensure(ctx, f.client, replication,
		kafka.Topic{Name: f.Name.Changesets(), Partitions: count, Config: map[string]string{"cleanup.policy": "delete"}},
		kafka.Topic{Name: f.Name.Rejects(), Partitions: 1, Config: map[string]string{"cleanup.policy": "delete"}},
		kafka.Topic{Name: f.Name.Inbox(), Partitions: 1, Config: queue},
		kafka.Topic{Name: f.Name.Control(), Partitions: 1, Config: map[string]string{"cleanup.policy": "compact", "segment.bytes": "16777216"}},
		kafka.Topic{Name: f.Name.Ledger(), Partitions: count, Config: map[string]string{"cleanup.policy": "compact", "segment.bytes": "268435456",
			"min.compaction.lag.ms": milliseconds(compactionLag), "delete.retention.ms": milliseconds(tombstoneRetention)}},
	)
	if err != nil {
		return layout{}, err
	}
	return f.layout(ctx)
}

// layout reads the topics' shape, and refuses one that would put a subject in two partitions.
func (f *Feed) layout(ctx context.Context) (layout, error) {
	details, err := kadm.NewClient(f.client).ListTopics(ctx, f.Name.Marks(), f.Name.Ledger(), f.Name.Changesets(), f.Name.Inbox())
	if err != nil {
		return layout{}, err
	}
	l := layout{Partitions: int32(len(details[f.Name.Marks()].Partitions)), TopicIDs: map[string]string{}}
	for _, detail := range details.Sorted() {
		if detail.Err != nil {
			return layout{}, fmt.Errorf("topic %s: %w; has a worker been started with this --name?", detail.Topic, detail.Err)
		}
	}
	for _, name := range []string{f.Name.Ledger(), f.Name.Changesets()} {
		if count := len(details[name].Partitions); count != int(l.Partitions) {
			return layout{}, f.partitionsChanged(fmt.Sprintf("%s has %d partitions, but %s has %d", name, count, f.Name.Marks(), l.Partitions))
		}
	}
	for _, name := range []string{f.Name.Marks(), f.Name.Ledger(), f.Name.Inbox()} {
		l.TopicIDs[name] = details[name].ID.String()
	}
	return l, nil
}

const startAfresh = "start a feed under a new --name, and move each subscriber to it with an empty store"

func (f *Feed) partitionsChanged(what string) error {
	return fatal{fmt.Errorf("%s. A feed's number of partitions cannot change, as it decides where each subject's ledger is: %s", what, startAfresh)}
}

// checkLayout compares the topics with those that the feed was made with.
func (f *Feed) checkLayout(now, made layout) error {
	if made.Partitions != 0 && made.Partitions != now.Partitions {
		return f.partitionsChanged(fmt.Sprintf("feed %s was made with %d partitions, and its topics now have %d", f.Name, made.Partitions, now.Partitions))
	}
	for _, name := range slices.Sorted(maps.Keys(made.TopicIDs)) {
		if made.TopicIDs[name] != now.TopicIDs[name] {
			return fatal{fmt.Errorf("topic %s was deleted and made anew, so feed %s no longer knows what it has published: %s", name, f.Name, startAfresh)}
		}
	}
	return nil
}

// ledgerSettings are the ledger topic's, which an operator may have changed.
type ledgerSettings struct {
	compactionLag, tombstoneRetention time.Duration
}

func (f *Feed) ledgerSettings(ctx context.Context) (s ledgerSettings, err error) {
	described, err := kadm.NewClient(f.client).DescribeTopicConfigs(ctx, f.Name.Ledger(), f.Name.Control())
	if err != nil {
		return s, fmt.Errorf("reading the settings of %s: %w", f.Name.Ledger(), err)
	}
	for _, topic := range described {
		if topic.Err != nil {
			return s, fmt.Errorf("reading the settings of %s: %w", topic.Name, topic.Err)
		}
		for _, config := range topic.Configs {
			ms, _ := strconv.ParseInt(config.MaybeValue(), 10, 64)
			duration := time.Duration(min(ms, 1<<40)) * time.Millisecond
			switch {
			case config.Key == "cleanup.policy" && strings.Contains(config.MaybeValue(), "delete"):
				return s, fatal{fmt.Errorf("topic %s has cleanup.policy=%s, so Kafka would delete records that are still needed: set it to compact", topic.Name, config.MaybeValue())}
			case topic.Name != f.Name.Ledger():
			case config.Key == "min.compaction.lag.ms":
				s.compactionLag = duration
			case config.Key == "delete.retention.ms":
				s.tombstoneRetention = duration
			}
		}
	}
	return s, nil
}
