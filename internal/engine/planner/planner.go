// Package planner keeps a worker's plan in step with the catalog, and the feed's generation in step with the plan.
package planner

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/r2rml"
)

// CatalogPoll is how often the catalog is looked at unasked.
const CatalogPoll = 2 * time.Second

// Planner is for one goroutine.
type Planner struct {
	Source *compiler.Source
	Member control.Member
	Board  *board.Board
	Waits  *supervisor.Waits
	Tell   control.Teller

	doubts int
	// proposed is the last proposal sent.
	proposed *control.Proposal
}

// Run works until ctx ends or something fails.
func (p *Planner) Run(ctx context.Context) error {
	return supervisor.Every(ctx, CatalogPoll, p.Board.Looks(), func() error {
		if err := p.stay(p.Board.Get()); err != nil {
			return err
		}
		if err := p.refresh(ctx); err != nil {
			return err
		}
		return p.propose(ctx)
	})
}

func (p *Planner) stay(f board.Facts) error {
	var mine *control.Generation
	if f.Plan != nil {
		mine = &f.Plan.Generation
	}
	return supervisor.Fatal(p.Member.Stay(f.State, mine))
}

// refresh compiles the mapping again if the catalog has changed, which DDL does with no event.
func (p *Planner) refresh(ctx context.Context) error {
	f := p.Board.Get()
	if f.Plan != nil && f.Doubts == p.doubts {
		at, err := p.Source.DB.Reach(ctx, replica.Position{})
		if err != nil {
			return err
		}
		changed, err := f.Plan.Catalog.Changed(ctx)
		if err != nil {
			return err
		}
		if !changed && at.History == f.Plan.Checked.History {
			checked := *f.Plan
			checked.Checked = at
			p.Board.Update(func(f *board.Facts) { f.Plan = &checked })
			return nil
		}
	}
	compiled, err := p.Source.Compile(ctx)
	if _, broken := errors.AsType[r2rml.Problems](err); broken {
		// Events wait meanwhile, so nothing is lost.
		p.Board.SetPlan(nil)
		p.Waits.Note("planner", fmt.Sprintf("the mapping to fit the database again: %v", err))
		return nil
	} else if err != nil {
		return err
	}
	p.doubts = f.Doubts
	p.Board.SetPlan(compiled)
	return nil
}

func (p *Planner) propose(ctx context.Context) error {
	f := p.Board.Get()
	if err := p.stay(f); err != nil || f.State == nil || f.Plan == nil {
		return err
	}
	next, awaited, err := p.Member.Propose(f.State, &f.Plan.Generation, f.Plan.Checked)
	switch {
	case err != nil:
		return supervisor.Fatal(err)
	case awaited != "":
		p.Waits.Note("planner", awaited)
	case next == nil:
		p.Waits.Clear("planner")
	case p.proposed == nil || p.proposed.Replaces != next.Replaces || !p.proposed.Generation.Same(&next.Generation):
		if err := p.Tell(ctx, control.Message{Propose: next}); err != nil {
			return err
		}
		p.proposed = next
	}
	return nil
}
