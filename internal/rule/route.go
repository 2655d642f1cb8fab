package rule

import (
	"slices"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// Route says what a change to one table occurrence means for a rule.
type Route struct {
	Rule  *Rule
	Table *schema.Relation
	// Reads are the columns that matter. An update that changes none of them is skipped.
	Reads []*schema.Column
	// Before and After list the lookups for each image, narrowest first. The
	// first whose inputs are known is used; if there is none, the rule is swept.
	Before, After []*Lookup
	// Path is the walk toward the pivot.
	Path []Step
	// NoPath says why there is no walk, in which case every change sweeps the rule.
	NoPath string
}

// Step is a join from one table of a path to the next.
type Step struct {
	To *schema.Relation
	// On has the conditions as people read them.
	On []string
}

// Access is a set of columns by which a lookup finds rows.
type Access struct {
	Table   *schema.Relation
	Columns []string
}

// MissingFromBefore returns the columns that the walk needs and the before images of a store lack.
func (r *Route) MissingFromBefore(store *schema.Relation) (missing []string) {
	if r.NoPath != "" {
		return nil
	}
	for _, input := range r.Before[len(r.Before)-1].Inputs {
		if c := store.Column(input.Column.Name); c == nil || !c.InIdentity {
			missing = append(missing, input.Column.Name)
		}
	}
	return missing
}

// carriers lists, for each column of a term, the expressions known to hold its value.
type carriers [][]*sqlview.Expr

// on returns the expression for a column that needs only these occurrences, or nil.
func (c carriers) on(column int, occurrences ...int) *sqlview.Expr {
	for _, occurrence := range append([]int{sqlview.Constant}, occurrences...) {
		for _, e := range c[column] {
			if e.Occurrence == occurrence {
				return e
			}
		}
	}
	return nil
}

// all returns an expression for every column, if these occurrences have them.
func (c carriers) all(occurrences ...int) (exprs []*sqlview.Expr, ok bool) {
	for column := range c {
		e := c.on(column, occurrences...)
		if e == nil {
			return nil, false
		}
		exprs = append(exprs, e)
	}
	return exprs, true
}

// findCarriers follows equalities back from each column's origin. A row whose
// carrier differs from a binding cannot affect that binding.
func findCarriers(branch *sqlview.Branch, t *Term) carriers {
	c := make(carriers, len(t.Columns))
	for i, column := range t.Columns {
		output := branch.Outputs[column]
		if output.Origin == nil || (output.Merged || output.Converted) && !mergesExactly(output.Origin, t.Types[i]) {
			continue
		}
		c[i] = carriersOf(branch, output.Origin)
	}
	return c
}

func carriersOf(branch *sqlview.Branch, origin *sqlview.Expr) []*sqlview.Expr {
	equal := []*sqlview.Expr{origin}
	for next := 0; next < len(equal); next++ {
		known := equal[next]
		for _, edge := range branch.Edges {
			if known.Column != nil && edge.To.Occurrence == known.Occurrence && edge.To.Column == known.Column &&
				edge.From.Column != nil && schema.Interchangeable(edge.From.Column, known.Column) && (carriers{equal}).on(0, edge.From.Occurrence) == nil {
				equal = append(equal, edge.From)
			}
		}
	}
	return equal
}

// mergesExactly reports whether merged rows agree on the binding. If they do
// not, as with citext, deleting one brings out another's spelling unannounced.
func mergesExactly(origin *sqlview.Expr, result schema.Type) bool {
	return result.Exact() && !slices.ContainsFunc(origin.Inputs, func(c *schema.Column) bool { return c.LooseCollation || !c.Type.Exact() })
}

// forest gives each occurrence one way to a root, whose own row makes the subject.
//
// All walks of a branch must share it. If a walk is cut because a row nearer
// the root has changed too, that row's own event covers the subject.
type forest struct {
	branch  *sqlview.Branch
	subject carriers
	parent  map[int]int // isRoot for a root; absent where there is no path
}

const isRoot = -1

func newForest(branch *sqlview.Branch, subject carriers) *forest {
	f := &forest{branch: branch, subject: subject, parent: map[int]int{}}
	var queue []int
	for i := range branch.Occurrences {
		if _, ok := subject.all(i); ok {
			f.parent[i] = isRoot
			queue = append(queue, i)
		}
	}
	for ; len(queue) > 0; queue = queue[1:] {
		for _, edge := range branch.Edges {
			if _, reached := f.parent[edge.From.Occurrence]; !reached && edge.To.Occurrence == queue[0] {
				f.parent[edge.From.Occurrence] = queue[0]
				queue = append(queue, edge.From.Occurrence)
			}
		}
	}
	return f
}

// path lists the occurrences from start to its root, or is nil.
func (f *forest) path(start int) (path []int) {
	if _, reached := f.parent[start]; !reached {
		return nil
	}
	for at := start; at != isRoot; at = f.parent[at] {
		path = append(path, at)
	}
	return path
}

func (f *forest) edges(from, to int) []sqlview.Edge {
	return slices.DeleteFunc(slices.Clone(f.branch.Edges), func(e sqlview.Edge) bool {
		return e.From.Occurrence != from || e.To.Occurrence != to
	})
}

func (f *forest) whyNoPath() string {
	switch {
	case slices.ContainsFunc(f.subject, func(exprs []*sqlview.Expr) bool { return len(exprs) == 0 }):
		return "the subject does not come straight from a row: it passes through a window, LIMIT, recursion, an aggregate or a merge of loosely equal values, or is an expression over several tables"
	case len(f.parent) == 0:
		return "the subject is made from several tables"
	}
	return "no chain of equalities leads from it to the pivot, short of entering an outer join's optional side or a subquery, or leaving a window, LIMIT, recursion or a nullable NOT IN"
}

func (c *compiler) route(r *Rule) {
	for _, branch := range r.Group.Source.Skeleton.Branches {
		branch = branch.WhereNotNull(r.Group.Subject.Columns) // A row with no subject yields nothing.
		f := newForest(branch, findCarriers(branch, r.Group.Subject))
		object := findCarriers(branch, r.Object)
		for i, occurrence := range branch.Occurrences {
			c.plan.Tables = appendNew(c.plan.Tables, occurrence.Table)
			route := &Route{Rule: r, Table: occurrence.Table, Reads: reads(r, branch, i)}
			if path := f.path(i); path == nil {
				route.NoPath = f.whyNoPath()
			} else {
				c.lookUp(route, f, path, object)
			}
			if !slices.ContainsFunc(r.Routes, route.equal) {
				r.Routes = append(r.Routes, route)
			}
		}
	}
}

func (r *Route) equal(other *Route) bool {
	return r.Table == other.Table && r.NoPath == other.NoPath &&
		slices.Equal(r.Reads, other.Reads) && slices.Equal(r.Before, other.Before) && slices.Equal(r.After, other.After)
}

func (c *compiler) lookUp(route *Route, f *forest, path []int, object carriers) {
	r := route.Rule
	subject, _ := f.subject.all(path[len(path)-1])
	prefix := newWalk(f, path)
	route.Path = prefix.steps()
	r.noteAccesses(prefix, subject)

	wide := c.lookup(r, prefix, subject, nil, nil)
	route.Before, route.After = []*Lookup{wide}, []*Lookup{wide}

	// If the row is its subject's only one, all of the subject's objects depend on it.
	ownsSubject := len(path) == 1 && len(subject) > 0 && route.Table.UniqueOn(plainColumns(subject))
	if !r.Group.Source.Skeleton.Monotone || len(object) == 0 || ownsSubject || !r.Object.equatable() {
		return
	}
	// A before image joins only toward the pivot, since rows beyond it may be gone too.
	var via carriers
	for _, origin := range r.Via.origins {
		via = append(via, carriersOf(f.branch, origin))
		if keys, ok := via.all(path...); ok {
			route.Before = slices.Insert(route.Before, 0, c.lookup(r, prefix, subject, keys, nil))
		}
	}
	cell := slices.Concat(via, object)
	if exprs, ok := cell.all(path...); ok {
		route.Before = slices.Insert(route.Before, 0, c.lookup(r, prefix, subject, exprs[:len(via)], exprs[len(via):]))
	}
	if len(via) > 0 && slices.Contains(f.spine(object), path[0]) {
		route.After = route.Before // All that lies under these keys is built on the row, or on one like it.
	} else if whole, exprs := prefix.extendedTo(cell); exprs != nil {
		route.After = []*Lookup{c.lookup(r, whole, subject, exprs[:len(via)], exprs[len(via):]), wide}
	}
}

// noteAccesses records both directions of a walk: resolve goes toward the pivot, and render away from it.
func (r *Rule) noteAccesses(w *walk, subject []*sqlview.Expr) {
	note := func(occurrence int, exprs []*sqlview.Expr) {
		access := Access{w.table(occurrence), plainColumns(exprs)}
		if len(access.Columns) > 0 && !slices.ContainsFunc(r.Accesses, func(a Access) bool { return a.Table == access.Table && slices.Equal(a.Columns, access.Columns) }) {
			r.Accesses = append(r.Accesses, access)
		}
	}
	note(w.occurrences[len(w.occurrences)-1], subject)
	for _, join := range w.joins {
		var near, far []*sqlview.Expr
		for _, edge := range join {
			near, far = append(near, edge.From), append(far, edge.To)
		}
		note(near[0].Occurrence, near)
		note(far[0].Occurrence, far)
	}
}

func plainColumns(exprs []*sqlview.Expr) (names []string) {
	for _, e := range exprs {
		if e.Column != nil {
			names = appendNew(names, e.Column.Name)
		}
	}
	return names
}

// reads returns the stored columns of an occurrence that a rule depends on, in the table's order.
func reads(r *Rule, branch *sqlview.Branch, index int) []*schema.Column {
	occurrence := branch.Occurrences[index]
	var used []*schema.Column
	for column := range occurrence.Reads {
		used = append(used, column)
	}
	for _, column := range r.Columns {
		if origin := branch.Outputs[column].Origin; origin != nil && origin.Occurrence == index {
			used = append(used, origin.Inputs...)
		}
	}
	return storedColumns(occurrence.Table, used)
}

// storedColumns replaces generated columns, which events lack, by those that they are made from.
func storedColumns(table *schema.Relation, columns []*schema.Column) []*schema.Column {
	var names []string
	for _, c := range columns {
		if c.Generated == "" {
			names = append(names, c.Name)
		}
		names = append(names, c.GeneratedFrom...)
	}
	return slices.DeleteFunc(slices.Clone(table.Columns), func(c *schema.Column) bool { return !slices.Contains(names, c.Name) })
}

// subjectTable returns the one table that a subject's columns come from, or nil.
func subjectTable(source *Source, subject *Term) (table *schema.Relation) {
	for _, branch := range source.Skeleton.Branches {
		for _, column := range subject.Columns {
			origin := branch.Outputs[column].Origin
			if origin == nil {
				return nil
			}
			if origin.Occurrence == sqlview.Constant {
				continue
			}
			if table != nil && table != branch.Occurrences[origin.Occurrence].Table {
				return nil
			}
			table = branch.Occurrences[origin.Occurrence].Table
		}
	}
	return table
}

func findPivot(source *Source, subject *Term) *Pivot {
	if source.Skeleton == nil || len(source.Skeleton.Branches) > 1 || len(subject.Columns) == 0 {
		return nil
	}
	branch := source.Skeleton.Branches[0]
	first, pivot := branch.Outputs[subject.Columns[0]].Origin, &Pivot{}
	for _, column := range subject.Columns {
		output := branch.Outputs[column]
		if output.Origin == nil || output.Origin.Column == nil || output.Converted || output.Origin.Occurrence != first.Occurrence {
			return nil
		}
		pivot.Table, pivot.Columns = branch.Occurrences[first.Occurrence].Table, append(pivot.Columns, output.Origin.Column)
	}
	return pivot
}
