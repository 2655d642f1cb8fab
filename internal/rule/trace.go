package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// Trace is a walk run backward: from marked cells to the keys of the rows that lead to them. Render runs it in the
// snapshot in which it reads those cells, and the ledger keeps the keys beside their entries. An old row
// then needs no walk, and no value but its key.
//
// Say that a cell was last read in state S, and is no longer right. Then the rows whose walks lead to it have changed.
// If a row has come, the last on its way to change has an after image, whose walk finds the cell. If one that led to it in S has
// gone or changed, take the changed row on its way that is nearest the subject. Either that one's walk is whole, or it has a key,
// which was stored in S. The key's mark comes after S was read, since it moves the partition's fence even if it finds nothing.
//
// A trace has only the skeleton's conditions, so it may find more rows than matter, which costs marks and nothing else.
type Trace struct {
	// Source has the columns of the subject, if the rule has TracesCells those of its via and its object, and then those of Keys.
	Source *Source
	Keys   []*Key
}

// trail is a route in the making.
type trail struct {
	route   *Route
	forest  *forest
	walk    *walk
	subject []*sqlview.Expr
	// cell has the carriers of the via and the object.
	cell carriers
}

// needsKey reports whether an old row cannot find its subjects by a walk.
func (t *trail) needsKey() bool {
	return t.inCore() || slices.ContainsFunc(t.route.Wide.Inputs, func(input Input) bool { return !logged(t.route.Table, input.Column.Name) })
}

func (t *trail) inCore() bool { return slices.Contains(t.forest.core, t.walk.occurrences[0]) }

// mayFail reports whether a trace could raise an error on a row that the rule's query leaves out. That would stop the feed.
func (t *trail) mayFail(w *walk, outputs []*sqlview.Expr) bool {
	exprs := slices.Clone(outputs)
	for _, edge := range slices.Concat(w.joins...) {
		exprs = append(exprs, edge.From, edge.To)
	}
	return slices.ContainsFunc(exprs, t.route.Rule.Group.Source.Skeleton.MayFailAlone)
}

// keepKeys gives a key to each of a rule's trails that needs one, and the rule its traces.
func (c *compiler) keepKeys(r *Rule, trails []*trail) {
	var keyed []*trail
	for _, t := range trails {
		if !t.needsKey() {
			continue
		}
		switch k := keyFor(t.walk); {
		case k != nil && !t.mayFail(t.walk, t.subject):
			t.route.Key, keyed = k, append(keyed, t)
		case t.inCore() && k == nil:
			t.route.lose("the subject is made from several tables, and this one has no key")
		case t.inCore():
			t.route.lose("the subject is made from several tables, through an expression that may fail")
		}
	}
	if keyed == nil {
		return
	}

	// A mark replaces all that it covers, keys too. So keys are kept for each cell if any mark can be that narrow, or else no mark may be.
	r.Steady = r.steady(trails)
	r.TracesCells = r.Steady && slices.ContainsFunc(trails, func(t *trail) bool { return len(t.route.Before) > 1 || len(t.route.After) > 1 }) &&
		!slices.ContainsFunc(keyed, func(t *trail) bool {
			whole, exprs := t.walk.extendedTo(t.cell)
			return exprs == nil || t.mayFail(whole, exprs)
		})
	for _, t := range trails {
		if !r.TracesCells && t.route.NoPath == "" {
			t.route.Before, t.route.After = []*Lookup{t.route.Wide}, []*Lookup{t.route.Wide}
		}
	}
	for _, t := range keyed {
		route := t.route
		route.inCore, route.Before = t.inCore(), []*Lookup{c.keyLookup(route.Key, t.walk.branch, t.walk.occurrences[0])}
		if w := t.walk.fromKey(route.Key); w != nil && slices.ContainsFunc(route.Wide.Inputs, func(i Input) bool { return !slices.Contains(route.Key.Columns, i.Column) }) {
			route.After = append(slices.Clone(route.After), c.lookup(r, w, t.subject, nil, nil))
		}
	}
	slices.SortStableFunc(keyed, func(a, b *trail) int { return len(b.walk.occurrences) - len(a.walk.occurrences) })
	for len(keyed) > 0 {
		keyed = c.trace(r, keyed)
	}
}

