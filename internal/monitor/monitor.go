// Package monitor shows a worker to people and to Prometheus: health checks,
// metrics and a read-only status page, all from one HTTP handler.
//
// Counters are this worker's own. Backlogs, sweeps, changesets and rejects are
// the whole feed's, and are read from Kafka only while somebody asks for them.
package monitor

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/topology"
)

const (
	// keptRecords is how many changesets and rejects the page shows.
	keptRecords = 100
	// askTimeout bounds a question to Kafka or the primary, well inside Prometheus's default of 10 s for a scrape.
	askTimeout = 3 * time.Second
	// fresh is how long an answer is reused, so that many open pages cost no more than one.
	fresh = 500 * time.Millisecond
)

// Monitor is a topology.Observer that serves what it is told.
type Monitor struct {
	*metrics
	version string
	started time.Time
	watched atomic.Pointer[watched]
	// searching admits one search of the ledger topic at a time.
	searching sync.Mutex
}

// watched is a worker, and the recent answers about its feed.
type watched struct {
	*topology.Worker
	status     func() (topology.Status, error)
	slot       func() (*topology.SlotStatus, error)
	changesets func() (topology.Latest[diff], error)
	rejects    func() (topology.Latest[reject.Reject], error)
}

// New returns a monitor that is alive, and not ready until it has a worker.
func New(version string) *Monitor {
	m := &Monitor{version: version, started: time.Now()}
	m.metrics = newMetrics(m)
	return m
}

// Watch names the worker that the monitor observes. Call it before the worker runs.
func (m *Monitor) Watch(w *topology.Worker) {
	feed, names := w.Feed(), names(w.Source.Mapping.Prefixes)
	m.watched.Store(&watched{
		Worker: w, status: recent(w.Status), slot: recent(w.Slot),
		changesets: recent(topology.NewTail(feed, feed.Name.Changesets(), keptRecords, names.diff).Latest),
		rejects:    recent(feed.Rejects(keptRecords).Latest),
	})
}

// recent shares one call of ask among all who want its answer at about the same time.
func recent[T any](ask func(context.Context) (T, error)) func() (T, error) {
	var mu sync.Mutex
	var answer T
	var err error
	var answered time.Time
	return func() (T, error) {
		mu.Lock()
		defer mu.Unlock()
		if time.Since(answered) > fresh {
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
		return w.Ready()
	}
	return errStarting
}

// Fenced implements topology.Observer.
func (m *Monitor) Fenced(waited time.Duration) {
	m.fence.Observe(waited.Seconds())
	m.lastFence.Store(waited.Microseconds())
}

// Queried implements topology.Observer.
func (m *Monitor) Queried(table string, took time.Duration) {
	m.lookups.WithLabelValues(table).Observe(took.Seconds())
}

// Resolved implements topology.Observer.
func (m *Monitor) Resolved(events, marks, rejects int) {
	m.events.Add(int64(events))
	m.marks.Add(int64(marks))
	m.rejectedEvents.Add(int64(rejects))
}

// Published implements topology.Observer.
func (m *Monitor) Published(r *render.Rendered) {
	m.changesets.Add(int64(len(r.Changesets)))
	m.added.Add(int64(r.Added))
	m.removed.Add(int64(r.Removed))
	m.rejectedRows.Add(int64(len(r.Rejects)))

	// What a sweep publishes bears the time of the sweep's start, which says nothing of how current the feed is.
	sweep, now := m.watched.Load().Sweep(), time.Now().UnixMilli()
	for _, c := range r.Changesets {
		if c.TimeMS > 0 && (sweep == nil || c.TimeMS != sweep.StartedMS) {
			lag := max(0, now-c.TimeMS) // The two clocks may differ.
			m.lag.Observe(float64(lag) / 1000)
			m.lastLag.Store(lag)
		}
	}
}
