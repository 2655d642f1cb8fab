package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/r2rml/schema"
	"github.com/quadfeed/quadfeed/internal/r2rml/sqlview"
)

// Lookup leads from row images to the bindings that they may affect. Rules
// whose walks and subjects are the same share one.
type Lookup struct {
	Inputs []Input
	// SQL takes a text array for each input. A result row holds the image's
	// number, counted from 1, the subject's columns, then any object columns.
	SQL string
	// Direct is set if no query is needed. It has the input behind each subject and object column.
	Direct  []int
	Subject *Term
	// Indexed says that every join of the query has an index.
	Indexed bool
	// ObjectTypes is set if the lookup gives narrow marks.
	ObjectTypes []schema.Type
}

// Input is a column that a lookup takes from the image.
type Input struct {
	Column *schema.Column
	// Computed says that an expression takes the value, so that one which is
	// merely equal to the stored value, or may stand for NULL, is not enough.
	Computed bool
}

type lookupKey struct {
	table        *schema.Relation
	sql, subject string
}

// walk is a tree of joins that starts at the image. joins[i] brings in occurrences[i+1].
type walk struct {
	branch      *sqlview.Branch
	occurrences []int
	joins       [][]sqlview.Edge
}

func newWalk(f *forest, path []int) *walk {
	w := &walk{branch: f.branch, occurrences: path}
	for i := range len(path) - 1 {
		w.joins = append(w.joins, f.edges(path[i], path[i+1]))
	}
	return w
}

func (w *walk) table(occurrence int) *schema.Relation { return w.branch.Occurrences[occurrence].Table }

func (w *walk) steps() (steps []Step) {
	for i, join := range w.joins {
		step := Step{To: w.table(w.occurrences[i+1])}
		for _, edge := range join {
			on := edge.From.SQL(w.table(edge.From.Occurrence).Name.Name) + " = " + edge.To.SQL(step.To.Name.Name)
			step.On = append(step.On, strings.ReplaceAll(on, `"`, ""))
		}
		steps = append(steps, step)
	}
	return steps
}

// extendedTo adds the shortest joins that reach every column of the object. In
// a monotone rule every equality holds, so an edge may be taken either way.
func (w *walk) extendedTo(object carriers) (*walk, []*sqlview.Expr) {
	whole := &walk{w.branch, slices.Clone(w.occurrences), slices.Clone(w.joins)}
	via := map[int]int{}
	reached := slices.Clone(w.occurrences)
	for next := 0; next < len(reached); next++ {
		for _, edge := range w.branch.Edges {
			for _, ends := range [][2]int{{edge.From.Occurrence, edge.To.Occurrence}, {edge.To.Occurrence, edge.From.Occurrence}} {
				if ends[0] == reached[next] && !slices.Contains(reached, ends[1]) {
					via[ends[1]], reached = ends[0], append(reached, ends[1])
				}
			}
		}
	}
	var add func(occurrence int)
	add = func(occurrence int) {
		if occurrence == sqlview.Constant || slices.Contains(whole.occurrences, occurrence) {
			return
		}
		add(via[occurrence])
		f := forest{branch: w.branch}
		join := f.edges(via[occurrence], occurrence)
		if len(join) == 0 {
			join = f.edges(occurrence, via[occurrence])
		}
		whole.occurrences, whole.joins = append(whole.occurrences, occurrence), append(whole.joins, join)
	}
	exprs, ok := object.all(reached...)
	if !ok {
		return nil, nil
	}
	for _, e := range exprs {
		add(e.Occurrence)
	}
	return whole, exprs
}

