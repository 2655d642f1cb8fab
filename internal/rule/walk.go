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
			on := edge.Text(edge.From.SQL(w.table(edge.From.Occurrence).Name.Name), edge.To.SQL(step.To.Name.Name))
			step.On = append(step.On, strings.ReplaceAll(on, `"`, ""))
		}
		steps = append(steps, step)
	}
	return steps
}

// reach lists the occurrences among some that edges lead to from the walk's, nearest first, and says by way of which.
// Every edge between them must hold, so that it may be taken either way.
func (w *walk) reach(among func(occurrence int) bool) (reached []int, via map[int]int) {
	reached, via = slices.Clone(w.occurrences), map[int]int{}
	for _, edges := range [][]sqlview.Edge{w.branch.Equalities().Edges, w.branch.Edges} {
		for next := 0; next < len(reached); next++ {
			for _, edge := range edges {
				for _, ends := range [][2]int{{edge.From.Occurrence, edge.To.Occurrence}, {edge.To.Occurrence, edge.From.Occurrence}} {
					if ends[0] == reached[next] && among(ends[0]) && among(ends[1]) && !slices.Contains(reached, ends[1]) {
						via[ends[1]], reached = ends[0], append(reached, ends[1])
					}
				}
			}
		}
	}
	return reached, via
}

// reaching adds the shortest joins to some occurrences. It is nil if one is out of reach.
func (w *walk) reaching(targets []int, among func(occurrence int) bool) *walk {
	whole := &walk{w.branch, slices.Clone(w.occurrences), slices.Clone(w.joins)}
	reached, via := w.reach(among)
	var add func(occurrence int)
	add = func(occurrence int) {
		if slices.Contains(whole.occurrences, occurrence) {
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
	for _, target := range targets {
		if !slices.Contains(reached, target) {
			return nil
		}
		add(target)
	}
	return whole
}

// extendedTo adds the joins that reach every column of the object. It is for a monotone rule, in which every edge holds.
func (w *walk) extendedTo(object carriers) (*walk, []*sqlview.Expr) {
	all := func(int) bool { return true }
	reached, _ := w.reach(all)
	exprs, ok := object.all(reached...)
	if !ok {
		return nil, nil
	}
	var targets []int
	for _, e := range exprs {
		if e.Occurrence != sqlview.Constant {
			targets = append(targets, e.Occurrence)
		}
	}
	return w.reaching(targets, all), exprs
}

// shortened leaves out the joins that only pass their key on, and give no output. Too many marks do no harm.
func (w *walk) shortened(outputs []*sqlview.Expr) *walk {
	short := &walk{w.branch, slices.Clone(w.occurrences), slices.Clone(w.joins)}
	for i := len(short.joins) - 1; i > 0; i-- {
		passed := short.occurrences[i]
		on := func(e *sqlview.Expr) bool {
			return slices.ContainsFunc(e.Leaves(), func(leaf *sqlview.Expr) bool { return leaf.Occurrence == passed })
		}
		var direct []sqlview.Edge
		for _, out := range short.joins[i] {
			for _, in := range short.joins[i-1] {
				if in.Match == sqlview.Equal && out.Match == sqlview.Equal && on(in.To) && on(out.From) &&
					in.To.Column == out.From.Column && sameKind(in.From, in.To) && sameKind(out.From, out.To) {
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

// print returns an expression over the walk's aliases. It adds what it takes from the first occurrence to first, if that is set.
func (w *walk) print(e *sqlview.Expr, first *[]*sqlview.Expr) string {
	return e.Print(func(leaf *sqlview.Expr) string {
		position := slices.Index(w.occurrences, leaf.Occurrence)
		if position == 0 && first != nil {
			*first = append(*first, leaf)
		}
		return leaf.SQL(fmt.Sprint("t", position))
	})
}

func (w *walk) joinSQL(first *[]*sqlview.Expr) string {
	var joins strings.Builder
	for i, join := range w.joins {
		var on []string
		for _, edge := range join {
			on = append(on, edge.SQL(w.print(edge.From, first), w.print(edge.To, first)))
		}
		fmt.Fprintf(&joins, "\nJOIN %s AS t%d ON %s", w.table(w.occurrences[i+1]).Name.SQL(), i+1, strings.Join(on, " AND "))
	}
	return joins.String()
}

// castTo gives an expression's SQL the text of a type.
func castTo(sql string, e *sqlview.Expr, typ schema.Type) string {
	if e.Column != nil && (e.Column.Type.BareSQL == typ.BareSQL || e.Column.Type.Integer() && typ.Integer()) {
		return sql
	}
	return sql + "::" + typ.SQL
}

// query returns the SQL that selects some outputs for each image.
func (w *walk) query(outputs []*sqlview.Expr, types []schema.Type) (string, []Input) {
	// strict has the operands of an expression, or of a join that NULL can meet.
	var imageExprs, strict []*sqlview.Expr
	selected := []string{"t0.quadfeed_image"}
	for i, e := range outputs {
		selected = append(selected, castTo(w.print(e, &imageExprs), e, types[i]))
		if e.Occurrence == sqlview.Several {
			w.print(e, &strict)
		}
	}
	for _, edge := range slices.Concat(w.joins...) {
		if edge.Match == sqlview.NotDistinct {
			w.print(edge.From, &strict)
			w.print(edge.To, &strict)
		}
	}
	joins := w.joinSQL(&imageExprs)
	image, inputs := imageSQL(w.table(w.occurrences[0]), imageExprs, strict)
	return fmt.Sprintf("SELECT %s\nFROM %s AS t0%s", strings.Join(selected, ", "), image, joins), inputs
}

// imageSQL returns a FROM item that stands for the images, with the columns that the expressions need.
func imageSQL(table *schema.Relation, exprs, strict []*sqlview.Expr) (string, []Input) {
	var used, computed []*schema.Column
	for _, e := range exprs {
		used = appendNew(used, e.Inputs...)
		if e.Column == nil || e.Column.Generated != "" || slices.Contains(strict, e) {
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
