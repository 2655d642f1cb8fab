// Package streamtest runs a feed inside a test's process, through the public API.
package streamtest

import (
	"cmp"
	"context"
	"log/slog"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology"
)

// Options describe a feed. Only Mapping is needed.
type Options struct {
	// Mapping is the text of the mapping.
	Mapping string
	Rules   rule.Options
	Form    changeset.Form
	// Brokers defaults to a kfake cluster of the test's own.
	Brokers []string
	// Partitions defaults to 2.
	Partitions int32
	// Configure, if set, may change each worker's settings.
	Configure func(*topology.WorkerOptions)
	// Sync runs the feed through processor.Sync, with no Kafka. Of the ways to start a feed, only Start heeds it.
	Sync bool
	// Budget, if set, is each render's memory in bytes.
	Budget int
}

// Address says where a feed and its events are.
type Address struct {
	Kafka              kafka.Config
	Name               kafka.FeedName
	SourcePrefix, Slot string
}

// Stream is a feed over a test's database. Workers read the standby.
type Stream struct {
	Options
	*feedtest.Subscriber
	DB *pgtest.DB
	// Feed's name is also that of its slot and publication.
	Feed    Address
	Primary *replica.DB
	Log     *feedtest.Log

	synced synced
}

// New prepares a feed with no capture and no worker.
func New(t testing.TB, db *pgtest.DB, options Options) *Stream {
	t.Helper()
	options.Form, options.Partitions = cmp.Or(options.Form, changeset.Net), cmp.Or(options.Partitions, 2)
	if options.Brokers == nil && !options.Sync {
		options.Brokers = kafkatest.Fake(t).ListenAddrs()
	}
	name := kafkatest.Name()
	s := &Stream{Options: options, DB: db, Log: feedtest.NewLog(t), Primary: feedtest.Open(t, db.PrimaryURL)}
	s.Feed = Address{Kafka: kafka.Config{Brokers: options.Brokers}, Name: kafka.FeedName(name), SourcePrefix: "cdc_" + name, Slot: name}
	s.Subscriber = feedtest.NewSubscriber(s.Feed.Kafka, s.Feed.Name, options.Form)
	return s
}

// Start starts a feed with capture and one worker.
func Start(t testing.TB, db *pgtest.DB, options Options) *Stream {
	t.Helper()
	s := New(t, db, options)
	if options.Sync {
		s.StartSync(t, t.TempDir())
		return s
	}
	s.StartCapture(t, s.Feed.SourcePrefix)
	s.StartWorker(t, t.TempDir())
	return s
}

// On returns the feed's view on the server at url.
func (o Options) On(t testing.TB, url string) processor.View {
	t.Helper()
	return processor.View{Mapping: feedtest.Parse(t, o.Mapping), Database: url, BaseIRI: o.Rules.BaseIRI, PivotGraphs: o.Rules.PivotGraphs}
}

// Where returns the feed and its source as the options of package topology name them.
func (s *Stream) Where() (topology.Feed, topology.Source) {
	return topology.Feed{Brokers: s.Feed.Kafka.Brokers, Name: string(s.Feed.Name)},
		topology.Source{Primary: s.DB.PrimaryURL, Prefix: s.Feed.SourcePrefix, Slot: s.Feed.Slot, Publication: s.Feed.Slot}
}

// StartCapture captures the mapping's tables to topics with this prefix.
func (s *Stream) StartCapture(t testing.TB, prefix string) *feedtest.Task {
	t.Helper()
	o := topology.CaptureOptions{View: s.On(t, s.DB.PrimaryURL), Partitions: 1, Log: slog.New(s.Log)}
	o.Feed, o.Source = s.Where()
	o.Source.Prefix = prefix
	return feedtest.GoStarted(t, func(ctx context.Context, started func()) error {
		o.OnStart = started
		return topology.Capture(ctx, o)
	})
}

// StartWorker starts a worker on the stream's present Mapping, reading the standby.
func (s *Stream) StartWorker(t testing.TB, stateDir string) *feedtest.Task {
	t.Helper()
	s.DB.Sync(t)
	return s.StartWorkerOn(t, s.DB.StandbyURL, stateDir)
}

// StartWorkerOn starts a worker that reads the server at url, which must already have the tables.
func (s *Stream) StartWorkerOn(t testing.TB, url, stateDir string) *feedtest.Task {
	t.Helper()
	o := topology.WorkerOptions{View: s.On(t, url), Form: processor.Form(s.Form), Output: topology.Output{Partitions: s.Partitions},
		StateDir: stateDir, SessionTimeout: 6 * time.Second, Log: slog.New(s.Log)}
	if o.Feed, o.Source = s.Where(); s.Configure != nil {
		s.Configure(&o)
	}
	return feedtest.GoStarted(t, func(ctx context.Context, started func()) error {
		o.OnStart = started
		return topology.Run(render.WithBudget(ctx, s.Budget), o)
	})
}

// Wait returns once all that is committed is published.
func (s *Stream) Wait(t testing.TB) {
	t.Helper()
	if s.Sync {
		AwaitPublished(t, s.DB, s.synced.pageURL)
		return
	}
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	feed, source := s.Where()
	testenv.Must(t, topology.Wait(ctx, topology.WaitOptions{Feed: feed, Source: source}))
}

// View materializes the mapping on the primary, leaving out invalid terms.
func (s *Stream) View(t testing.TB) feedtest.Graph {
	t.Helper()
	return feedtest.Materialize(t, s.Primary, s.Mapping, s.Rules)
}

// Check waits, replays what is new, and fails the test unless the graph equals the view. It returns what it replayed.
func (s *Stream) Check(t testing.TB) []changeset.Changeset {
	t.Helper()
	s.Wait(t)
	fresh := s.Replay(t)
	if diff := s.Graph.Diff(s.View(t)); diff != "" {
		t.Fatalf("the replayed changesets are not the view:\n%s", diff)
	}
	return fresh
}
