package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
)

// Ledger settings. A reader of the whole ledger must finish within the
// compaction lag, and a cache is good for as long as tombstones are kept.
const (
	compactionLag      = time.Hour
	tombstoneRetention = 24 * time.Hour
	queueRetention     = 7 * 24 * time.Hour
)

func milliseconds(d time.Duration) string { return strconv.FormatInt(d.Milliseconds(), 10) }

// CreateTopics makes the topics that are missing. Partitions is 0 for the feed's own number, or the default.
func (f *Conn) CreateTopics(ctx context.Context, partitions int32, replication int16) (control.Layout, error) {
	queue := map[string]string{"cleanup.policy": "delete", "retention.ms": milliseconds(queueRetention), "retention.bytes": "-1"}
	if relayed, err := kadm.NewClient(f.Client).ListTopics(ctx, f.Name.Relay()); err == nil && relayed.Has(f.Name.Relay()) {
		return control.Layout{}, fmt.Errorf("feed %s is published by quadfeed relay: give workers another --name", f.Name)
	}
	// The first topic settles the number for workers that start together with different wishes.
	marks := kafka.Topic{Name: f.Name.Marks(), Partitions: cmp.Or(partitions, kafka.DefaultPartitions), Config: queue}
	creator := kafka.Creator{Client: f.Client, Replication: replication, Log: f.Log}
	details, err := creator.Ensure(ctx, marks)
	if err != nil {
		return control.Layout{}, err
	}
	count := int32(len(details[marks.Name].Partitions))
	if partitions != 0 && partitions != count {
		return control.Layout{}, f.partitionsChanged(fmt.Sprintf("--partitions is %d, but %s has %d", partitions, marks.Name, count))
	}
	details, err = creator.Ensure(ctx,
		kafka.Topic{Name: f.Name.Changesets(), Partitions: count, Config: map[string]string{"cleanup.policy": "delete"}},
		kafka.Topic{Name: f.Name.Rejects(), Partitions: 1, Config: map[string]string{"cleanup.policy": "delete"}},
		kafka.Topic{Name: f.Name.Inbox(), Partitions: 1, Config: queue},
		kafka.Topic{Name: f.Name.Control(), Partitions: 1, Config: kafka.StateSettings()},
		kafka.Topic{Name: f.Name.Ledger(), Partitions: count, Config: map[string]string{"cleanup.policy": "compact", "segment.bytes": "268435456",
			"min.compaction.lag.ms": milliseconds(compactionLag), "delete.retention.ms": milliseconds(tombstoneRetention)}},
	)
	if err != nil {
		return control.Layout{}, err
	}
	kafka.WarnOfRisks(ctx, f.Client, f.Log, append(details.Names(), marks.Name)...)
	return f.Layout(ctx)
}

// Layout reads the topics' shape, and refuses one that would put a subject in two partitions.
func (f *Conn) Layout(ctx context.Context) (control.Layout, error) {
	details, err := kafka.Describe(ctx, f.Client, f.Name.Marks(), f.Name.Ledger(), f.Name.Changesets(), f.Name.Inbox())
	if err != nil {
		return control.Layout{}, err
	}
	l := control.Layout{Partitions: int32(len(details[f.Name.Marks()].Partitions)), TopicIDs: map[string]string{}}
	for _, detail := range details.Sorted() {
		if hidden(detail) {
			return control.Layout{}, fmt.Errorf("topic %s: %w", detail.Topic, detail.Err)
		} else if detail.Err != nil {
			return control.Layout{}, fmt.Errorf("topic %s: %w; has a worker been started with this --name?", detail.Topic, detail.Err)
		}
	}
	for _, name := range []string{f.Name.Ledger(), f.Name.Changesets()} {
		if count := len(details[name].Partitions); count != int(l.Partitions) {
			return control.Layout{}, f.partitionsChanged(fmt.Sprintf("%s has %d partitions, but %s has %d", name, count, f.Name.Marks(), l.Partitions))
		}
	}
	for _, name := range []string{f.Name.Marks(), f.Name.Ledger(), f.Name.Inbox()} {
		l.TopicIDs[name] = details[name].ID.String()
	}
	return l, nil
}

const startAfresh = "start a feed under a new --name, and move each subscriber to it with an empty store"

func (f *Conn) partitionsChanged(what string) error {
	return supervisor.Fatal(fmt.Errorf("%s. A feed's number of partitions cannot change, as it decides where each subject's ledger is: %s", what, startAfresh))
}

// StopAtLoss makes an error fatal if it says that the ledger or the changesets have lost records.
func (f *Conn) StopAtLoss(err error) error {
	if _, lost := errors.AsType[*kafka.LossError](err); lost {
		return supervisor.Fatal(fmt.Errorf("%w. So feed %s no longer knows what its subscribers hold: %s", err, f.Name, startAfresh))
	}
	return err
}

// CheckLayout compares the topics with those that the feed was made with.
func (f *Conn) CheckLayout(now, made control.Layout) error {
	if made.Partitions != 0 && made.Partitions != now.Partitions {
		return f.partitionsChanged(fmt.Sprintf("feed %s was made with %d partitions, and its topics now have %d", f.Name, made.Partitions, now.Partitions))
	}
	for _, name := range slices.Sorted(maps.Keys(made.TopicIDs)) {
		if made.TopicIDs[name] != now.TopicIDs[name] {
			return supervisor.Fatal(fmt.Errorf("topic %s was deleted and made anew, so feed %s no longer knows what it has published: %s", name, f.Name, startAfresh))
		}
	}
	return nil
}

// LedgerSettings are the ledger topic's, which an operator may have changed.
type LedgerSettings struct {
	compactionLag, tombstoneRetention time.Duration
}

// LedgerSettings reads them. The broker that is asked may not know the topics yet, if they are new.
func (f *Conn) LedgerSettings(ctx context.Context) (s LedgerSettings, err error) {
	began := time.Now()
	err = supervisor.Poll(ctx, func() (bool, error) {
		if s, err = f.ledgerSettings(ctx); kafka.MayPass(err) && time.Since(began) < 30*time.Second {
			return false, nil
		}
		return true, err
	})
	return s, err
}

func (f *Conn) ledgerSettings(ctx context.Context) (s LedgerSettings, err error) {
	described, err := kadm.NewClient(f.Client).DescribeTopicConfigs(ctx, f.Name.Ledger(), f.Name.Control())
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
				return s, supervisor.Fatal(fmt.Errorf("topic %s has cleanup.policy=%s, so Kafka would delete records that are still needed: set it to compact", topic.Name, config.MaybeValue()))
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
