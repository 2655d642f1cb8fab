package processor

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/processor/changeset"
	"github.com/quadfeed/quadfeed/internal/processor/ledger"
	"github.com/quadfeed/quadfeed/internal/processor/replica"
	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
)

// DefaultBudget is the usual Renderer.Budget.
const DefaultBudget = 12 << 20

// Rendered is what one Kafka transaction must write, all or nothing.
type Rendered struct {
	Changesets []changeset.Changeset
	Ledger     ledger.Writes
	Rejects    []Reject
	// Position is where the replica stood.
	Position replica.Position
	// Removed and Added count quads.
	Removed, Added int
	// Last says that with this, all the marks given to Render are rendered.
	Last bool

	horizon uint32
	// large has the marks of subjects with many rows.
	large []Mark
}

// Renderer evaluates marked cells on the replica and compares them with one partition of the ledger.
type Renderer struct {
	Setup
	Ledger *ledger.Partition
	// Budget bounds the bytes of fresh entries, and again those of ledger pages, that are held at once.
	Budget int
	// SpillDir takes the temporary files of subjects that are larger than the budget.
	SpillDir string
	Recent   *RecentCells
	// Publish must commit the result and then apply its writes to Ledger, or fail.
	Publish func(context.Context, *Rendered) error

	// Halved is set once the marks have proved too many for one part.
	Halved bool
}

// Render renders marks behind a fence, in as many parts as the budget calls for.
// Each part is right by itself, so after an error, render the same marks again.
func (r *Renderer) Render(ctx context.Context, marks []Mark, fence replica.Position) error {
	if r.Form == Full {
		var err error
		if marks, err = r.coverSubjects(marks); err != nil {
			return err
		}
	} else {
		marks = r.Recent.unserved(marks)
	}
	slices.SortFunc(marks, func(a, b Mark) int { return strings.Compare(a.Subject, b.Subject) })
	marks, err := r.widenCrowded(marks)
	if err != nil {
		return err
	}
	return r.render(ctx, marks, &fence, true)
}

// render moves the fence up after each part, so that reads never go back in time.
func (r *Renderer) render(ctx context.Context, marks []Mark, fence *replica.Position, last bool) error {
	oneSubject := len(marks) == 0 || marks[0].Subject == marks[len(marks)-1].Subject
	budget := r.Budget
	if oneSubject && r.Form == Full {
		budget = math.MaxInt
	}
	result, heavy, err := r.renderOnce(ctx, marks, *fence, budget)
	switch {
	case err == nil:
		result.Last, *fence = last, result.Position
		if err = r.Publish(ctx, result); err == nil {
			r.Recent.remember(result.large, result.horizon)
		}
		return err
	case !errors.Is(err, ledger.ErrOverBudget):
		return err
	case oneSubject:
		return r.renderLarge(ctx, marks, fence, last)
	case heavy != nil && r.Form == Net:
		if err := r.renderLarge(ctx, heavy, fence, false); err != nil {
			return err
		}
		subject := heavy[0].Subject
		return r.render(ctx, slices.DeleteFunc(marks, func(m Mark) bool { return m.Subject == subject }), fence, last)
	}
	r.Halved = true
	first, second := halve(marks)
	if err := r.render(ctx, first, fence, false); err != nil {
		return err
	}
	return r.render(ctx, second, fence, last)
}

// halve cuts the marks of several subjects between two of them.
func halve(marks []Mark) (first, second []Mark) {
	middle := marks[len(marks)/2].Subject
	cut := slices.IndexFunc(marks, func(m Mark) bool { return m.Subject == middle })
	if cut == 0 {
		cut = slices.IndexFunc(marks, func(m Mark) bool { return m.Subject != middle })
	}
	return marks[:cut], marks[cut:]
}

// coverSubjects adds a wide mark for every cell of the subjects that events have marked.
func (r *Renderer) coverSubjects(marks []Mark) ([]Mark, error) {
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
			marks = append(marks, Mark{Rules: sets.of(e.Rule()), Subject: m.Subject, Binding: e.Fields().Binding, TimeMS: m.TimeMS})
		}
	}
	return marks, reader.Close()
}

// ruleSets shares the sets that hold one rule.
type ruleSets map[rule.ID]*RuleSet

func (s ruleSets) of(id rule.ID) *RuleSet {
	if s[id] == nil {
		s[id] = &RuleSet{[]rule.ID{id}}
	}
	return s[id]
}

// evaluate returns a result that so far says only where the replica stood, and what was rejected.
func (r *Renderer) evaluate(ctx context.Context, e *evaluation, fence replica.Position) (*Rendered, error) {
	result := &Rendered{}
	err := r.DB.Read(ctx, fence, func(s *replica.Snapshot) error {
		r.Meter.Fenced(s.Waited)
		result.Position, result.horizon = s.Position, s.Horizon
		return e.run(ctx, s)
	})
	result.Rejects = e.rejects
	return result, err
}

// renderOnce fails if the budget is not enough. If one subject took much of it, heavy has that subject's marks.
func (r *Renderer) renderOnce(ctx context.Context, marks []Mark, fence replica.Position, budget int) (result *Rendered, heavy []Mark, err error) {
	e := newEvaluation(r.Setup, marks, budget)
	if result, err = r.evaluate(ctx, e, fence); err != nil {
		for _, s := range e.subjects {
			if ledger.Size(s.fresh) > budget/4 {
				heavy = s.marks
			}
		}
		return nil, heavy, err
	}
	reader, err := r.Ledger.NewReader(budget)
	if err != nil {
		return nil, nil, err
	}
	c := newComparison(result)
	result.Changesets = make([]changeset.Changeset, 0, len(e.subjects))
	for _, s := range e.subjects {
		if s.yielded >= largeSubject {
			result.large = append(result.large, s.marks...)
		}
		if s.term == "" {
			continue
		}
		published := reader.Subject(s.term)
		whole := r.Form == Full && slices.ContainsFunc(s.marks, func(m Mark) bool { return !m.Swept })
		if c.replace(s, published, c.covered(r.Plan, s, published), sortedSet(s.fresh), whole); reader.Err() != nil {
			if published.Held() > budget/4 {
				heavy = s.marks
			}
			break
		}
	}
	result.Ledger = reader.Writes()
	return result, heavy, reader.Close()
}
