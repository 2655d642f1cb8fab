// Package monitor shows a worker to people and to Prometheus: health checks,
// metrics and a read-only status page, all from one HTTP handler.
//
// Counters are this worker's own. Backlogs, sweeps, changesets and rejects are
// the whole feed's, and are read from Kafka only while somebody asks for them.
package monitor

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/status"
)

const (
	// KeptRecords is how many changesets and rejects the page shows.
	KeptRecords = 100
	// askTimeout bounds a question to Kafka or the primary, well inside Prometheus's default of 10 s for a scrape.
	askTimeout = 3 * time.Second
	// fresh is how long an answer is reused, so that many open pages cost no more than one.
	fresh = 500 * time.Millisecond
)

// Monitor serves what it is told. Its methods are quick, and safe for concurrent use.
type Monitor struct {
	*metrics
	version string
	started time.Time
	watched atomic.Pointer[watched]
	// searching admits one search of the ledger topic at a time.
	searching sync.Mutex
}

// Worker is what a monitor can see of a worker, and ask about its feed.
type Worker struct {
	Board    *board.Board
	Waits    *supervisor.Waits
	Shelf    *partition.Shelf
	Prefixes map[string]string
	// Standalone says that there is no Kafka.
	Standalone bool
	// Joined reports whether events are being read.
	Joined      func() bool
	PartitionOf func(subject string) int32
	// Search finds a subject that the worker does not render now.
	Search func(ctx context.Context, subject string, from []byte) (ledger.Part, error)

	Status func(context.Context) (status.Feed, error)
	// Slot is nil if the worker does not know the primary.
	Slot       func(context.Context) (*status.Slot, error)
	Changesets func(context.Context) (status.Latest[Diff], error)
	Rejects    func(context.Context) (status.Latest[reject.Reject], error)
}

// watched is a worker, and the recent answers about its feed.
type watched struct {
	Worker
	status     func() (status.Feed, error)
	slot       func() (*status.Slot, error)
	changesets func() (status.Latest[Diff], error)
	rejects    func() (status.Latest[reject.Reject], error)
}

func (w *watched) ready() error {
	facts := w.Board.Get()
	if facts.Session != nil && !w.Joined() {
		return board.ErrNotJoined
	}
	return facts.Ready()
}

// Plan is nil while the mapping does not fit the database.
func (w *watched) Plan() *rule.Plan {
	if p := w.Board.Get().Plan; p != nil {
		return p.Plan
	}
	return nil
}

func (w *watched) partitions() []int32 { return slices.Sorted(maps.Keys(w.Board.Get().Owned)) }

// New returns a monitor that is alive, and not ready until it has a worker.
func New(version string) *Monitor {
	m := &Monitor{version: version, started: time.Now()}
	m.metrics = newMetrics(m)
	return m
}

// Watch names the worker that the monitor observes. Call it before the worker runs.
func (m *Monitor) Watch(w Worker) {
	m.watched.Store(&watched{Worker: w, status: recent(w.Status), slot: recent(w.Slot), changesets: recent(w.Changesets), rejects: recent(w.Rejects)})
}

// recent shares one call of ask among all who want its answer at about the same time. A nil ask has no answer.
func recent[T any](ask func(context.Context) (T, error)) func() (T, error) {
	var mu sync.Mutex
	var answer T
	var err error
	var answered time.Time
	return func() (T, error) {
		mu.Lock()
		defer mu.Unlock()
		if ask != nil && time.Since(answered) > fresh {
			ctx, cancel := context.WithTimeout(context.Background(), askTimeout)
			defer cancel()
			answer, err = ask(ctx)
			answered = time.Now()
		}
		return answer, err
	}
}

var errStarting = errors.New("the worker is starting")

func (m *Monitor) ready() error {
	if w := m.watched.Load(); w != nil {
		return w.ready()
	}
	return errStarting
}

// Fenced implements compiler.Meter.
func (m *Monitor) Fenced(waited time.Duration) {
	m.fence.Observe(waited.Seconds())
	m.lastFence.Store(waited.Microseconds())
}

// Queried implements compiler.Meter.
func (m *Monitor) Queried(table string, took time.Duration) {
	m.lookups.WithLabelValues(table).Observe(took.Seconds())
}

// Resolved counts a batch's events, and the marks and rejects made of them or by a scan.
func (m *Monitor) Resolved(events, marks, rejects int) {
	m.events.Add(int64(events))
	m.marks.Add(int64(marks))
	m.rejectedEvents.Add(int64(rejects))
}

// Published follows a commit.
func (m *Monitor) Published(r *render.Rendered) {
	m.changesets.Add(int64(len(r.Changesets)))
	m.added.Add(int64(r.Added))
	m.removed.Add(int64(r.Removed))
	m.rejectedRows.Add(int64(len(r.Rejects)))

	// What a sweep publishes bears the time of the sweep's start, which says nothing of how current the feed is.
	sweep, now := status.SweepOf(m.watched.Load().Board.Get().State), time.Now().UnixMilli()
	for _, c := range r.Changesets {
		if c.TimeMS > 0 && (sweep == nil || c.TimeMS != sweep.StartedMS) {
			lag := max(0, now-c.TimeMS) // The two clocks may differ.
			m.lag.Observe(float64(lag) / 1000)
			m.lastLag.Store(lag)
		}
	}
}

// Audited counts the cells that the audit has compared.
func (m *Monitor) Audited(cells int) { m.audited.Add(int64(cells)) }

// Drifted counts the subjects that the audit has mended.
func (m *Monitor) Drifted(subjects int) { m.drifted.Add(int64(subjects)) }

// SentInParts counts a cut that was too large for one request.
func (m *Monitor) SentInParts() { m.inParts.Add(1) }

// MendedStore counts a time that the store did not hold what it had accepted.
func (m *Monitor) MendedStore() { m.storeMends.Add(1) }