func (c *compiler) lookup(r *Rule, w *walk, subject, object []*sqlview.Expr) *Lookup {
	l := &Lookup{Subject: r.Group.Subject}
	if object != nil {
		l.ObjectTypes = r.Object.Types
	}
	types, outputs := slices.Concat(l.Subject.Types, l.ObjectTypes), slices.Concat(subject, object)

	var imageExprs []*sqlview.Expr
	sql := func(e *sqlview.Expr) string {
		position := slices.Index(w.occurrences, e.Occurrence)
		if position == 0 {
			imageExprs = append(imageExprs, e)
		}
		return e.SQL(fmt.Sprint("t", position))
	}
	selected := []string{"t0.quadfeed_image"}
	for i, e := range outputs {
		if e.Column != nil && (e.Column.Type.BareSQL == types[i].BareSQL || e.Column.Type.Integer() && types[i].Integer()) {
			selected = append(selected, sql(e))
		} else {
			selected = append(selected, sql(e)+"::"+types[i].SQL)
		}
	}
	var joins strings.Builder
	for i, join := range w.joins {
		var on []string
		for _, edge := range join {
			on = append(on, sql(edge.From)+" = "+sql(edge.To))
		}
		fmt.Fprintf(&joins, "\nJOIN %s AS t%d ON %s", w.table(w.occurrences[i+1]).Name.SQL(), i+1, strings.Join(on, " AND "))
	}
	table := w.table(w.occurrences[0])
	var image string
	image, l.Inputs = imageSQL(table, imageExprs)
	l.SQL = fmt.Sprintf("SELECT %s\nFROM %s AS t0%s", strings.Join(selected, ", "), image, joins.String())
	if len(w.joins) == 0 {
		l.Direct = direct(l.Inputs, outputs, types)
	}

	key := lookupKey{table, l.SQL, l.Subject.key}
	if c.lookups[key] == nil {
		c.lookups[key] = l
	}
	return c.lookups[key]
}

// imageSQL returns a FROM item that stands for the images, with the columns that the expressions need.
func imageSQL(table *schema.Relation, exprs []*sqlview.Expr) (string, []Input) {
	var used, computed []*schema.Column
	for _, e := range exprs {
		used = appendNew(used, e.Inputs...)
		if e.Column == nil || e.Column.Generated != "" {
			computed = append(computed, storedColumns(table, e.Inputs)...)
		}
	}
	var inputs []Input
	var arrays, aliases []string
	selected := []string{"quadfeed_image"}
	for i, c := range storedColumns(table, used) {
		inputs = append(inputs, Input{Column: c, Computed: slices.Contains(computed, c)})
		arrays, aliases = append(arrays, fmt.Sprintf("$%d::text[]", i+1)), append(aliases, fmt.Sprint("v", i+1))
		selected = append(selected, typedAs(aliases[i], c))
	}
	sql := "(SELECT 1 AS quadfeed_image)"
	if len(inputs) > 0 {
		sql = fmt.Sprintf("(SELECT %s FROM unnest(%s) WITH ORDINALITY AS image(%s, quadfeed_image))",
			strings.Join(selected, ", "), strings.Join(arrays, ", "), strings.Join(aliases, ", "))
	}
	for _, c := range used {
		if c.Generated != "" {
			sql = fmt.Sprintf("(SELECT *, %s FROM %s AS stored)", typedAs("("+c.Generated+")", c), sql)
		}
	}
	return sql, inputs
}

func typedAs(value string, c *schema.Column) string {
	value += "::" + c.Type.SQL
	if c.Collation != "" {
		value += " COLLATE " + c.Collation
	}
	return value + " AS " + schema.Quote(c.Name)
}

// direct maps outputs to inputs if the image holds every binding as PostgreSQL would print it.
func direct(inputs []Input, outputs []*sqlview.Expr, types []schema.Type) []int {
	positions := []int{}
	for i, e := range outputs {
		position := slices.IndexFunc(inputs, func(input Input) bool { return input.Column == e.Column })
		if position < 0 || !e.Column.Type.Verbatim() || !schema.Interchangeable(e.Column, &schema.Column{Type: types[i]}) {
			return nil
		}
		positions = append(positions, position)
	}
	return positions
}
