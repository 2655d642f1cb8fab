// Package render reads marked cells on the replica, compares them with the ledger, and makes changesets of the difference.
package render

import (
	"context"
	"errors"
	"math"
	"slices"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// Rendered is what one Kafka transaction must write, all or nothing.
type Rendered struct {
	Changesets []changeset.Changeset
	Ledger     ledger.Writes
	Rejects    []reject.Reject
	// Position is where the replica stood.
	Position replica.Position
	// Removed and Added count quads.
	Removed, Added int
	// Last says that with this, all the marks given to Render are rendered.
	Last bool
}

// Renderer evaluates marked cells on the replica and compares them with one partition of the ledger.
type Renderer struct {
	compiler.Setup
	Ledger *ledger.Partition
	// Budget bounds the bytes of fresh entries, and again those of ledger pages, that are held at once.
	Budget int
	// SpillDir takes the temporary files of batches that are larger than the budget.
	SpillDir string
	// PartCells is set for a feed's sole partition, and is about how many cells are read at once.
	// The next part is read while one is published, which takes two budgets.
	PartCells int
	Recent    *RecentCells
	// Publish must commit the result and then apply its writes to Ledger, or fail.
	Publish func(context.Context, *Rendered) error

	// TooMany is set once the marks have proved too many for the budget, and not through one large subject.
	TooMany bool
}

// Render renders marks behind a fence, in as many parts as the budget calls for.
// Each part is right by itself, so after an error, render the same marks again.
func (r *Renderer) Render(ctx context.Context, marks []mark.Mark, fence replica.Position) error {
	marks, err := r.followKeys(marks, func(some []mark.Mark) error { return r.renderCells(ctx, some, &fence, false) })
	if err != nil {
		return err
	}
	// Even with no marks left, this moves the partition's position past the fence. Else a mark that is still
	// on its way could be rendered from an earlier state, and bring in a row whose key has already gone by.
	return r.renderCells(ctx, marks, &fence, true)
}

func (r *Renderer) renderCells(ctx context.Context, marks []mark.Mark, fence *replica.Position, last bool) error {
	if r.Form == changeset.Full {
		var err error
		if marks, err = r.coverSubjects(marks); err != nil {
			return err
		}
	} else {
		marks = r.Recent.unserved(marks)
	}
	slices.SortFunc(marks, widerFirst)
	marks, err := r.widenCrowded(marks)
	if err != nil {
		return err
	}
	if r.PartCells == 0 {
		return r.render(ctx, marks, fence, last)
	}
	all := parts(marks, r.PartCells)
	if r.Form == changeset.Net && len(all) > 1 {
		return r.renderOverlapped(ctx, all, fence, last)
	}
	// A full record may overrun only once it is compared, and is then read again. So nothing later may have been read.
	for i, part := range all {
		if err := r.render(ctx, part, fence, last && i == len(all)-1); err != nil {
			return err
		}
	}
	return nil
}

func (r *Renderer) render(ctx context.Context, marks []mark.Mark, fence *replica.Position, last bool) error {
	e, err := r.read(ctx, marks, fence)
	if err == nil {
		err = r.publish(ctx, e, last)
	}
	if err = errors.Join(err, e.close()); !errors.Is(err, ledger.ErrOverBudget) {
		return err
	}
	return r.renderHalves(ctx, marks, fence, last)
}

// renderHalves is for marks that have overrun the budget. They are of several subjects, and nothing of them is published.
func (r *Renderer) renderHalves(ctx context.Context, marks []mark.Mark, fence *replica.Position, last bool) error {
	r.TooMany = true
	first, second := halve(marks)
	if err := r.render(ctx, first, fence, false); err != nil {
		return err
	}
	return r.render(ctx, second, fence, last)
}

// halve cuts the marks of several subjects between two of them.
func halve(marks []mark.Mark) (first, second []mark.Mark) {
	middle := marks[len(marks)/2].Subject
	cut := slices.IndexFunc(marks, func(m mark.Mark) bool { return m.Subject == middle })
	if cut == 0 {
		cut = slices.IndexFunc(marks, func(m mark.Mark) bool { return m.Subject != middle })
	}
	return marks[:cut], marks[cut:]
}

// coverSubjects adds a wide mark for every cell of the subjects that events have marked.
func (r *Renderer) coverSubjects(marks []mark.Mark) ([]mark.Mark, error) {
	covered, sets := map[string]bool{"": true}, ruleSets{}
	reader, err := r.Ledger.NewReader(math.MaxInt)
	if err != nil {
		return nil, err
	}
	for _, m := range marks {
		if m.Swept || covered[m.Subject] {
			continue
		}
		covered[m.Subject] = true
		entries := reader.Subject(m.Subject).AppendRange(nil, "")
		for _, e := range slices.CompactFunc(entries, func(a, b ledger.Entry) bool { return a.Head() == b.Head() }) {
			marks = append(marks, mark.Mark{Rules: sets.of(e.Rule()), Subject: m.Subject, Binding: e.Fields().Binding, TimeMS: m.TimeMS})
		}
	}
	return marks, reader.Close()
}

// ruleSets shares the sets that hold one rule.
type ruleSets map[rule.ID]*mark.RuleSet

func (s ruleSets) of(id rule.ID) *mark.RuleSet {
	if s[id] == nil {
		s[id] = &mark.RuleSet{IDs: []rule.ID{id}}
	}
	return s[id]
}

// read evaluates the marked cells in one snapshot, and moves the fence up, so that reads never go back in time.
// The evaluation must be closed, even after an error.
func (r *Renderer) read(ctx context.Context, marks []mark.Mark, fence *replica.Position) (*evaluation, error) {
	budget := r.Budget
	if r.Form == changeset.Full && (len(marks) == 0 || marks[0].Subject == marks[len(marks)-1].Subject) {
		budget = math.MaxInt
	}
	e := newEvaluation(r.Setup, marks, budget)
	if r.Form == changeset.Net { // A full record needs all of its subject at once.
		e.overflow = &overflow{dir: r.SpillDir, budget: budget}
	}
	return e, r.DB.Read(ctx, *fence, func(s *replica.Snapshot) error {
		r.Meter.Fenced(s.Waited)
		*fence, e.position, e.horizon = s.Position, s.Position, s.Horizon
		// Only a sole partition has all the subjects in a sweep's range of keys.
		if r.PartCells > 0 && len(marks) > 0 && marks[0].Swept {
			if err := e.readRanges(ctx, s); err != nil {
				return err
			}
		}
		return e.run(ctx, s)
	})
}

// publish compares what was read with the ledger, and publishes the difference.
func (r *Renderer) publish(ctx context.Context, e *evaluation, last bool) (err error) {
	result, budget := &Rendered{Position: e.position, Rejects: e.rejects}, e.allowed
	if !e.overflow.inUse() {
		if err = r.compare(e, result, budget); errors.Is(err, ledger.ErrOverBudget) {
			err = e.spill()
		}
	}
	if err == nil && e.overflow.inUse() {
		r.TooMany = r.TooMany || e.overflow.charged > 2*budget
		result, err = r.compareInSteps(ctx, e, e.position)
	}
	if err != nil {
		return err
	}
	result.Last = last
	if err := r.Publish(ctx, result); err != nil {
		return err
	}
	for _, s := range e.subjects {
		if s.yielded >= largeSubject {
			r.Recent.remember(s.marks, e.horizon)
		}
	}
	return nil
}

// compare adds to result what entries that are in memory change in the ledger.
func (r *Renderer) compare(e *evaluation, result *Rendered, budget int) error {
	reader, err := r.Ledger.NewReader(budget)
	if err != nil {
		return err
	}
	c := newDelta(result)
	result.Changesets = make([]changeset.Changeset, 0, len(e.subjects))
	for _, s := range e.subjects {
		if s.term == "" {
			continue
		}
		published := s.open(reader)
		whole := r.Form == changeset.Full && slices.ContainsFunc(s.marks, func(m mark.Mark) bool { return !m.Swept })
		s.fresh = sortedSet(s.fresh)
		if c.replace(s, published, c.covered(r.Plan, s, published), s.fresh, whole); reader.Err() != nil {
			break
		}
	}
	result.Ledger = reader.Writes()
	return reader.Close()
}
