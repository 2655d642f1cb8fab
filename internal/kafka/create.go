package kafka

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
)

// Topic is a topic as it should be created.
type Topic struct {
	Name string
	// Partitions is 0 for the broker's default.
	Partitions int32
	// Config is tuning, which a broker may refuse, but for cleanup.policy.
	Config map[string]string
}

// StateSettings are those of a topic of which only the last record counts. Compaction
// spares the newest segment, so that is small, though not below what managed services allow.
func StateSettings() map[string]string {
	return map[string]string{cleanupPolicy: "compact", "segment.bytes": strconv.Itoa(64 << 20)}
}

const (
	cleanupPolicy = "cleanup.policy"
	minInSync     = "min.insync.replicas"
	// creationPatience is how long a new topic may take to get its leaders, and spreadPatience to be known to every broker.
	creationPatience, spreadPatience = 2 * time.Minute, 10 * time.Second
)

// Creator creates topics.
type Creator struct {
	Client *kgo.Client
	// Replication is 0 for the broker's default.
	Replication int16
	// Log, if set, is told of settings that the broker refuses.
	Log *slog.Logger
}

// Ensure is that of a Creator with no log.
func Ensure(ctx context.Context, client *kgo.Client, replication int16, topics ...Topic) (kadm.TopicDetails, error) {
	return Creator{Client: client, Replication: replication}.Ensure(ctx, topics...)
}

// Ensure creates the topics that do not exist, and returns all as they are, once they can be used.
// It looks first, so that topics made in advance need no right to create any.
func (c Creator) Ensure(ctx context.Context, topics ...Topic) (details kadm.TopicDetails, err error) {
	var names []string
	for _, topic := range topics {
		names = append(names, topic.Name)
	}
	created := map[string]bool{}
	for began := time.Now(); ; {
		details, err = Describe(ctx, c.Client, names...)
		if err == nil {
			err = c.create(ctx, created, slices.DeleteFunc(slices.Clone(topics), func(t Topic) bool {
				return created[t.Name] || !errors.Is(details[t.Name].Err, kerr.UnknownTopicOrPartition)
			}))
		}
		if err == nil {
			err = c.unready(ctx, names, details, created)
		}
		if err == nil {
			return details, c.awaitSpread(ctx, names)
		}
		if !MayPass(err) || time.Since(began) > creationPatience || supervisor.Sleep(ctx, 50*time.Millisecond) != nil {
			return nil, cmp.Or(ctx.Err(), err)
		}
	}
}

// unready says why a topic cannot be used yet. A leader is named before it has its partition's log.
func (c Creator) unready(ctx context.Context, names []string, details kadm.TopicDetails, created map[string]bool) error {
	for _, name := range names {
		if err := details[name].Err; err != nil {
			return fmt.Errorf("topic %s: %w", name, err)
		} else if len(details[name].Partitions) == 0 {
			return fmt.Errorf("topic %s: %w", name, kerr.LeaderNotAvailable)
		}
	}
	_, err := Ends(ctx, c.Client, slices.Collect(maps.Keys(created))...)
	return err
}

// awaitSpread waits until each broker that answers knows the topics, since a client may ask any of them.
// One that is cut off from the controller never will.
func (c Creator) awaitSpread(ctx context.Context, names []string) error {
	if len(names) == 0 {
		return nil
	}
	began := time.Now()
	return supervisor.Poll(ctx, func() (bool, error) {
		first, err := c.Client.RequestCachedMetadata(ctx, metadataRequest(names), 0)
		if err != nil {
			return false, fmt.Errorf("listing topics: %w", err)
		}
		known, views := true, askEach(ctx, c.Client, first.Brokers, names)
		for range first.Brokers {
			if v := <-views; v.metadata != nil {
				for _, topic := range slices.Concat(first.Topics, v.metadata.Topics) {
					known = known && topic.ErrorCode == 0
				}
			}
		}
		return known || time.Since(began) > spreadPatience, nil
	})
}

// create asks once for all the topics that are alike.
func (c Creator) create(ctx context.Context, created map[string]bool, missing []Topic) error {
	for len(missing) > 0 {
		model := missing[0]
		var names []string
		missing = slices.DeleteFunc(missing, func(t Topic) bool {
			alike := t.Partitions == model.Partitions && maps.Equal(t.Config, model.Config)
			if alike {
				names = append(names, t.Name)
			}
			return alike
		})
		config, err := c.settle(ctx, model)
		if err != nil {
			return err
		}
		responses, err := kadm.NewClient(c.Client).CreateTopics(ctx, cmp.Or(model.Partitions, -1), cmp.Or(c.Replication, -1), pointers(config), names...)
		if err != nil {
			return fmt.Errorf("creating topic %s: %w", model.Name, err)
		}
		for _, r := range responses.Sorted() {
			if r.Err != nil && !errors.Is(r.Err, kerr.TopicAlreadyExists) {
				return fmt.Errorf("cannot create topic %s (%w %s): create it, or allow quadfeed to", r.Topic, r.Err, r.ErrMessage)
			}
			created[r.Topic] = true
		}
	}
	return nil
}

// settle returns the settings to create a topic with: those of its own that the broker takes,
// and two in-sync replicas where there are three replicas or more.
func (c Creator) settle(ctx context.Context, t Topic) (map[string]string, error) {
	var trial kadm.CreateTopicResponse
	accepts := func(config map[string]string) (bool, error) {
		responses, err := kadm.NewClient(c.Client).ValidateCreateTopics(ctx, cmp.Or(t.Partitions, -1), cmp.Or(c.Replication, -1), pointers(config), t.Name)
		if err != nil {
			return false, fmt.Errorf("creating topic %s: %w", t.Name, err)
		}
		trial = responses[t.Name]
		return !errors.Is(trial.Err, kerr.PolicyViolation) && !errors.Is(trial.Err, kerr.InvalidConfig) && !errors.Is(trial.Err, kerr.InvalidRequest), nil
	}
	config, tuning := map[string]string{}, map[string]string{}
	maps.Copy(tuning, t.Config)
	if policy, set := tuning[cleanupPolicy]; set {
		config[cleanupPolicy] = policy
		delete(tuning, cleanupPolicy)
	}
	bare, err := accepts(config)
	if err != nil {
		return nil, err
	}
	defaults := trial.Configs[minInSync]
	if usual, _ := strconv.Atoi(defaults.MaybeValue()); max(trial.ReplicationFactor, c.Replication) >= 3 && usual < 2 {
		tuning[minInSync] = "2"
	}
	all := maps.Clone(config)
	maps.Copy(all, tuning)
	// A policy that refuses the bare topic may ask for some of the tuning. If not, the creation gives its reason.
	if whole, err := accepts(all); whole || !bare || err != nil {
		return all, err
	}
	for _, key := range slices.Sorted(maps.Keys(tuning)) {
		config[key] = tuning[key]
		if taken, err := accepts(config); err != nil {
			return nil, err
		} else if !taken {
			if delete(config, key); c.Log != nil {
				c.Log.Info("the broker refuses a setting, so the topic has its default", "topic", t.Name, "setting", key+"="+tuning[key], "cause", cmp.Or(trial.ErrMessage, trial.Err.Error()))
			}
		}
	}
	return config, nil
}

func pointers(config map[string]string) map[string]*string {
	converted := map[string]*string{}
	for key, value := range config {
		converted[key] = &value
	}
	return converted
}
