package processor

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/processor/ledger"
	"github.com/quadfeed/quadfeed/internal/processor/replica"
	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
)

// subjectWork holds one subject's marks, and the entries that its marked cells now yield.
type subjectWork struct {
	term  string
	marks []Mark
	fresh []ledger.Entry
	// yielded counts the entries made, repeats included.
	yielded int
	// compactAt is the length at which fresh is next cleared of repeats.
	compactAt int
}

// cellQuery reads marked cells: the wide ones of a group, or the narrow ones of a rule.
type cellQuery struct {
	group *rule.Group
	// object is set for narrow cells.
	object *rule.Term
	rules  []*rule.Rule
	arrays replica.Arrays
	// targets is keyed by the subject's binding, then for narrow cells NUL and the object's.
	targets map[string]*target
}

type target struct {
	subject *subjectWork
	binding string
	rules   []*rule.Rule
}

// share is the part of a rule set that one query serves.
type share struct {
	query *cellQuery
	rules []*rule.Rule
}

type shareKey struct {
	rules  *RuleSet
	narrow bool
}

type queryKey struct {
	group  *rule.Group
	object *rule.Term
}

// evaluation finds what marked cells yield in one snapshot, with one query for each kind of cell.
type evaluation struct {
	Setup
	subjects []*subjectWork
	queries  []*cellQuery
	byKey    map[queryKey]*cellQuery
	shares   map[shareKey][]share

	rejects  []Reject
	rejected map[string]bool
	budget   int

	emitter            rule.Emitter
	current            *target
	row                [][]byte
	key, object, entry []byte
}

// newEvaluation takes marks that are sorted by subject.
func newEvaluation(setup Setup, marks []Mark, budget int) *evaluation {
	e := &evaluation{Setup: setup, budget: budget, byKey: map[queryKey]*cellQuery{}, shares: map[shareKey][]share{}, rejected: map[string]bool{}}
	for same := range bySubject(marks) {
		s := &subjectWork{term: same[0].Subject, marks: same, compactAt: 256}
		e.subjects = append(e.subjects, s)
		for i := range s.marks {
			if m := &s.marks[i]; m.retired == "" {
				for _, part := range e.sharesOf(m) {
					part.query.add(s, m, part.rules)
				}
			}
		}
	}
	return e
}

func (e *evaluation) sharesOf(m *Mark) []share {
	shares, known := e.shares[shareKey{m.Rules, m.Narrow}]
	if known {
		return shares
	}
	position := map[*cellQuery]int{}
	for _, id := range m.Rules.IDs {
		r := e.Plan.Rule(id)
		if r == nil {
			continue
		}
		key := queryKey{group: r.Group}
		if m.Narrow {
			key.object = r.Object
		}
		q := e.byKey[key]
		if q == nil {
			q = &cellQuery{group: key.group, object: key.object, targets: map[string]*target{}}
			e.byKey[key], e.queries = q, append(e.queries, q)
		}
		if !slices.Contains(q.rules, r) {
			q.rules = append(q.rules, r)
		}
		if _, ok := position[q]; !ok {
			position[q], shares = len(shares), append(shares, share{query: q})
		}
		shares[position[q]].rules = append(shares[position[q]].rules, r)
	}
	e.shares[shareKey{m.Rules, m.Narrow}] = shares
	return shares
}

func (q *cellQuery) add(s *subjectWork, m *Mark, rules []*rule.Rule) {
	key := m.Binding
	if m.Narrow {
		key += "\x00" + m.ObjectBinding
	}
	if t := q.targets[key]; t != nil {
		for _, r := range rules {
			if !slices.Contains(t.rules, r) {
				t.rules = append(slices.Clip(t.rules), r) // Other targets share the list.
			}
		}
		return
	}
	q.targets[key] = &target{subject: s, binding: m.Binding, rules: rules}
	values := q.group.Subject.Values(m.Binding)
	if m.Narrow {
		values = append(values, q.object.Values(m.ObjectBinding)...)
	}
	for i, value := range values {
		q.arrays.Add(i, value)
	}
}

func (e *evaluation) run(ctx context.Context, s *replica.Snapshot) error {
	queries := make([]replica.Query, len(e.queries))
	yield, reject := e.yield, e.reject
	for i, q := range e.queries {
		selection := q.group.Source.Select(rule.ColumnsOf(q.rules), q.group.Subject.Columns)
		if q.object != nil {
			selection = q.rules[0].SelectCells()
		}
		row := make([][]byte, len(q.group.Source.Columns))
		queries[i] = replica.Query{
			SQL: selection.SQL, Parameters: q.arrays.Parameters(), Types: selection.Types(), ByIndex: q.rules[0].Indexed,
			Done: func(took time.Duration) { e.Meter.Queried(tableOf(q.rules[0]), took) },
			Row: func(result [][]byte) error {
				selection.Spread(row, result)
				if e.row, e.current = row, e.targetOf(q, row); e.current != nil {
					e.emitter.Row(e.current.rules, row, yield, reject)
				}
				if e.budget < 0 {
					return ledger.ErrOverBudget
				}
				return nil
			},
		}
	}
	err := s.Run(ctx, queries...)
	if failure, ok := errors.AsType[*replica.QueryError](err); ok && replica.Code(err) != "" {
		return fmt.Errorf("%s: %w", e.queries[failure.Index].rules[0], err)
	}
	return err
}

func tableOf(r *rule.Rule) string {
	if r.Group.Pivot != nil {
		return r.Group.Pivot.Table.Name.String()
	}
	if len(r.Routes) > 0 {
		return r.Routes[0].Table.Name.String()
	}
	return ""
}

// targetOf keeps only rows whose bindings equal a mark's as text: SQL's equality is looser.
func (e *evaluation) targetOf(q *cellQuery, row [][]byte) *target {
	var ok bool
	if e.key, ok = q.group.Subject.AppendRowBinding(e.key[:0], row); ok && q.object != nil {
		e.key, ok = q.object.AppendRowBinding(append(e.key, 0), row)
	}
	if !ok {
		return nil
	}
	return q.targets[string(e.key)]
}

func (e *evaluation) yield(r *rule.Rule, q *rule.Quad) {
	e.object, _ = r.Object.AppendRowBinding(e.object[:0], e.row)
	if err := checkQuad(q, e.object); err != nil {
		e.reject(&rule.DataError{Rule: r, Binding: e.current.binding, Cause: err})
		return
	}
	e.entry = ledger.AppendEntry(e.entry[:0], r.ID, e.current.binding, e.object, q)
	s := e.current.subject
	s.fresh = append(s.fresh, ledger.Entry(e.entry))
	s.yielded++
	e.budget -= len(e.entry)
	// Many rows may yield one entry, and they must not count against the budget.
	if len(s.fresh) >= s.compactAt {
		e.budget += sizeOf(s.fresh)
		s.fresh = sortedSet(s.fresh)
		e.budget -= sizeOf(s.fresh)
		s.compactAt = max(s.compactAt, 2*len(s.fresh))
	}
}

func sizeOf(entries []ledger.Entry) (size int) {
	for _, e := range entries {
		size += len(e)
	}
	return size
}

func (e *evaluation) reject(failure *rule.DataError) {
	if key := failure.Error(); !e.rejected[key] {
		e.rejected[key], e.rejects = true, append(e.rejects, rejectRow(failure))
		e.budget -= 2 * len(key)
	}
}
