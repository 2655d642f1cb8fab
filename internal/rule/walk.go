package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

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

// shortened leaves out the joins that only pass their key on, and give no output. Too many marks do no harm.
func (w *walk) shortened(outputs []*sqlview.Expr) *walk {
	short := &walk{w.branch, slices.Clone(w.occurrences), slices.Clone(w.joins)}
	for i := len(short.joins) - 1; i > 0; i-- {
		passed := short.occurrences[i]
		on := func(e *sqlview.Expr) bool { return e.Occurrence == passed }
		var direct []sqlview.Edge
		for _, out := range short.joins[i] {
			for _, in := range short.joins[i-1] {
				if on(in.To) && on(out.From) && in.To.Column == out.From.Column && sameKind(in.From, in.To) && sameKind(out.From, out.To) {
					direct = append(direct, sqlview.Edge{From: in.From, To: out.To})
					break
				}
			}
		}
		joinedLater := slices.ContainsFunc(slices.Concat(short.joins[i+1:]...), func(e sqlview.Edge) bool { return on(e.From) || on(e.To) })
		if len(direct) == len(short.joins[i]) && !joinedLater && !slices.ContainsFunc(outputs, on) {
			short.occurrences, short.joins = slices.Delete(short.occurrences, i, i+1), slices.Replace(short.joins, i-1, i+1, direct)
		}
	}
	return short
}

// sameKind reports whether both are plain columns whose equality is that of their text.
func sameKind(a, b *sqlview.Expr) bool {
	return a.Column != nil && b.Column != nil && schema.Interchangeable(a.Column, b.Column) && a.Column.Collation == b.Column.Collation
}

// holds reports whether an image has the output's value as PostgreSQL would print it.
func (w *walk) holds(e *sqlview.Expr, typ schema.Type) bool {
	return e.Occurrence == w.occurrences[0] && e.Column != nil && e.Column.Generated == "" && e.Column.Type.Verbatim() &&
		schema.Interchangeable(e.Column, &schema.Column{Type: typ})
}

// query returns the SQL that selects some outputs for each image.
func (w *walk) query(outputs []*sqlview.Expr, types []schema.Type) (string, []Input) {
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
	image, inputs := imageSQL(w.table(w.occurrences[0]), imageExprs)
	return fmt.Sprintf("SELECT %s\nFROM %s AS t0%s", strings.Join(selected, ", "), image, joins.String()), inputs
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
