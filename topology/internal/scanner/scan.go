// Package scanner runs a worker's share of a sweep's scans, and writes their marks to Kafka.
package scanner

import (
	"context"
	"slices"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
)

// cellsPerRound is how far a scan goes before it looks at the renderers' progress.
const cellsPerRound = 100_000

// Stage is a worker's scan stage.
type Stage struct {
	Conn       *broker.Conn
	Partitions int32
	Board      *board.Board
	// SpillDir takes temporary files.
	SpillDir string
	// Resolved counts the marks and rejects that are made.
	Resolved func(events, marks, rejects int)
}

// Run runs this worker's share of one sweep's tasks. A task that is run twice does no harm.
func (st Stage) Run(ctx context.Context) error {
	finished := map[int]bool{}
	mine := func(f board.Facts) int {
		if f.Session == nil || f.State.Running == nil {
			return -1
		}
		return slices.IndexFunc(f.State.Running.Unscanned, func(task int) bool {
			_, owned := f.Owned[int32(task)%st.Partitions]
			return owned && !finished[task]
		})
	}
	f, err := st.Board.Await(ctx, func(f board.Facts) bool { return mine(f) >= 0 })
	if err != nil {
		return err
	}
	s, running := f.Session, f.State.Running
	scans := rule.Scans(running.Of(s.Plan, control.ScanRule))
	over := func(f board.Facts) bool {
		return f.Session != s || f.State.Running == nil || f.State.Running.Number != running.Number
	}
	return s.Within(ctx, func(ctx context.Context) error {
		marks := &pacedMarks{MarkWriter: st.Conn.NewMarkWriter(ctx, s.Number, st.Partitions), ctx: ctx, conn: st.Conn}
		for {
			f, err := st.Board.Await(ctx, func(f board.Facts) bool { return over(f) || mine(f) >= 0 })
			if err != nil || over(f) {
				return err
			}
			number := f.State.Running.Unscanned[mine(f)]
			task := running.Tasks[number]
			if err := resolve.Scan(ctx, s.Setup, scans[task.Scan], task, running.Fence, running.TimeMS, st.SpillDir, marks); err != nil {
				return err
			}
			if _, err := marks.Flush(); err != nil {
				return err
			}
			st.Resolved(0, marks.Marks, marks.Rejects)
			marks.Marks, marks.Rejects = 0, 0
			if err := st.Conn.Tell(ctx, control.Message{Done: &control.Done{Sweep: running.Number, Task: &number}}); err != nil {
				return err
			}
			finished[number] = true
		}
	})
}

// pacedMarks keeps a scan at most two rounds ahead of the renderers, so that live marks do not queue behind it.
type pacedMarks struct {
	*broker.MarkWriter
	ctx      context.Context
	conn     *broker.Conn
	previous kafka.Offsets
}

func (p *pacedMarks) Mark(mark *mark.Mark) error {
	if err := p.MarkWriter.Mark(mark); err != nil || p.Cells < cellsPerRound {
		return err
	}
	awaited := p.previous
	var err error
	if p.previous, err = p.Flush(); err != nil {
		return err
	}
	p.Cells = 0
	return p.conn.AwaitGroup(p.ctx, p.conn.RenderGroup(), awaited)
}
