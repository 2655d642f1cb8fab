package topology

import (
	"errors"

	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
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
