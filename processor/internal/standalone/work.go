package standalone

import (
	"context"
	"errors"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// marking renders all that produce marks.
func (l *loop) marking(ctx context.Context, events int, produce func(mark.Sink) error) (err error) {
	l.stall.Begin("the replica to answer the lookups for a backlog or a full re-read")
	held := &spool{dir: l.StateDir, reject: l.recent.reject}
	defer func() { err = errors.Join(err, held.close()) }()
	packer := mark.NewPacker(held, l.session.Number, 1)
	if err := produce(packer); err != nil {
		return err
	}
	packer.SendAll()
	if err := held.drain(ctx, l.partition); err != nil {
		return err
	}
	if l.Monitor.Resolved(events, packer.Marks, packer.Rejects); packer.Rejects > 0 {
		l.Log.Warn("rows were rejected", "count", packer.Rejects, "cause", packer.FirstCause)
	}
	return nil
}

// resolve renders what some events have changed, and stores the requests for the sweeps that they call for.
func (l *loop) resolve(ctx context.Context, events []debezium.Event) error {
	if len(events) == 0 {
		return nil
	}
	var batch control.Batch
	err := l.marking(ctx, len(events), func(sink mark.Sink) (err error) {
		batch, err = l.resolver.ResolveEvents(ctx, events, l.session.Floor, sink)
		return err
	})
	if err != nil {
		return err
	}
	for _, request := range l.lead.state.Requests(batch) {
		_ = l.lead.tell(ctx, request) // It cannot fail.
	}
	return l.step(ctx)
}

// step moves the control state on, and fails if that ends the session.
func (l *loop) step(ctx context.Context) error {
	pace := control.NotNow
	if l.reader.pin != nil {
		pace = control.AtOnce
	}
	if err := l.lead.step(ctx, false, pace); err != nil || l.board.Get().Session == l.session {
		return err
	}
	return supervisor.ErrNewGeneration
}

// sweepStep does one scan of the running sweep, or one step of its recheck.
func (l *loop) sweepStep(ctx context.Context) (err error) {
	switch s := l.lead.state.Running; {
	case s == nil:
	case len(s.Unscanned) > 0:
		number := s.Unscanned[0]
		task := s.Tasks[number]
		scan := rule.Scans(s.Of(l.session.Plan, control.ScanRule))[task.Scan]
		err = l.marking(ctx, 0, func(sink mark.Sink) error {
			return resolve.Scan(ctx, l.session.Setup, scan, task, s.Fence, s.TimeMS, l.StateDir, sink)
		})
		if err == nil {
			err = l.lead.tell(ctx, control.Message{Done: &control.Done{Sweep: s.Number, Task: &number}})
		}
	case l.partition.RecheckDue(s):
		err = l.partition.Recheck(ctx, s)
	}
	if err != nil {
		return err
	}
	return l.step(ctx)
}

func (l *loop) commit(_ context.Context, result *render.Rendered) error {
	if err := l.dir.Commit(result); err != nil {
		return err
	}
	l.Monitor.Published(result)
	l.recent.published(result)
	if len(result.Rejects) > 0 {
		first := result.Rejects[0]
		l.Log.Warn("rows were rejected", "count", len(result.Rejects), "first", first.Row, "cause", first.Cause)
	}
	return nil
}
