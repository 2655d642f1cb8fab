package rule

import (
	"slices"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// carriers lists, for each column of a term, the expressions known to hold its value.
type carriers [][]*sqlview.Expr

// on returns the expression for a column that needs only these occurrences, or nil.
func (c carriers) on(column int, occurrences ...int) *sqlview.Expr {
	for _, occurrence := range append([]int{sqlview.Constant}, occurrences...) {
		for _, e := range c[column] {
			if e.Occurrence == occurrence || e.Occurrence == sqlview.Several && e.Within(occurrences) {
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

func (c carriers) complete() bool {
	return !slices.ContainsFunc(c, func(exprs []*sqlview.Expr) bool { return len(exprs) == 0 })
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
			if known.Column != nil && edge.Match == sqlview.Equal && edge.To.Occurrence == known.Occurrence && edge.To.Column == known.Column &&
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
	// core is set if no one row makes the subject. Its occurrences are then the roots, and every walk joins them all.
	// They need keys: when two of their rows go at once, neither's walk reaches the other.
	core []int
	// loose says that the branch has a further occurrence for the subject's spelling, and so is not monotone.
	loose bool
}

const isRoot = -1

func newForest(branch *sqlview.Branch, subject carriers) *forest {
	f := &forest{branch: branch, subject: subject, parent: map[int]int{}}
	var roots []int
	for i := range branch.Occurrences {
		if _, ok := subject.all(i); ok {
			roots = append(roots, i)
		}
	}
	f.grow(roots)
	return f
}

// grow makes roots of some occurrences, and finds the ways to them. Equalities come first, as indexes serve them best.
func (f *forest) grow(reached []int) {
	for _, root := range reached {
		f.parent[root] = isRoot
	}
	for _, edges := range [][]sqlview.Edge{f.branch.Equalities().Edges, f.branch.Edges} {
		for next := 0; next < len(reached); next++ {
			for _, edge := range edges {
				if _, known := f.parent[edge.From.Occurrence]; !known && edge.To.Occurrence == reached[next] {
					f.parent[edge.From.Occurrence], reached = reached[next], append(reached, edge.From.Occurrence)
				}
			}
		}
	}
}

// subjectForest returns the forest of a branch for a subject of any kind.
func subjectForest(skeleton *sqlview.Skeleton, branch *sqlview.Branch, subject *Term) *forest {
	branch = branch.WhereNotNull(subject.Columns) // A row with no subject yields nothing.
	// In a set operation, the other spelling may be another arm's.
	spelt, loose := looselyMerged(branch, subject)
	if loose = loose && len(skeleton.Branches) == 1; loose {
		branch = branch.WithSpellings(spelt)
	}
	c := findCarriers(branch, subject)
	for i, column := range subject.Columns {
		if o := branch.Outputs[column]; o.Composite != nil && (!o.Merged && !o.Converted || mergesExactly(o.Composite, subject.Types[i])) {
			c[i] = []*sqlview.Expr{o.Composite}
		}
	}
	f := newForest(branch, c)
	if f.loose = loose; len(f.parent) == 0 && c.complete() {
		f.core = f.findCore(skeleton.Monotone)
		f.grow(slices.Clone(f.core))
	}
	return f
}

// looselyMerged reports whether a subject is merged with values that are only loosely equal to it.
// It returns the subject's outputs that come from the same rows as those.
func looselyMerged(branch *sqlview.Branch, subject *Term) (outputs []int, loose bool) {
	var occurrences []int
	for i, column := range subject.Columns {
		o := branch.Outputs[column]
		if o.Origin == nil || o.Converted || !subject.Types[i].Comparable() || subject.Types[i].Category == 'E' {
			return nil, false
		}
		if o.Merged && o.Origin.Column != nil && !mergesExactly(o.Origin, subject.Types[i]) {
			occurrences = append(occurrences, o.Origin.Occurrence)
		}
	}
	outputs = slices.DeleteFunc(slices.Clone(subject.Columns), func(column int) bool {
		return !slices.Contains(occurrences, branch.Outputs[column].Origin.Occurrence)
	})
	return outputs, occurrences != nil
}

// findCore returns the occurrences that a subject's columns come from, with those that join them, or nil if none do.
//
// Every result that has a subject is built on a row of each, and the edges between those rows hold. That is so for
// the origins, and then for whatever their edges lead to. In a monotone rule it is so for every occurrence.
func (f *forest) findCore(monotone bool) []int {
	var origins []int
	for _, exprs := range f.subject {
		for _, leaf := range exprs[0].Leaves() {
			if leaf.Occurrence != sqlview.Constant {
				origins = appendNew(origins, leaf.Occurrence)
			}
		}
	}
	if origins == nil {
		return nil
	}
	present := slices.Clone(origins)
	for next := 0; next < len(present); next++ {
		for _, edge := range f.branch.Edges {
			if edge.From.Occurrence == present[next] {
				present = appendNew(present, edge.To.Occurrence)
			}
		}
	}
	w := &walk{branch: f.branch, occurrences: origins[:1]}
	if w = w.reaching(origins, func(occurrence int) bool { return monotone || slices.Contains(present, occurrence) }); w == nil {
		return nil
	}
	return w.occurrences
}

// walk returns the joins from an occurrence to a root, and on through the core, with the expressions for the subject. It is nil if there is no path.
func (f *forest) walk(start int) (w *walk, subject []*sqlview.Expr) {
	path := f.path(start)
	if path == nil {
		return nil, nil
	}
	if w = newWalk(f, path); f.core == nil {
		subject, _ = f.subject.all(path[len(path)-1])
		return w, subject
	}
	for _, exprs := range f.subject {
		subject = append(subject, exprs[0])
	}
	return w.reaching(f.core, func(occurrence int) bool { return slices.Contains(f.core, occurrence) }), subject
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

// edges returns the equalities that lead from one occurrence to another, or failing those the other edges.
func (f *forest) edges(from, to int) []sqlview.Edge {
	between := &sqlview.Branch{Edges: slices.DeleteFunc(slices.Clone(f.branch.Edges), func(e sqlview.Edge) bool {
		return e.From.Occurrence != from || e.To.Occurrence != to
	})}
	if equalities := between.Equalities().Edges; len(equalities) > 0 {
		return equalities
	}
	return between.Edges
}

func (f *forest) whyNoPath() string {
	switch {
	case !f.subject.complete():
		return "the subject does not come straight from a row: it passes through LIMIT, recursion, an aggregate, a window or DISTINCT ON that it does not partition, or a set operation on loosely equal values"
	case len(f.parent) == 0:
		return "the subject is made from several tables that no equalities join"
	}
	return "no chain of equalities leads from it to the pivot, short of entering an outer join's optional side or a subquery, or leaving a window, LIMIT, recursion or a nullable NOT IN"
}
