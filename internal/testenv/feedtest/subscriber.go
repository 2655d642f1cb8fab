package feedtest

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

// Graph is a set of N-Quads lines, without their line ends.
type Graph map[string]struct{}

// GraphOf collects the lines of some N-Quads.
func GraphOf(nquads string) Graph {
	g := Graph{}
	for line := range changeset.Lines(nquads) {
		g[line] = struct{}{}
	}
	return g
}

// String returns the sorted N-Quads.
func (g Graph) String() string {
	return strings.Join(append(slices.Sorted(maps.Keys(g)), ""), "\n")
}

// Diff shows the first few quads that g lacks or has in excess. It is empty if the two are equal.
func (g Graph) Diff(want Graph) string {
	var lines []string
	for label, pair := range map[string][2]Graph{"missing": {want, g}, "extra": {g, want}} {
		for line := range pair[0] {
			if _, ok := pair[1][line]; !ok {
				lines = append(lines, fmt.Sprintf("%s: %.400s", label, line))
			}
		}
	}
	const shown = 20
	if slices.Sort(lines); len(lines) > shown {
		lines = append(lines[:shown], fmt.Sprintf("and %d more", len(lines)-shown))
	}
	return strings.Join(lines, "\n")
}

// Materialize returns a mapping's view, leaving out invalid terms.
func Materialize(t testing.TB, db *replica.DB, mapping string, options rule.Options) Graph {
	t.Helper()
	options.WithoutPaths = true
	_, compiled := Compile(t, db, mapping, options)
	var out strings.Builder
	count, err := materialize.View{Plan: compiled.Plan, DB: db, OnDataError: func(*rule.DataError) error { return nil }}.Write(t.Context(), &out)
	testenv.Must(t, err)
	g := GraphOf(out.String())
	if len(g) != int(count) {
		t.Fatalf("materialize wrote %d lines, but only %d distinct quads", count, len(g))
	}
	return g
}

// Subscriber replays a feed's changesets.
type Subscriber struct {
	Graph Graph

	kafka kafka.Config
	name  kafka.FeedName
	form  changeset.Form
	at    follow.Offsets
}

// NewSubscriber starts with an empty graph, at the start of the topic.
func NewSubscriber(config kafka.Config, name kafka.FeedName, form changeset.Form) *Subscriber {
	return &Subscriber{Graph: Graph{}, kafka: config, name: name, form: form}
}

// Replay applies the changesets that are new, and returns them. It fails the test on a record that breaks the guarantee.
func (s *Subscriber) Replay(t testing.TB) (fresh []changeset.Changeset) {
	t.Helper()
	topic := follow.Topic{Name: s.name.Changesets(), Kafka: s.kafka.Options()}
	bounds, err := topic.Bounds(t.Context())
	testenv.Must(t, err)
	testenv.Must(t, topic.Read(t.Context(), bounds.Complete(s.at), bounds.End, func(r follow.Record) error {
		fresh = append(fresh, r.Changeset)
		return s.Apply(r.Changeset)
	}))
	s.at = bounds.End
	return fresh
}

// Apply changes the graph by one record, or says how that breaks the guarantee.
func (s *Subscriber) Apply(c changeset.Changeset) error {
	for i, lines := range []string{c.Removed, c.Added} {
		for line := range changeset.Lines(lines) {
			_, present := s.Graph[line]
			switch adding := i == 1; {
			case !strings.HasPrefix(line, c.Subject+" "):
				return fmt.Errorf("the record of %s holds another subject's quad: %.400s", c.Subject, line)
			case !adding && !present:
				return fmt.Errorf("a record removes an absent quad: %.400s", line)
			case adding && present && s.form == changeset.Net:
				return fmt.Errorf("a record adds a present quad: %.400s", line)
			case adding:
				s.Graph[line] = struct{}{}
			default:
				delete(s.Graph, line)
			}
		}
	}
	return nil
}

// Rejects returns all that the rejects topic holds.
func (s *Subscriber) Rejects(t testing.TB) (rejects []reject.Reject) {
	t.Helper()
	client, err := s.kafka.Client()
	testenv.Must(t, err)
	defer client.Close()
	topic := s.name.Rejects()
	ends, err := kafka.StableEnds(t.Context(), client, topic)
	testenv.Must(t, err)
	testenv.Must(t, s.kafka.Read(t.Context(), topic, 0, 0, ends[topic][0], func(records []*kgo.Record, _ int64) error {
		for _, record := range records {
			var reject reject.Reject
			if err := json.Unmarshal(record.Value, &reject); err != nil {
				return err
			}
			rejects = append(rejects, reject)
		}
		return nil
	}))
	return rejects
}

// Quads joins what some changesets remove, and what they add.
func Quads(changesets []changeset.Changeset) (removed, added Graph) {
	removed, added = Graph{}, Graph{}
	for _, c := range changesets {
		maps.Copy(removed, GraphOf(c.Removed))
		maps.Copy(added, GraphOf(c.Added))
	}
	return removed, added
}
