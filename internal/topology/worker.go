package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/semaphore"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// Config is a worker's setup. A zero number is the default.
type Config struct {
	Source *compiler.Source
	// Primary is nil if only a standby is known.
	Primary *replica.DB
	Form    changeset.Form
	Decoder *debezium.Decoder
	Encoder *changeset.Encoder

	// Partitions and Replication are for topics that have to be created.
	Partitions  int32
	Replication int16
	// RefreshEvery, if set, is how often to sweep the rules that can change with no event.
	RefreshEvery time.Duration
	// Polled are tables that are not captured. They count as changing with no event.
	Polled []schema.Name
	// TakeOver lets this worker bring back a superseded mapping, or move the feed to another database.
	TakeOver bool

	SessionTimeout time.Duration
	CatalogPoll    time.Duration
	// Budget is the processor's, for each render under way.
	Budget int

	Log      *slog.Logger
	Observer Observer
}

// Observer is told what a worker does. Its methods must be quick and safe for concurrent use.
type Observer interface {
	compiler.Meter
	// Resolved counts a batch's events, and the marks and rejects made of them or by a scan.
	Resolved(events, marks, rejects int)
	// Published follows a commit.
	Published(*render.Rendered)
}

type noObserver struct{}

func (noObserver) Fenced(time.Duration)          {}
func (noObserver) Queried(string, time.Duration) {}
func (noObserver) Resolved(_, _, _ int)          {}
func (noObserver) Published(*render.Rendered)    {}

// WorkerConnections is the number of connections to the replica that a worker can use at once.
func WorkerConnections() int { return 3 + renderSlots() }

func renderSlots() int { return min(runtime.GOMAXPROCS(0)+1, 4) }

// Worker runs both stages for the partitions that Kafka gives it.
type Worker struct {
	Config
	feed     *Feed
	stateDir string
	layout   layout
	ledger   ledgerSettings
	// rendering bounds the memory of renders under way.
	rendering *semaphore.Weighted

	// cacheUse keeps the cache open while a subject is looked up in it.
	cacheUse sync.RWMutex

	board   board
	planner planner
	waits   waits
	// lookAtCatalog wakes the planner.
	lookAtCatalog chan struct{}
	fail          context.CancelCauseFunc
	// grace ends a little after the worker is told to stop, and with it any batch still under way.
	grace context.Context
}

// fatal is an error that trying again cannot mend.
type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

func isNewerFormat(err error) bool {
	_, newer := errors.AsType[*ledger.FormatError](err)
	return newer
}

func isFatal(err error) bool {
	_, hopeless := errors.AsType[fatal](err)
	return hopeless || isNewerFormat(err)
}

// NewWorker creates the feed's topics if need be. The plan is that of config.Source, just compiled.
func NewWorker(ctx context.Context, feed *Feed, config Config, plan *compiler.Compiled) (w *Worker, err error) {
	config.SessionTimeout = cmp.Or(config.SessionTimeout, 15*time.Second)
	config.CatalogPoll = cmp.Or(config.CatalogPoll, 2*time.Second)
	config.Budget = cmp.Or(config.Budget, render.DefaultBudget)
	if config.Observer == nil {
		config.Observer = noObserver{}
	}
	w = &Worker{Config: config, feed: feed, rendering: semaphore.NewWeighted(int64(largeBatchWeight * renderSlots())), lookAtCatalog: make(chan struct{}, 1)}
	w.waits.log = config.Log
	w.Source.DB.Primary = config.Primary
	w.Source.DB.Waiting = func(reason string) { w.waits.note("fence", reason) }
	w.board.update(func(v *view) { v.plan = newPlan(plan, w.Form) })
	if w.layout, err = feed.createTopics(ctx, config.Partitions, config.Replication); err != nil {
		return nil, err
	}
	if w.ledger, err = feed.ledgerSettings(ctx); err != nil {
		return nil, err
	}
	return w, nil
}

// stopGrace is how long a batch may go on after the worker is told to stop.
const stopGrace = 10 * time.Second

