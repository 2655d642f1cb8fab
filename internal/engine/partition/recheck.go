package partition

import (
	"context"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// RecheckDue reports whether the sweep's scans are all rendered here, and the leader waits for this partition.
func (p *Partition) RecheckDue(s *control.Sweep) bool {
	return s.Awaits(p.Number, p.Checkpoint.Marks) && s.Number != p.reported
}

// Recheck takes one step through the ledger. The cursor is in the checkpoint, so it resumes after a crash.
func (p *Partition) Recheck(ctx context.Context, s *control.Sweep) error {
	begun := p.Checkpoint.Sweep == s.Number
	if !s.Rechecks() || begun && p.Checkpoint.Cursor == nil {
		if err := p.Tell(ctx, control.Message{Done: &control.Done{Sweep: s.Number, Partition: &p.Number}}); err != nil {
			return err
		}
		p.reported = s.Number
		return nil
	}
	recheck := render.Recheck{Rules: map[rule.ID]bool{}, TimeMS: s.TimeMS}
	for _, r := range s.Of(p.session.Plan, control.ScanAndRecheck) {
		recheck.Rules[r.ID] = true
	}
	next := p.Checkpoint
	if !begun {
		next.Sweep, next.Cursor = s.Number, nil
	}
	// Listing needs no fence: marks are rendered behind the sweep's, and so is all that this partition renders later.
	marks, cursor, err := p.renderer().RecheckMarks(recheck, next.Cursor)
	if err != nil {
		return err
	}
	next.Cursor = cursor
	return p.renderMarks(ctx, marks, s.Fence, next)
}
