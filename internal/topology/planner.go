package topology

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/r2rml"
)

// plan is a compiled mapping with the generation that it would be.
type plan struct {
	*compiler.Compiled
	generation generation
	// checked is a position that the catalog had passed when it last matched.
	checked replica.Position
}

func newPlan(c *compiler.Compiled, form changeset.Form) *plan {
	p := &plan{Compiled: c, checked: c.From, generation: generation{Mapping: c.Digest + "/" + string(form), Catalog: c.To}}
	for _, r := range c.Plan.Rules {
		p.generation.Rules, p.generation.Versions = append(p.generation.Rules, r.ID), append(p.generation.Versions, r.Version)
	}
	return p
}

// planner keeps the worker's plan in step with the catalog, and the feed's generation in step with the plan.
type planner struct {
	doubts int
	// mapping is this worker's digest. joined says that it has been the feed's while this worker ran.
	mapping string
	joined  bool
	// proposed is the last proposal sent.
	proposed *proposal
}

func (w *Worker) plan(ctx context.Context) error {
	p := &w.planner
	return every(ctx, w.CatalogPoll, w.lookAtCatalog, func() error {
		if err := p.stayOrGo(w); err != nil {
			return err
		}
		if err := p.refresh(ctx, w); err != nil {
			return err
		}
		return p.propose(ctx, w)
	})
}

// refresh compiles the mapping again if the catalog has changed, which DDL does with no event.
func (p *planner) refresh(ctx context.Context, w *Worker) error {
	v := w.board.get()
	if v.plan != nil && v.doubts == p.doubts {
		at, err := w.Source.DB.Reach(ctx, replica.Position{})
		if err != nil {
			return err
		}
		changed, err := v.plan.Catalog.Changed(ctx)
		if err != nil {
			return err
		}
		if !changed && at.History == v.plan.checked.History {
			checked := *v.plan
			checked.checked = at
			w.board.update(func(v *view) { v.plan = &checked })
			return nil
		}
	}
	compiled, err := w.Source.Compile(ctx)
	if _, broken := errors.AsType[r2rml.Problems](err); broken {
		// Events wait in Kafka meanwhile, so nothing is lost.
		w.board.update(func(v *view) { v.plan = nil })
		w.waits.note("planner", fmt.Sprintf("the mapping to fit the database again: %v", err))
		return nil
	} else if err != nil {
		return err
	}
	p.doubts = v.doubts
	w.board.update(func(v *view) { v.plan = newPlan(compiled, w.Form) })
	return nil
}

// stayOrGo stops a worker whose mapping another has replaced, so that the two do not take turns.
func (p *planner) stayOrGo(w *Worker) error {
	v := w.board.get()
	if v.plan != nil && v.plan.generation.Mapping != p.mapping {
		p.mapping, p.joined = v.plan.generation.Mapping, false
	}
	if v.state == nil {
		return nil
	}
	if v.state.Generation.Mapping == p.mapping {
		p.joined = p.joined || v.plan != nil && v.plan.checked.System == v.state.Generation.Catalog.System
	} else if slices.Contains(v.state.Superseded, p.mapping) && (p.joined || !w.TakeOver) {
		return fatal{fmt.Errorf("feed %s has moved on from this mapping and its options to a newer one: start this worker with that, or with --take-over to bring this one back", w.feed.Name)}
	}
	return nil
}

func (p *planner) propose(ctx context.Context, w *Worker) error {
	if err := p.stayOrGo(w); err != nil {
		return err
	}
	v := w.board.get()
	if v.state == nil || v.plan == nil {
		return nil
	}
	current, mine := &v.state.Generation, v.plan.checked
	switch {
	case current.same(&v.plan.generation):
		w.waits.clear("planner")
		return nil
	case current.Mapping == "":
	case mine.System != current.Catalog.System && (!w.TakeOver || p.joined):
		return fatal{fmt.Errorf("feed %s follows database %s, but --database is %s: correct the URL, or start once with --take-over to move the feed here", w.feed.Name, current.Catalog.System, mine.System)}
	case mine.System != current.Catalog.System:
	case mine.Timeline < current.Catalog.Timeline:
		w.waits.note("planner", fmt.Sprintf("the replica to reach timeline %d (it reports %d)", current.Catalog.Timeline, mine.Timeline))
		return nil
	case mine.Timeline == current.Catalog.Timeline && mine.LSN < current.Catalog.LSN:
		w.waits.note("planner", fmt.Sprintf("the replica to replay up to %s, where the catalog changed", current.Catalog.LSN))
		return nil
	}
	if p.proposed != nil && p.proposed.Replaces == current.Number && p.proposed.Generation.same(&v.plan.generation) {
		return nil
	}
	next := &proposal{Replaces: current.Number, Generation: v.plan.generation}
	if _, err := w.feed.tell(ctx, message{Propose: next}); err != nil {
		return err
	}
	p.proposed = next
	return nil
}
