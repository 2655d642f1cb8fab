package topology

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/quadfeed/quadfeed/internal/rule"
)

// Plan returns the worker's plan, or nil while the mapping does not fit the database.
func (w *Worker) Plan() *rule.Plan {
	if p := w.board.get().plan; p != nil {
		return p.Plan
	}
	return nil
}

// Ready returns nil if the worker is in the current generation and renders all the partitions that it owns.
func (w *Worker) Ready() error {
	v := w.board.get()
	switch {
	case v.plan == nil:
		return errors.New("the mapping does not fit the database")
	case v.session == nil:
		return errors.New("the generation has not begun")
	case !v.resolving || v.owned == nil:
		return errors.New("the worker has not joined its groups")
	}
	for _, caughtUp := range v.owned {
		if !caughtUp {
			return errors.New("a partition is starting, or its ledger cache is catching up")
		}
	}
	return nil
}

// Feed returns the worker's feed.
func (w *Worker) Feed() *Feed { return w.feed }

// Partitions lists those that this worker renders.
func (w *Worker) Partitions() []int32 { return slices.Sorted(maps.Keys(w.board.get().owned)) }

// Sweep returns the progress of the sweep under way, or nil.
func (w *Worker) Sweep() *SweepStatus { return w.board.get().state.sweepStatus() }

// Loaded reports whether the feed's first load is over.
func (w *Worker) Loaded() bool {
	s := w.board.get().state
	return s != nil && s.Settled > 0
}

// Status is Feed.Status without the slot, from the state that the worker already follows.
func (w *Worker) Status(ctx context.Context) (Status, error) {
	s := w.board.get().state
	if s == nil {
		s = &state{}
	}
	return w.feed.status(ctx, s, w.layout)
}

// Slot describes capture's slot. It is nil if there is none, or the worker does not know the primary.
func (w *Worker) Slot(ctx context.Context) (*SlotStatus, error) {
	if w.Primary == nil {
		return nil, nil
	}
	return w.feed.slotStatus(ctx, w.Primary)
}
