package progress

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/topology/internal/pinned"
)

// Await implements cut.Capture with the slot, which is confirmed only as far as Kafka has the events.
func (r *runner) Await(ctx context.Context, position replica.LSN, patience time.Duration) (reached bool, err error) {
	deadline := time.Now().Add(patience)
	err = supervisor.Poll(ctx, func() (bool, error) {
		slot, err := r.Conn.FindSlot(ctx, r.Primary)
		if slot == nil {
			r.stall.Begin(r.Conn.MissingSlot())
		} else if reached = slot.Confirmed >= position; !reached {
			r.stall.Begin(fmt.Sprintf("capture to confirm slot %s up to %s (it is at %s): it must be running, and Debezium needs heartbeats and a short offset.flush.interval.ms", slot.Name, position, slot.Confirmed))
		}
		return reached || !time.Now().Before(deadline), err
	})
	return reached, err
}

// drain follows what is in the source topics now through each stage in turn, as the barrier of wait does, but on a pin
// and with the state that this worker follows anyway. It returns the state at the end, or nil if the catalog has changed.
// With all, every partition must ack the pin.
func (r *runner) drain(ctx context.Context, pin int64, all bool) (*control.State, error) {
	sources, err := r.Conn.Sources(ctx, r.Board.Get().State)
	if err != nil {
		return nil, err
	}
	if err := r.drainGroup(ctx, "the workers to read the events of", r.Conn.ResolveGroup(), pin, all, sources...); err != nil {
		return nil, err
	}
	if pin != 0 {
		// All requests of the pin's events are in the inbox now, so one sweep serves them.
		r.Cutting.Store(true)
		r.Board.Wake()
	}
	for {
		before, err := r.settle(ctx, pin != 0)
		if err != nil {
			return nil, err
		}
		if err := r.drainGroup(ctx, "the workers to publish the changes in", r.Conn.RenderGroup(), pin, all, r.Conn.Name.Marks()); err != nil {
			return nil, err
		}
		// A renderer may have asked for a sweep, or read past the pin.
		after, err := r.settle(ctx, pin != 0)
		if err != nil {
			return nil, err
		} else if pin != 0 && after.Sweeps != before.Sweeps {
			continue
		}
		facts := r.Board.Get()
		if facts.Session != r.session {
			return nil, supervisor.ErrNewGeneration
		}
		if changed, err := facts.Plan.Catalog.Changed(ctx); changed || err != nil {
			r.Board.LookAtCatalog()
			return nil, err
		}
		return after, nil
	}
}

func (r *runner) drainGroup(ctx context.Context, what, group string, pin int64, all bool, topics ...string) error {
	ends, err := kafka.Ends(ctx, r.Conn.Client, topics...)
	if err != nil {
		return err
	}
	return supervisor.Poll(ctx, func() (bool, error) {
		lacking, err := pinned.Lacking(ctx, r.Conn.Client, group, ends, pin, all)
		if lacking != nil {
			r.stall.Begin(fmt.Sprint(what, " ", lacking))
		}
		return lacking == nil, err
	})
}

// settle returns the state once all that the inbox has asked for so far is done. With quiet, no other sweep may be running either.
func (r *runner) settle(ctx context.Context, quiet bool) (*control.State, error) {
	inbox := r.Conn.Name.Inbox()
	ends, err := kafka.Ends(ctx, r.Conn.Client, inbox)
	if err != nil {
		return nil, err
	}
	facts, err := r.Board.Await(ctx, func(f board.Facts) bool {
		s := f.State
		done := s.Settled >= ends[inbox][0] && s.Blind == "" && (!quiet || s.Running == nil && s.Pending == nil)
		if !done {
			r.stall.Begin(cmp.Or(s.Blind, "the first load or a full re-read to finish"))
		}
		return done
	})
	return facts.State, err
}