// Run works until ctx ends, then finishes its batches and leaves its groups.
// It outlasts every fault that can pass, and returns an error only for one that cannot.
// It closes the cache.
func (w *Worker) Run(ctx context.Context, cache *ledger.Cache) (err error) {
	w.stateDir = cache.StateDir
	stopping, fail := context.WithCancelCause(ctx)
	defer fail(nil)
	var endGrace context.CancelFunc
	w.fail = fail
	w.grace, endGrace = context.WithCancel(context.WithoutCancel(ctx))
	defer endGrace()
	context.AfterFunc(stopping, func() {
		if !isFatal(context.Cause(stopping)) {
			time.AfterFunc(stopGrace, endGrace)
			return
		}
		endGrace()
	})

	// The last batch needs the control topic's state in order to commit.
	var stages, follower sync.WaitGroup
	follower.Go(func() { w.keepRunning(w.grace, "control", w.followControl) })
	stages.Go(func() { w.keepRunning(stopping, "planner", w.plan) })
	stages.Go(func() { w.keepRunning(stopping, "resolve", w.resolve) })
	stages.Go(func() { w.keepRunning(stopping, "scan", w.scan) })
	stages.Go(func() { w.keepRunning(stopping, "kafka", w.watchTopics) })
	stages.Go(func() {
		w.keepRunning(stopping, "render", func(ctx context.Context) (err error) {
			if cache == nil {
				if cache, err = ledger.Open(w.stateDir, w.Log); err != nil {
					return err
				}
			}
			err = errors.Join(w.render(ctx, cache), cache.Close())
			cache = nil
			return err
		})
	})
	stages.Wait()
	endGrace()
	follower.Wait()
	if cache != nil {
		err = cache.Close()
	}
	if cause, failed := errors.AsType[fatal](context.Cause(stopping)); failed {
		return cause.error
	}
	return err
}

// keepRunning starts a stage again after each error, until ctx ends.
func (w *Worker) keepRunning(ctx context.Context, stage string, run func(context.Context) error) {
	var pause backoff
	for ctx.Err() == nil {
		if err := run(ctx); err != nil && ctx.Err() == nil {
			w.recover(ctx, stage, err, &pause)
		}
	}
}

// recover says why a stage has to wait, and waits.
func (w *Worker) recover(ctx context.Context, stage string, err error, pause *backoff) {
	if isFatal(err) {
		w.fail(fatal{err})
		return
	}
	if errors.Is(err, errNewGeneration) {
		return
	}
	if errors.Is(err, replica.ErrHistoryChanged) || replica.MayBeStale(err) {
		w.board.update(func(v *view) { v.doubts++ })
		w.wakePlanner()
	}
	w.waits.note(stage, fmt.Sprintf("a fault to pass: %v", err))
	select {
	case <-ctx.Done():
	case <-time.After(pause.next()):
	}
}

func (w *Worker) wakePlanner() {
	select {
	case w.lookAtCatalog <- struct{}{}:
	default:
	}
}

// backoff doubles a pause, and starts over once things have gone well for a while.
type backoff struct {
	pause time.Duration
	last  time.Time
}

const maxBackoff = 3 * time.Second

func (b *backoff) next() time.Duration {
	if time.Since(b.last) > 3*maxBackoff {
		b.pause = 0
	}
	b.pause, b.last = min(max(2*b.pause, 25*time.Millisecond), maxBackoff), time.Now()
	return b.pause
}

// watchTopics notices brokers that do not answer, which clients retry in silence, and topics that have been changed.
func (w *Worker) watchTopics(ctx context.Context) error {
	return every(ctx, 2*time.Second, nil, func() error {
		ask, cancel := context.WithTimeout(ctx, maxBackoff)
		defer cancel()
		now, err := w.feed.layout(ask)
		if err != nil {
			return fmt.Errorf("asking Kafka for the feed's topics: %w", err)
		}
		return w.feed.checkLayout(now, w.layout)
	})
}

// every calls do at once, and then at each interval or signal, until it fails or ctx ends.
func every(ctx context.Context, interval time.Duration, signal <-chan struct{}, do func() error) error {
	for {
		if err := do(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-signal:
		case <-time.After(interval):
		}
	}
}

func (w *Worker) groupOptions(group string, more ...kgo.Opt) []kgo.Opt {
	return append(more, kgo.ConsumerGroup(group), kgo.DisableAutoCommit(), kgo.SessionTimeout(w.SessionTimeout),
		kgo.HeartbeatInterval(min(500*time.Millisecond, w.SessionTimeout/4)), kgo.RebalanceTimeout(2*w.SessionTimeout))
}

// leave leaves a group if the broker answers soon, and closes the client.
func leave(client *kgo.Client, abandon context.CancelFunc) {
	defer time.AfterFunc(stopGrace+5*time.Second, abandon).Stop()
	client.CloseAllowingRebalance()
	abandon()
}
