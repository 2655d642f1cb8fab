package broker

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// A list of topics leaves out those that the ACLs hide, with no error. A question about one by name is refused.

func hidden(topic kadm.TopicDetail) bool { return errors.Is(topic.Err, kerr.TopicAuthorizationFailed) }

// ListSources lists the events' topics, and the heartbeat topic if there is one.
func (f *Conn) ListSources(ctx context.Context) (events, heartbeats []string, err error) {
	details, err := kadm.NewClient(f.Client).ListTopics(ctx)
	own := regexp.MustCompile(f.OwnTopics())
	for _, name := range details.Names() {
		if f.SourceTopics.MatchString(name) && !own.MatchString(name) {
			events = append(events, name)
		} else if name == kafka.HeartbeatTopic(f.SourcePrefix) {
			heartbeats = append(heartbeats, name)
		}
	}
	return events, heartbeats, err
}

// Sources returns the events' topics, with those that only the workers' ACLs or flags have shown.
func (f *Conn) Sources(ctx context.Context, s *control.State) ([]string, error) {
	events, _, err := f.ListSources(ctx)
	if err != nil {
		return nil, fmt.Errorf("listing topics: %w", err)
	}
	unlisted, err := kafka.Describe(ctx, f.Client, without(slices.Collect(maps.Keys(s.Sources)), events)...)
	for _, topic := range unlisted.Sorted() {
		if topic.Err == nil {
			events = append(events, topic.Topic)
		} else if hidden(topic) && s.Blind == "" {
			return nil, fmt.Errorf("the workers read topic %s, which Kafka's ACLs hide from this user: allow Describe on it", topic.Topic)
		}
	}
	return events, err
}

// without returns the names that are not among some sorted others, sorted and each once.
func without(names, sorted []string) []string {
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool {
		_, found := slices.BinarySearch(sorted, name)
		return found
	})
}

// SurveySources notes in the state which source topics there are, and whose events cannot reach the workers.
// It asks for a sweep if a topic is gone or made anew, since it may have held events that were not read.
func (f *Conn) SurveySources(ctx context.Context, s *control.State, tables []*schema.Relation) error {
	events, heartbeats, err := f.ListSources(ctx)
	if err != nil {
		return fmt.Errorf("listing topics: %w", err)
	}
	// A table that Debezium has had no event for has no topic yet, and neither has one whose events are rerouted.
	tableOf, rerouted := map[string]schema.Name{}, false
	for _, table := range tables {
		for _, store := range table.Stores() {
			if topic := kafka.EventTopic(f.SourcePrefix, store.Name); store.MakesEvents() {
				if _, listed := slices.BinarySearch(events, topic); !listed {
					rerouted = true
				}
				if f.SourceTopics.MatchString(topic) {
					tableOf[topic] = store.Name
				}
			}
		}
	}
	asked := slices.Concat(events, slices.Collect(maps.Keys(tableOf)), slices.DeleteFunc(slices.Collect(maps.Keys(s.Sources)), func(topic string) bool { return !f.SourceTopics.MatchString(topic) }))
	if len(asked) == 0 && len(tables) > 0 {
		asked = f.likelySource()
	}
	details, err := kafka.Describe(ctx, f.Client, without(asked, nil)...)
	if err != nil {
		return err
	}
	seen, blind := map[string]string{}, []string(nil)
	for _, topic := range details.Sorted() {
		id, known := s.Sources[topic.Topic]
		switch table, isTables := tableOf[topic.Topic]; {
		case topic.Err == nil:
			seen[topic.Topic] = topic.ID.String()
		case hidden(topic) && isTables:
			blind = append(blind, fmt.Sprintf("%s, the topic of table %s", topic.Topic, table))
		case hidden(topic) && rerouted:
			blind = append(blind, topic.Topic)
		case hidden(topic) || errors.Is(topic.Err, kerr.UnknownTopicOrPartition):
			id = ""
		}
		if topic.Err != nil && id != "" {
			seen[topic.Topic] = id
		}
		if known && seen[topic.Topic] != s.Sources[topic.Topic] {
			s.Take(control.SweepAll(fmt.Sprintf("topic %s was deleted, perhaps with events that were not read", topic.Topic)))
		}
	}
	switch s.Sources, s.Blind = seen, ""; {
	case len(blind) > 0:
		s.Blind = "the workers' right to Read " + blind[0]
		if len(blind) > 1 {
			s.Blind += fmt.Sprintf(", and %d more", len(blind)-1)
		}
		s.Blind += ": Kafka's ACLs hide it. If the events go to other topics, name those with --source-topics"
	case len(seen)+len(heartbeats) == 0 && len(tables) > 0 && s.Generation.Floor != nil:
		s.Blind = fmt.Sprintf("a topic with the events of table %s: none matches %s, and there is no %s. Check the workers' --source-prefix, --source-topics and ACLs",
			tables[0].Name, f.SourceTopics, kafka.HeartbeatTopic(f.SourcePrefix))
	}
	return nil
}

// likelySource returns the text that all source topics start with, if there is any. An ACL by prefix covers that too.
func (f *Conn) likelySource() []string {
	if pattern, anchored := strings.CutPrefix(f.SourceTopics.String(), "^"); anchored {
		if loose, err := regexp.Compile(pattern); err == nil {
			if prefix, _ := loose.LiteralPrefix(); prefix != "" {
				return []string{prefix}
			}
		}
	}
	return nil
}
