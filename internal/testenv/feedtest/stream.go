// Package feedtest runs a feed inside a test's process, and judges it: the
// replayed changesets must equal the view, and no net record may remove an
// absent quad or add a present one.
package feedtest

import (
	"cmp"
	"context"
	"log/slog"
	"sync"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/topology"
	"github.com/quadfeed/quadfeed/internal/topology/capture"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Prefixes starts a test's mapping.
const Prefixes = `@prefix rr: <http://www.w3.org/ns/r2rml#> .
@prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
@prefix ex: <http://example.com/> .
`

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
	Configure func(*topology.Config)
}

// Stream is a feed over a test's database. Workers read the standby.
type Stream struct {
	Options
	*Subscriber
	DB *pgtest.DB
	// Feed's name is also that of its slot and publication.
	Feed    *topology.Feed
	Primary *replica.DB
	Log     *Log
}

// New prepares a feed with no capture and no worker.
func New(t testing.TB, db *pgtest.DB, options Options) *Stream {
	t.Helper()
	options.Form, options.Partitions = cmp.Or(options.Form, changeset.Net), cmp.Or(options.Partitions, 2)
	if options.Brokers == nil {
		options.Brokers = kafkatest.Fake(t).ListenAddrs()
	}
	name := kafkatest.Name()
	s := &Stream{Options: options, DB: db, Log: NewLog(t), Primary: Open(t, db.PrimaryURL)}
	var err error
	s.Feed, err = topology.Connect(t.Context(), topology.Address{Kafka: kafka.Config{Brokers: options.Brokers},
		Name: kafka.Feed(name), SourcePrefix: "cdc_" + name, Slot: name})
	testenv.Must(t, err)
	t.Cleanup(s.Feed.Close)
	s.Subscriber = NewSubscriber(s.Feed.Kafka, s.Feed.Name, options.Form)
	return s
}

// Start starts a feed with capture and one worker.
func Start(t testing.TB, db *pgtest.DB, options Options) *Stream {
	t.Helper()
	s := New(t, db, options)
	s.StartCapture(t, s.Feed.SourcePrefix)
	s.StartWorker(t, t.TempDir())
	return s
}

// Open connects to a server until the test ends.
func Open(t testing.TB, url string) *replica.DB {
	t.Helper()
	db, err := replica.Open(t.Context(), url, max(topology.WorkerConnections(), materialize.Connections()))
	testenv.Must(t, err)
	t.Cleanup(db.Close)
	return db
}

// Compile compiles a mapping's text, which must have no fault.
func Compile(t testing.TB, db *replica.DB, text string, options rule.Options) (*compiler.Source, *compiler.Compiled) {
	t.Helper()
	return compile(t, &compiler.Source{Options: options, DB: db, Publications: replica.Publications{OrAny: true}}, text)
}

func compile(t testing.TB, source *compiler.Source, text string) (*compiler.Source, *compiler.Compiled) {
	t.Helper()
	var err error
	source.Mapping, err = r2rml.Parse(r2rml.File{Name: "mapping.ttl", Data: []byte(text)})
	testenv.Must(t, err)
	compiled, err := source.Compile(t.Context())
	testenv.Must(t, err)
	return source, compiled
}

// Task is something that runs until it is stopped or the test ends.
type Task struct {
	stop    context.CancelFunc
	done    chan struct{}
	err     error
	checked sync.Once
}

// Go starts a task. If it fails, so does the test, unless Await has taken the error.
func Go(t testing.TB, run func(context.Context) error) *Task {
	ctx, stop := context.WithCancel(context.Background())
	task := &Task{stop: stop, done: make(chan struct{})}
	go func() {
		defer close(task.done)
		task.err = run(ctx)
	}()
	t.Cleanup(func() { task.Stop(t) })
	return task
}

// Stop ends the task and waits for it.
func (task *Task) Stop(t testing.TB) {
	t.Helper()
	task.stop()
	<-task.done
	task.checked.Do(func() {
		if task.err != nil {
			t.Errorf("a task has failed: %v", task.err)
		}
	})
}

// Await waits for the task to end by itself, and returns its error.
func (task *Task) Await(t testing.TB) error {
	t.Helper()
	select {
	case <-task.done:
	case <-time.After(testenv.Patience):
		t.Fatal("the task is still running")
	}
	task.checked.Do(func() {})
	return task.err
}

// StartCapture captures the mapping's tables to topics with this prefix.
func (s *Stream) StartCapture(t testing.TB, prefix string) *Task {
	t.Helper()
	_, compiled := Compile(t, s.Primary, s.Mapping, s.Rules)
	c, err := capture.Start(t.Context(), capture.Config{PrimaryURL: s.DB.PrimaryURL, Kafka: s.Feed.Kafka.Options(), Prefix: prefix,
		Slot: s.Feed.Slot, Publication: s.Feed.Slot, Tables: compiled.Plan.Tables, Partitions: 1, Log: slog.New(s.Log)})
	testenv.Must(t, err)
	return Go(t, func(ctx context.Context) error { return cmp.Or(c.Run(ctx), c.Close()) })
}

// Worker is a running worker.
type Worker struct {
	*topology.Worker
	*Task
}

// StartWorker starts a worker on the stream's present Mapping, reading the standby.
func (s *Stream) StartWorker(t testing.TB, stateDir string) Worker {
	t.Helper()
	s.DB.Sync(t)
	return s.StartWorkerOn(t, s.DB.StandbyURL, stateDir)
}

// StartWorkerOn starts a worker that reads the server at url, which must already have the tables.
func (s *Stream) StartWorkerOn(t testing.TB, url, stateDir string) Worker {
	t.Helper()
	config := topology.Config{Primary: s.Primary, Form: s.Form, Decoder: debezium.NewDecoder(debezium.Options{}),
		Partitions: s.Partitions, SessionTimeout: 6 * time.Second, Log: slog.New(s.Log)}
	source, compiled := compile(t, &compiler.Source{Options: s.Rules, DB: Open(t, url), Publications: replica.Publications{Names: []string{s.Feed.Slot}}}, s.Mapping)
	config.Source = source
	var err error
	config.Encoder, err = changeset.NewEncoder(t.Context(), changeset.JSON, changeset.Options{})
	testenv.Must(t, err)
	if s.Configure != nil {
		s.Configure(&config)
	}
	worker, err := topology.NewWorker(t.Context(), s.Feed, config, compiled)
	testenv.Must(t, err)
	cache, err := ledger.Open(stateDir, config.Log)
	testenv.Must(t, err)
	return Worker{worker, Go(t, func(ctx context.Context) error { return worker.Run(ctx, cache) })}
}

// Wait returns once all that is committed is published.
func (s *Stream) Wait(t testing.TB) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	_, err := s.Feed.Wait(ctx, s.Primary)
	testenv.Must(t, err)
}

// View materializes the mapping on the primary, leaving out invalid terms.
func (s *Stream) View(t testing.TB) Graph {
	t.Helper()
	return Materialize(t, s.Primary, s.Mapping, s.Rules)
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