// steady reports whether removing a row can never bring out a result. Among loosely equal rows that are merged, it can.
func (r *Rule) steady(trails []*trail) bool {
	skeleton := r.Group.Source.Skeleton
	return skeleton.Monotone && !slices.ContainsFunc(trails, func(t *trail) bool {
		return t.forest.loose || skeleton.Merges && slices.ContainsFunc(t.route.Reads, func(c *schema.Column) bool { return c.LooseCollation || !c.Type.Exact() })
	})
}

// trace adds a trace for the first of some trails, and returns those that it does not serve too.
//
// In a steady rule only rows that are behind a result matter, and those join all along any walk.
// In another, a row matters even if no row beyond it joins, so only the core's rows share a trace.
func (c *compiler) trace(r *Rule, trails []*trail) (rest []*trail) {
	first, trace := trails[0], &Trace{}
	w, outputs, types := first.walk, slices.Clone(first.subject), slices.Clone(r.Group.Subject.Types)
	if r.TracesCells {
		var cell []*sqlview.Expr
		w, cell = w.extendedTo(first.cell)
		outputs, types = append(outputs, cell...), slices.Concat(types, r.Via.Types, r.Object.Types)
	}
	for _, t := range trails {
		start := t.walk.occurrences[0]
		if t != first && (t.forest != first.forest || !slices.Contains(w.occurrences, start) || !r.Steady && (!t.inCore() || !first.inCore())) {
			rest = append(rest, t)
			continue
		}
		trace.Keys = append(trace.Keys, t.route.Key)
		outputs, types = append(outputs, t.route.Key.exprs(start)...), append(types, t.route.Key.Types...)
	}

	trace.Source = &Source{}
	var selected []string
	for i, e := range outputs {
		value := w.print(e, nil)
		if e.Column == nil || !e.Column.Type.Text() || !types[i].Text() {
			value = castTo(value, e, types[i])
		}
		trace.Source.Columns = append(trace.Source.Columns, &schema.Column{Name: fmt.Sprint("c", i+1), Type: types[i]})
		selected = append(selected, fmt.Sprintf("%s AS c%d", value, i+1))
	}
	trace.Source.From = fmt.Sprintf("(SELECT %s\nFROM %s AS t0%s)", strings.Join(selected, ", "), w.table(w.occurrences[0]).Name.SQL(), w.joinSQL(nil))

	// The same text may stand for other things in another rule.
	name := fmt.Sprint(r.TracesCells, len(r.Via.Columns), r.Group.Subject.key, trace.identity())
	if c.traces[name] == nil {
		c.traces[name] = trace
	}
	r.Traces = appendNew(r.Traces, c.traces[name])
	return rest
}

func (t *Trace) identity() []string {
	parts := []string{t.Source.From}
	for _, k := range t.Keys {
		parts = append(parts, k.Name)
	}
	return parts
}

// traceIdentity is what a rule's ID takes from its traces, which is nothing if it has none.
func (r *Rule) traceIdentity() (parts []string) {
	for _, t := range r.Traces {
		parts = append(append(parts, fmt.Sprint(r.Steady, r.TracesCells)), t.identity()...)
	}
	return parts
}

// Select reads the trace under marks of some rules. It takes the parameters that SelectMarked does.
func (t *Trace) Select(r *Rule, viaKeys int, narrow bool) *Selection {
	filtered := len(r.Group.Subject.Columns) + viaKeys
	if narrow {
		filtered += len(r.Object.Columns) // A narrow mark has the whole via.
	}
	columns := make([]int, len(t.Source.Columns))
	for i := range columns {
		columns[i] = i
	}
	filter := columns[:filtered]
	if r.Indexed && filtered > 1 && !slices.ContainsFunc(filter, func(column int) bool { return !t.Source.Columns[column].Type.Exact() }) {
		return t.Source.probe(columns, filter)
	}
	return t.Source.Select(columns, filter)
}

// subjectsSQL selects the subjects for which a rule that is not steady keeps keys, though they may yield nothing.
func (r *Rule) subjectsSQL() (sql string) {
	if r.Steady {
		return ""
	}
	subject := make([]int, len(r.Group.Subject.Columns))
	for i := range subject {
		subject[i] = i
	}
	for _, t := range r.Traces {
		sql += "\nUNION ALL " + t.Source.Select(subject, nil).SQL
	}
	return sql
}
