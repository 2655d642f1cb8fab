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
	// Wide is the lookup that leads from all of an image to whole subjects.
	Wide *Lookup
	// Key is set if the ledger keeps the keys of the table's rows. Before then has only the lookup for the key.
	Key *Key
	// inCore says that the key is needed whatever the table logs.
	inCore bool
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
func (r *Route) MissingFromBefore(store *schema.Relation) []string {
	if r.NoPath != "" {
		return nil
	}
	return r.Before[len(r.Before)-1].missingFrom(store)
}

// SparedByFull returns the columns for want of which the ledger keeps the keys of a store's rows, which REPLICA IDENTITY FULL would spare it.
func (r *Route) SparedByFull(store *schema.Relation) []string {
	if r.Key == nil || r.inCore {
		return nil
	}
	return r.Wide.missingFrom(store)
}

func (l *Lookup) missingFrom(store *schema.Relation) (missing []string) {
	for _, input := range l.Inputs {
		if c := store.Column(input.Column.Name); c == nil || !c.InIdentity {
			missing = append(missing, input.Column.Name)
		}
	}
	return missing
}

func (c *compiler) route(r *Rule) {
	var routes []*Route
	var trails []*trail
	skeleton := r.Group.Source.Skeleton
	for _, branch := range skeleton.Branches {
		f := subjectForest(skeleton, branch, r.Group.Subject)
		object := findCarriers(f.branch, r.Object)
		for i, occurrence := range f.branch.Occurrences {
			c.plan.Tables = appendNew(c.plan.Tables, occurrence.Table)
			route := &Route{Rule: r, Table: occurrence.Table, Reads: reads(r, f.branch, i)}
			routes = append(routes, route)
			if w, subject := f.walk(i); w == nil {
				route.NoPath = f.whyNoPath()
			} else {
				trails = append(trails, &trail{route: route, forest: f, walk: w, subject: subject})
				c.lookUp(trails[len(trails)-1], object)
			}
		}
		r.joinsSubject = r.joinsSubject || f.core != nil
	}
	c.keepKeys(r, trails)
	for _, route := range routes {
		if !slices.ContainsFunc(r.Routes, route.equal) {
			r.Routes = append(r.Routes, route)
		}
	}
}

func (r *Route) equal(other *Route) bool {
	return r.Table == other.Table && r.NoPath == other.NoPath &&
		slices.Equal(r.Reads, other.Reads) && slices.Equal(r.Before, other.Before) && slices.Equal(r.After, other.After)
}

// lose takes the route's path away.
func (r *Route) lose(why string) {
	*r = Route{Rule: r.Rule, Table: r.Table, Reads: r.Reads, NoPath: why}
}

func (c *compiler) lookUp(t *trail, object carriers) {
	route, f, prefix, subject := t.route, t.forest, t.walk, t.subject
	r, path := route.Rule, prefix.occurrences
	route.Path = newWalk(f, f.path(path[0])).steps()
	r.noteAccesses(t)

	wide := c.lookup(r, prefix, subject, nil, nil)
	route.Wide, route.Before, route.After = wide, []*Lookup{wide}, []*Lookup{wide}
	var via carriers
	for _, origin := range r.Via.origins {
		via = append(via, carriersOf(f.branch, origin))
	}
	t.cell = slices.Concat(via, object)

	// If the row is its subject's only one, all of the subject's objects depend on it.
	ownsSubject := len(path) == 1 && len(subject) > 0 && route.Table.UniqueOn(plainColumns(subject))
	if !r.Group.Source.Skeleton.Monotone || f.loose || len(object) == 0 || ownsSubject || !r.Object.equatable() {
		return
	}
	// A before image joins only toward the pivot, since rows beyond it may be gone too.
	for i := range via {
		if keys, ok := via[:i+1].all(path...); ok {
			route.Before = slices.Insert(route.Before, 0, c.lookup(r, prefix, subject, keys, nil))
		}
	}
	cell := t.cell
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
func (r *Rule) noteAccesses(t *trail) {
	w := t.walk
	accessTo := func(occurrence int, exprs []*sqlview.Expr) Access {
		own := slices.DeleteFunc(slices.Clone(exprs), func(e *sqlview.Expr) bool { return e.Occurrence != occurrence })
		return Access{w.table(occurrence), plainColumns(own)}
	}
	note := func(access Access) {
		if len(access.Columns) > 0 && !slices.ContainsFunc(r.Accesses, func(a Access) bool { return a.Table == access.Table && slices.Equal(a.Columns, access.Columns) }) {
			r.Accesses = append(r.Accesses, access)
		}
	}
	// Render needs one way into the core.
	entry := accessTo(w.occurrences[len(w.occurrences)-1], t.subject)
	for i, occurrence := range t.forest.core {
		if other := accessTo(occurrence, t.subject); i == 0 || len(other.Columns) > 0 && (len(entry.Columns) == 0 || !entry.served() && other.served()) {
			entry = other
		}
	}
	note(entry)
	for _, join := range w.joins {
		var near, far []*sqlview.Expr
		for _, edge := range join {
			r.walksLoosely = r.walksLoosely || edge.Match != sqlview.Equal
			// A B-tree does not find an array by an element.
			if edge.Match != sqlview.Holder {
				near = append(near, edge.From)
			}
			if edge.Match != sqlview.Element {
				far = append(far, edge.To)
			}
		}
		note(accessTo(join[0].From.Occurrence, near))
		note(accessTo(join[0].To.Occurrence, far))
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
