package topology

import (
	"context"
	"slices"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// cellsPerRound is how far a scan goes before it looks at the renderers' progress.
const cellsPerRound = 100_000

// scan runs this worker's share of one sweep's tasks. A task that is run twice does no harm.
func (w *Worker) scan(ctx context.Context) error {
	finished := map[int]bool{}
	mine := func(v view) int {
		if v.session == nil || v.state.Running == nil {
			return -1
		}
		return slices.IndexFunc(v.state.Running.Unscanned, func(task int) bool {
			_, owned := v.owned[int32(task)%w.layout.Partitions]
			return owned && !finished[task]
		})
	}
	v, err := w.board.await(ctx, func(v view) bool { return mine(v) >= 0 })
	if err != nil {
		return err
	}
	s, running := v.session, v.state.Running
	scans := rule.Scans(running.rules(s.Plan, scanRule))
	over := func(v view) bool {
		return v.session != s || v.state.Running == nil || v.state.Running.Number != running.Number
	}
	return s.within(ctx, func(ctx context.Context) error {
		marks := &pacedMarks{markWriter: w.newMarkWriter(ctx, s)}
		for {
			v, err := w.board.await(ctx, func(v view) bool { return over(v) || mine(v) >= 0 })
			if err != nil || over(v) {
				return err
			}
			number := v.state.Running.Unscanned[mine(v)]
			task := running.Tasks[number]
			if err := resolve.Scan(ctx, w.setup(s), scans[task.Scan], task, running.Fence, running.TimeMS, w.stateDir, marks); err != nil {
				return err
			}
			if _, err := marks.flush(); err != nil {
				return err
			}
			w.Observer.Resolved(0, marks.marks, marks.rejects)
			marks.marks, marks.rejects = 0, 0
			if _, err := w.feed.tell(ctx, message{Done: &done{Sweep: running.Number, Task: &number}}); err != nil {
				return err
			}
			finished[number] = true
		}
	})
}

// pacedMarks keeps a scan at most two rounds ahead of the renderers, so that live marks do not queue behind it.
type pacedMarks struct {
	*markWriter
	previous kafka.Offsets
}

func (p *pacedMarks) Mark(mark *mark.Mark) error {
	if err := p.markWriter.Mark(mark); err != nil || p.cells < cellsPerRound {
		return err
	}
	awaited := p.previous
	var err error
	if p.previous, err = p.flush(); err != nil {
		return err
	}
	p.cells = 0
	return p.feed.awaitGroup(p.ctx, p.feed.renderGroup(), awaited)
}

// awaitGroup waits until a consumer group has committed some offsets.
func (f *Feed) awaitGroup(ctx context.Context, group string, offsets kafka.Offsets) error {
	return poll(ctx, func() (bool, error) {
		committed, err := kafka.Committed(ctx, f.client, group)
		return err == nil && committed.Behind(offsets) == 0, err
	})
}
