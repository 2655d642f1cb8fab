package kafka

import (
	"context"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"
)

// settingsOf returns the topics' settings, as far as the broker gives them and the ACLs allow.
func settingsOf(ctx context.Context, client *kgo.Client, topics ...string) map[string]map[string]string {
	settings := map[string]map[string]string{}
	described, _ := kadm.NewClient(client).DescribeTopicConfigs(ctx, topics...) // What is not known is not reported.
	for _, topic := range described {
		settings[topic.Name] = map[string]string{}
		for _, config := range topic.Configs {
			settings[topic.Name][config.Key] = config.MaybeValue()
		}
	}
	return settings
}

// WarnOfRisks logs the settings under which the topics can lose what Kafka has acknowledged, or take no writes.
func WarnOfRisks(ctx context.Context, client *kgo.Client, log *slog.Logger, topics ...string) {
	details, _ := Describe(ctx, client, topics...) // Those who use the topics report a failure.
	settings, risks := settingsOf(ctx, client, topics...), map[string][]string{}
	for _, topic := range details.Sorted() {
		replicas := topic.Partitions.NumReplicas()
		risk := func(text string) { risks[text] = append(risks[text], topic.Topic) }
		switch least, _ := strconv.Atoi(settings[topic.Topic][minInSync]); {
		case topic.Err != nil:
		case least > replicas:
			risk(fmt.Sprintf("topics have %s=%d and fewer replicas, so Kafka may refuse every write: lower the one, or raise the other", minInSync, least))
		case replicas == 1 && len(client.DiscoveredBrokers()) > 1:
			risk("topics have one replica, so a broker's failure can lose records: give them 3, and new ones --replication-factor 3")
		case replicas > 1 && least == 1:
			risk("topics have " + minInSync + "=1, so a broker's failure can lose records: give them 3 replicas, and set it to 2")
		case replicas > 1 && settings[topic.Topic]["unclean.leader.election.enable"] == "true":
			risk("topics have unclean.leader.election.enable=true, so an election can lose records: set it to false")
		}
	}
	for _, risk := range slices.Sorted(maps.Keys(risks)) {
		log.Warn(risk, "topics", some(risks[risk]))
	}
}

func some(names []string) string {
	const shown = 6
	if len(names) > shown {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:shown], ", "), len(names)-shown)
	}
	return strings.Join(names, ", ")
}

// Unwritable says what the first of the topics' partitions that takes no writes lacks, or returns "".
// Only some brokers refuse writes where min.insync.replicas is above the number of replicas. It counts if writes are stalled.
func Unwritable(ctx context.Context, client *kgo.Client, stalled bool, topics ...string) (lack string, err error) {
	details, err := Describe(ctx, client, topics...)
	var doubted []kadm.PartitionDetail
	var names []string
	for _, topic := range details.Sorted() {
		for _, p := range topic.Partitions.Sorted() {
			if p.Leader < 0 {
				return fmt.Sprintf("a leader for %s: brokers %v hold it", Partition{p.Topic, p.Partition}, p.Replicas), nil
			} else if stalled || len(p.ISR) < len(p.Replicas) {
				doubted, names = append(doubted, p), append(names, p.Topic)
			}
		}
	}
	if len(doubted) == 0 {
		return "", err
	}
	settings := settingsOf(ctx, client, slices.Compact(names)...)
	for _, p := range doubted {
		if least, _ := strconv.Atoi(settings[p.Topic][minInSync]); len(p.ISR) < least {
			return fmt.Sprintf("more in-sync replicas of %s: it has %d of %d, and %s is %d", Partition{p.Topic, p.Partition}, len(p.ISR), len(p.Replicas), minInSync, least), nil
		}
	}
	return "", nil
}

// Unacknowledged counts, for each topic, the records that some clients have yet to get through. A client tries again in silence.
type Unacknowledged struct {
	topics atomic.Pointer[map[string]*counts]
}

type counts struct {
	sent, settled atomic.Int64
	// sentBefore and settledBefore are as Stalled last saw them.
	sentBefore, settledBefore atomic.Int64
}

func (u *Unacknowledged) of(topic string) *counts {
	for {
		old, next := u.topics.Load(), map[string]*counts(nil)
		if old != nil {
			if c := (*old)[topic]; c != nil {
				return c
			}
			next = maps.Clone(*old)
		} else {
			next = map[string]*counts{}
		}
		next[topic] = &counts{}
		u.topics.CompareAndSwap(old, &next)
	}
}

// OnProduceRecordBuffered implements kgo.HookProduceRecordBuffered.
func (u *Unacknowledged) OnProduceRecordBuffered(r *kgo.Record) { u.of(r.Topic).sent.Add(1) }

// OnProduceRecordUnbuffered implements kgo.HookProduceRecordUnbuffered.
func (u *Unacknowledged) OnProduceRecordUnbuffered(r *kgo.Record, _ error) {
	u.of(r.Topic).settled.Add(1)
}

// Stalled returns the topics that had records waiting at the last call, and have taken none since.
func (u *Unacknowledged) Stalled() (topics []string) {
	if all := u.topics.Load(); all != nil {
		for topic, c := range *all {
			settled := c.settled.Load()
			if sentBefore := c.sentBefore.Swap(c.sent.Load()); c.settledBefore.Swap(settled) == settled && sentBefore > settled {
				topics = append(topics, topic)
			}
		}
	}
	slices.Sort(topics)
	return topics
}

// WritesWaitFor says what keeps the topics from taking writes, or returns "". Call it every few seconds.
func (u *Unacknowledged) WritesWaitFor(ctx context.Context, client *kgo.Client, topics ...string) (string, error) {
	stalled := u.Stalled()
	lack, err := Unwritable(ctx, client, false, topics...)
	if lack == "" && len(stalled) > 0 {
		if lack, err = Unwritable(ctx, client, true, stalled...); lack == "" {
			lack = "Kafka to acknowledge writes to " + some(stalled)
		}
	}
	return lack, err
}
