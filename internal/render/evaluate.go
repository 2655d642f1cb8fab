package render

import (
	"bytes"
	"cmp"
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// fewEntries is how many a subject may yield before its repeats are looked for.
const fewEntries = 256

// subjectWork holds one subject's marks, and the entries that its marked cells now yield.
type subjectWork struct {
	term  string
	marks []mark.Mark
	// number is its place among the evaluation's subjects.
	number int
	// timeMS is that of the oldest mark.
	timeMS int64
	fresh  []ledger.Entry
	// yielded counts the entries made, repeats included.
	yielded int
	// compactAt is the length at which fresh is next cleared of repeats.
	compactAt int
	// spilled is the size of its entries in the overflow.
	spilled int
}

// open starts work on the subject in the ledger. A sweep's subjects lie side by side there, as do the cells of one subject.
func (s *subjectWork) open(reader *ledger.Reader) *ledger.Subject {
	published := reader.Subject(s.term)
	published.Walk = s.marks[0].Swept || len(s.marks) >= ledger.ManySearches
	return published
}

// cellQuery reads marked cells: those of a group that are marked with as many keys of one via, or the narrow ones of a rule.
type cellQuery struct {
	group   *rule.Group
	viaKeys int
	// object is set for narrow cells.
	object *rule.Term
	rules  []*rule.Rule
	arrays replica.Arrays
	// targets is keyed by the subject's binding, NUL, the via, and for narrow cells the object's binding.
	targets map[string]*target
	// last is the target that the last row had, under lastKey. Rows of one cell mostly come together.
	last    *target
	lastKey []byte
	// ranged says that a range was read to its end, so that the targets that are found need no probe.
	ranged bool
}

type target struct {
	subject *subjectWork
	binding string
	rules   []*rule.Rule
	// yielding has the steady rules with traces that have yielded a quad here.
	yielding []*rule.Rule
	found    bool
}

// share is the part of a rule set that one query serves.
type share struct {
	query *cellQuery
	rules []*rule.Rule
}

type shareKey struct {
	rules   *mark.RuleSet
	viaKeys int
	narrow  bool
}

type queryKey struct {
	group  *rule.Group
	via    string
	object *rule.Term
}

// evaluation finds what marked cells yield in one snapshot, with one query for each kind of cell.
type evaluation struct {
	compiler.Setup
	subjects []*subjectWork
	queries  []*cellQuery
	byKey    map[queryKey]*cellQuery
	shares   map[shareKey][]share

	// position and horizon are those of the snapshot that was read.
	position replica.Position
	horizon  uint32

	rejects  []reject.Reject
	rejected map[string]bool
	// budget is what is left of the bytes that are allowed.
	budget, allowed int
	// overflow, if set, takes the place of fresh and rejects once the budget has run out.
	overflow *overflow
	// err ends the read.
	err error

	emitter                 rule.Emitter
	current                 *target
	row                     [][]byte
	keys                    []string
	key, via, object, entry []byte

	texts   textSlab
	entries slab[ledger.Entry]
	targets slab[target]
}

// newEvaluation takes marks that are sorted by subject.
func newEvaluation(setup compiler.Setup, marks []mark.Mark, budget int) *evaluation {
	e := &evaluation{Setup: setup, budget: budget, allowed: budget, byKey: map[queryKey]*cellQuery{}, shares: map[shareKey][]share{}, rejected: map[string]bool{}}
	var subjects slab[subjectWork]
	var wider widerMarks
	for same := range bySubject(marks) {
		s := &subjects.take(1)[0]
		*s = subjectWork{term: same[0].Subject, marks: same, number: len(e.subjects), timeMS: same[0].TimeMS, compactAt: fewEntries}
		e.subjects = append(e.subjects, s)
		wider = wider[:0]
		for i := range s.marks {
			m := &s.marks[i]
			if s.timeMS = min(s.timeMS, m.TimeMS); m.Retired == "" && !wider.cover(m) {
				e.keys, _ = m.Via.AppendKeys(e.keys[:0])
				for _, part := range e.sharesOf(shareKey{m.Rules, len(e.keys), m.Narrow}) {
					e.add(part, s, m)
				}
			}
		}
	}
	return e
}

func (e *evaluation) close() error { return e.overflow.close() }

func (e *evaluation) sharesOf(marked shareKey) []share {
	shares, known := e.shares[marked]
	if known {
		return shares
	}
	position := map[*cellQuery]int{}
	for _, id := range marked.rules.IDs {
		r := e.Plan.Rule(id)
		if r == nil || marked.viaKeys > len(r.Via.Columns) {
			continue
		}
		key := queryKey{group: r.Group}
		if marked.viaKeys > 0 {
			key.via = fmt.Sprint(r.Via.Columns[:marked.viaKeys])
		}
		if marked.narrow {
			key.object = r.Object
		}
		q := e.byKey[key]
		if q == nil {
			q = &cellQuery{group: key.group, viaKeys: marked.viaKeys, object: key.object, targets: map[string]*target{}}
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
	e.shares[marked] = shares
	return shares
}

// add makes a mark, whose via's keys are at hand, a target of a query.
func (e *evaluation) add(part share, s *subjectWork, m *mark.Mark) {
	q := part.query
	e.key = append(append(append(append(e.key[:0], m.Binding...), 0), m.Via...), m.ObjectBinding...)
	if t := q.targets[string(e.key)]; t != nil {
		for _, r := range part.rules {
			if !slices.Contains(t.rules, r) {
				t.rules = append(slices.Clip(t.rules), r) // Other targets share the list.
			}
		}
		return
	}
	t := &e.targets.take(1)[0]
	*t = target{subject: s, binding: m.Binding, rules: part.rules}
	q.targets[e.texts.keep(e.key)] = t
	var few [8]string
	values := append(q.group.Subject.AppendValues(few[:0], m.Binding), e.keys...)
	if m.Narrow {
		values = q.object.AppendValues(values, m.ObjectBinding)
	}
	for i, value := range values {
		q.arrays.Add(i, value)
	}
}

func (e *evaluation) afterRow() error {
	if e.budget < 0 {
		e.err = cmp.Or(e.err, e.spill())
	}
	return e.err
}

// targetOf keeps only rows whose bindings equal a mark's as text: SQL's equality is looser.
func (e *evaluation) targetOf(q *cellQuery, row [][]byte) *target {
	var ok bool
	if e.key, ok = q.group.Subject.AppendRowBinding(e.key[:0], row); ok {
		e.key, ok = q.rules[0].AppendRowVia(append(e.key, 0), q.viaKeys, row)
	}
	if ok && q.object != nil {
		e.key, ok = q.object.AppendRowBinding(e.key, row)
	}
	if !ok {
		return nil
	}
	if q.last == nil || !bytes.Equal(e.key, q.lastKey) {
		q.last, q.lastKey = q.targets[string(e.key)], append(q.lastKey[:0], e.key...)
	}
	return q.last
}

func (e *evaluation) yield(r *rule.Rule, q *rule.Quad) {
	e.object, _ = r.Object.AppendRowBinding(e.object[:0], e.row)
	if err := reject.CheckQuad(q, e.object); err != nil {
		e.reject(&rule.DataError{Rule: r, Binding: e.current.binding, Cause: err})
		return
	}
	e.via, _ = r.AppendRowVia(e.via[:0], len(r.Via.Columns), e.row)
	e.entry = ledger.AppendEntry(e.entry[:0], r.ID, e.current.binding, e.via, e.object, q)
	if r.Steady && !slices.Contains(e.current.yielding, r) {
		e.current.yielding = append(e.current.yielding, r)
	}
	e.keep(e.current.subject)
}

// keep adds the entry at hand to what a subject yields.
func (e *evaluation) keep(s *subjectWork) {
	if s.yielded++; e.overflow.inUse() {
		e.err = cmp.Or(e.err, e.overflow.addEntry(s, e.entry))
		return
	}
	if s.fresh == nil {
		s.fresh = e.entries.take(min(len(s.marks[0].Rules.IDs), 4))[:0]
	}
	if len(s.fresh) > 0 && string(s.fresh[len(s.fresh)-1]) == string(e.entry) {
		return
	}
	// A slab would keep the repeats that are dropped below.
	if e.budget -= len(e.entry); s.yielded < fewEntries {
		s.fresh = append(s.fresh, ledger.Entry(e.texts.keep(e.entry)))
		return
	}
	// Many rows may yield one entry, and they must not count against the budget.
	if s.fresh = append(s.fresh, ledger.Entry(e.entry)); len(s.fresh) >= s.compactAt {
		e.budget += ledger.Size(s.fresh)
		s.fresh = sortedSet(s.fresh)
		e.budget -= ledger.Size(s.fresh)
		s.compactAt = max(s.compactAt, 4*len(s.fresh))
	}
}

func (e *evaluation) reject(failure *rule.DataError) {
	if e.overflow.inUse() {
		e.err = cmp.Or(e.err, e.overflow.addReject(reject.Row(failure)))
	} else if key := failure.Error(); !e.rejected[key] {
		e.rejected[key], e.rejects = true, append(e.rejects, reject.Row(failure))
		e.budget -= 2 * len(key)
	}
}
