package processor

import (
	"cmp"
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
	Pages      []ledger.Record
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
	// SpillDir takes the temporary files of cells that are larger than the budget.
	SpillDir string
	Recent   *RecentCells
	// Publish must commit the result and then apply its pages to Ledger, or fail.
	Publish func(context.Context, *Rendered) error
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
	oneCell := len(marks) == 1 && len(marks[0].Rules.IDs) == 1
	budget := r.Budget
	if oneSubject && r.Form == Full || oneCell && !r.canSpread(&marks[0]) {
		budget = math.MaxInt
	}
	result, err := r.renderOnce(ctx, marks, *fence, budget)
	switch {
	case err == nil:
		result.Last, *fence = last, result.Position
		if err = r.Publish(ctx, result); err == nil {
			r.Recent.remember(result.large, result.horizon)
		}
		return err
	case !errors.Is(err, ledger.ErrOverBudget):
		return err
	case oneCell:
		return r.spread(ctx, marks[0], fence, last)
	}
	first, second := halve(marks)
	if err := r.render(ctx, first, fence, false); err != nil {
		return err
	}
	return r.render(ctx, second, fence, last)
}

// halve cuts marks between subjects if it can, else between cells.
func halve(marks []Mark) (first, second []Mark) {
	if len(marks) == 1 {
		a, b, ids := marks[0], marks[0], marks[0].Rules.IDs
		a.Rules, b.Rules = &RuleSet{ids[:len(ids)/2]}, &RuleSet{ids[len(ids)/2:]}
		return []Mark{a}, []Mark{b}
	}
	middle := marks[len(marks)/2].Subject
	cut := slices.IndexFunc(marks, func(m Mark) bool { return m.Subject == middle })
	if cut == 0 {
		cut = slices.IndexFunc(marks, func(m Mark) bool { return m.Subject != middle })
	}
	if cut < 0 {
		cut = len(marks) / 2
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
		for _, e := range slices.CompactFunc(entries, func(a, b ledger.Entry) bool { return a.Cell() == b.Cell() }) {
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

func (r *Renderer) renderOnce(ctx context.Context, marks []Mark, fence replica.Position, budget int) (*Rendered, error) {
	e := newEvaluation(r.Setup, marks, budget)
	result := &Rendered{}
	err := r.DB.Read(ctx, fence, func(s *replica.Snapshot) error {
		r.Meter.Fenced(s.Waited)
		result.Position, result.horizon = s.Position, s.Horizon
		return e.run(ctx, s)
	})
	if err != nil {
		return nil, err
	}
	result.Rejects = e.rejects

	reader, err := r.Ledger.NewReader(budget)
	if err != nil {
		return nil, err
	}
	c := &comparison{plan: r.Plan, result: result, lsn: result.Position.LSN.String()}
	for _, s := range e.subjects {
		if s.yielded >= largeSubject {
			result.large = append(result.large, s.marks...)
		}
		if s.term != "" && reader.Err() == nil {
			c.compare(s, reader.Subject(s.term), r.Form == Full && slices.ContainsFunc(s.marks, func(m Mark) bool { return !m.Swept }))
		}
	}
	return result, reader.Close()
}

// comparison turns the difference between fresh and published entries into records.
type comparison struct {
	plan    *rule.Plan
	result  *Rendered
	lsn     string
	emitter rule.Emitter
	old     []ledger.Entry
	buffer  []byte
}

func (c *comparison) compare(s *subjectWork, published *ledger.Subject, whole bool) {
	c.old = c.old[:0]
	if !published.Empty() {
		for i := range s.marks {
			c.appendCovered(&s.marks[i], published)
		}
	}
	old, fresh := sortedSet(c.old), sortedSet(s.fresh)
	out, in := ledger.Without(old, fresh), ledger.Without(fresh, old)
	change := published.Replace(out, in)
	c.result.Pages = append(c.result.Pages, change.Pages...)
	if whole {
		before := published.AppendRange(nil, "")
		change.Lost, change.Gained = ledger.Quads(before), ledger.Quads(append(ledger.Without(before, out), in...))
	}
	c.result.Removed += len(change.Lost)
	c.result.Added += len(change.Gained)

	timeMS := slices.MinFunc(s.marks, func(a, b Mark) int { return cmp.Compare(a.TimeMS, b.TimeMS) }).TimeMS
	for _, scope := range scopes(s.term, change) {
		c.result.Changesets = append(c.result.Changesets, changeset.Changeset{
			Subject: s.term + scope, LSN: c.lsn, TimeMS: timeMS,
			Removed: c.lines(s.term, scope, change.Lost), Added: c.lines(s.term, scope, change.Gained),
		})
	}
}

// appendCovered collects the published entries that a mark covers.
func (c *comparison) appendCovered(m *Mark, published *ledger.Subject) {
	if m.retired != "" {
		c.old = published.AppendRange(c.old, string(m.retired))
		return
	}
	for _, id := range m.Rules.IDs {
		r := c.plan.Rule(id)
		if r == nil {
			continue // A recheck retires such entries, once the rules that replace them are swept.
		}
		c.buffer = ledger.AppendCell(c.buffer[:0], id, m.Binding)
		if !m.Narrow {
			c.old = published.AppendRange(c.old, string(c.buffer))
			continue
		}
		var values [][]byte
		for _, value := range r.Object.Values(m.ObjectBinding) {
			values = append(values, []byte(value))
		}
		if object, err := c.emitter.TermOf(r.Object, values); err == nil {
			known := len(c.old)
			c.old = published.AppendRange(c.old, string(ledger.AppendObject(c.buffer, object)))
			kept := slices.DeleteFunc(c.old[known:], func(e ledger.Entry) bool { return e.Fields().ObjectBinding != m.ObjectBinding })
			c.old = c.old[:known+len(kept)]
		}
	}
}

func sortedSet(entries []ledger.Entry) []ledger.Entry {
	slices.Sort(entries)
	return slices.Compact(entries)
}

var unscoped = []string{""}

// scopes lists the subjects that a change is about: a blank node is another one in each graph.
func scopes(subject string, change ledger.Change) (list []string) {
	if len(change.Lost)+len(change.Gained) == 0 {
		return nil
	}
	if subject[0] != '_' {
		return unscoped
	}
	for _, e := range slices.Concat(change.Lost, change.Gained) {
		list = append(list, e.Fields().Scope)
	}
	slices.Sort(list)
	return slices.Compact(list)
}

func (c *comparison) lines(subject, scope string, entries []ledger.Entry) string {
	c.buffer = c.buffer[:0]
	for _, e := range entries {
		if subject[0] != '_' || e.Fields().Scope == scope {
			c.buffer = e.AppendLine(c.buffer, subject)
		}
	}
	return string(c.buffer)
}
