package trigger

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/r2rml"
)

// The exported fields and methods here are for the templates in sql/.

func each[T any](items []T, separator string, text func(int, T) string) string {
	parts := make([]string, len(items))
	for i, item := range items {
		parts[i] = text(i, item)
	}
	return strings.Join(parts, separator)
}

// Image is the text of a row's kept columns, which tells apart all that a rule can.
func (t *table) Image(alias string) string { return image(alias, t.Kept) }

func image(alias string, columns []*schema.Column) string {
	return "ROW(" + each(columns, ", ", func(_ int, c *schema.Column) string { return alias + "." + schema.Quote(c.Name) }) + `)::text COLLATE "C"`
}

func collate(c *schema.Column) string {
	if c.Collation == "" {
		return ""
	}
	return " COLLATE " + c.Collation
}

// Fields declares the kept columns. They have no lengths, which may grow later.
func (t *table) Fields() string {
	return each(t.Kept, ", ", func(_ int, c *schema.Column) string { return schema.Quote(c.Name) + " " + c.Type.BareSQL + collate(c) })
}

// SameKey equates the primary keys of rows t and d. It is empty if there is none.
func (t *table) SameKey() string {
	key := slices.DeleteFunc(slices.Clone(t.PrimaryKey()), func(name string) bool { return !t.Column(name).Type.Comparable() })
	return each(key, " AND ", func(_ int, name string) string {
		return fmt.Sprintf("t.%[1]s::%[2]s = d.%[1]s", schema.Quote(name), t.Column(name).Type.BareSQL)
	})
}

// Indexed returns a kept column by which an index finds rows, or nil.
func (t *table) Indexed() *schema.Column {
	for _, c := range t.Kept {
		if c.Type.Comparable() && t.IndexedColumn([]string{c.Name}, true) != "" {
			return c
		}
	}
	return nil
}

// Family is the table and its descendants. A statement fires the triggers of the one that it names.
func (t *table) Family() []*schema.Relation { return family(t.Relation) }

// Partitioned reports whether partitions can be added to the table.
func (t *table) Partitioned() bool { return t.Kind == schema.PartitionedTable }

func (t *table) oldName() string { return fmt.Sprint("quadfeed_old_", t.Number) }

// oldState is a CTE for (R − I) ∪ D.
//
// Its form lets a join reach the table by an index. PostgreSQL passes join keys
// only to an arm with no WHERE clause, and only if it can scan the other arm for
// each key, which it cannot do with a bare function: hence the OFFSET.
func (t *table) oldState() string {
	outer := each(t.Columns, ", ", func(_ int, c *schema.Column) string {
		if slices.Contains(t.Kept, c) {
			return schema.Quote(c.Name)
		}
		if slices.Contains(t.virtual, c) {
			return fmt.Sprintf("(%s)::%s%s AS %s", c.Generated, c.Type.SQL, collate(c), schema.Quote(c.Name))
		}
		return "NULL::" + c.Type.BareSQL + " AS " + schema.Quote(c.Name)
	})
	kept := each(t.Kept, ", ", func(_ int, c *schema.Column) string {
		return fmt.Sprintf("%[1]s::%[2]s%[3]s AS %[1]s", schema.Quote(c.Name), c.Type.BareSQL, collate(c))
	})
	return fmt.Sprintf(`%[1]s AS NOT MATERIALIZED (
  SELECT %[2]s FROM (
    SELECT %[3]s, tableoid::text || ctid::text AS quadfeed_address FROM %[4]s
    UNION ALL (SELECT %[3]s, '' FROM unnest(quadfeed_deleted_%[5]d) OFFSET 0)
  ) AS r WHERE quadfeed_address <> ALL (quadfeed_inserted_%[5]d))`, t.oldName(), outer, kept, t.Name.SQL(), t.Number)
}

// part is some groups of one pivot, which are evaluated for the same keys.
type part struct {
	Title    string
	KeyTypes []string
	// Base is set if a key makes the same subject with it in front as without.
	Base    string
	Lookups []lookup
	Groups  []state
}

// lookup adds to the keys those that the changed rows of one table lead to.
type lookup struct {
	Table int
	SQL   string
}

// state gives a group's quads for the keys.
type state struct{ Tables, Now, Old string }

// Parts lists what a statement may have to evaluate.
func (w *writer) Parts() (parts []part) {
	for _, p := range w.pivots {
		sets := [][]*rule.Group{p.groups}
		if !w.WholePivots {
			sets = p.independentParts(w.base)
		}
		for _, groups := range sets {
			next := part{Title: fmt.Sprintf("Pivot %s: rules %s", p.Table.Name, rule.Numbers(rulesOf(groups))), KeyTypes: p.keyTypes()}
			if m := groups[0].Subject.Map; m.Kind == r2rml.IRI && m.Template == nil && p.Columns[0].Type.Text() {
				next.Base = w.base
			}
			next.Lookups = w.lookups(groups, next.KeyTypes)
			for _, g := range groups {
				tables, source, filter := w.tablesOf(g), w.sources[g.Source], keyFilter(g)
				numbers := "'{" + each(tables, ",", func(_ int, t *table) string { return fmt.Sprint(t.Number) }) + "}'"
				next.Groups = append(next.Groups, state{
					Tables: numbers,
					Now:    w.quads(g, source.now+filter, "CASE WHEN quadfeed_changed && "+numbers+" THEN 2 ELSE 3 END"),
					Old:    "WITH " + each(tables, ",\n", func(_ int, t *table) string { return t.oldState() }) + "\n" + w.quads(g, source.old+filter, "1"),
				})
			}
			parts = append(parts, next)
		}
	}
	return parts
}

// lookups walks from both images on the new state alone. Where that cuts an old
// row's path, a row nearer the pivot has changed too, and its own walk gets there.
func (w *writer) lookups(groups []*rule.Group, keyTypes []string) (lookups []lookup) {
	var routes []*rule.Route
	reads := map[*rule.Lookup][]*schema.Column{}
	for _, r := range rulesOf(groups) {
		for _, route := range r.Routes {
			if _, seen := reads[route.Wide]; !seen {
				routes = append(routes, route)
			}
			reads[route.Wide] = append(reads[route.Wide], route.Reads...)
		}
	}
	list := func(format string) string {
		return each(keyTypes, ", ", func(i int, typ string) string {
			return strings.NewReplacer("#", fmt.Sprint(i), "TYPE", typ).Replace(format)
		})
	}
	for _, route := range routes {
		t := w.table(route.Table)
		rows := fmt.Sprintf("SELECT * FROM unnest(quadfeed_delta_%d)", t.Number)
		read := slices.DeleteFunc(slices.Clone(t.Kept), func(c *schema.Column) bool { return !slices.Contains(reads[route.Wide], c) })
		if !w.WholePivots && len(read) < len(t.Kept) {
			// Two images that agree on all that these rules read cancel out.
			rows = fmt.Sprintf("SELECT * FROM (SELECT *, sum(quadfeed_count) OVER (PARTITION BY %s) AS quadfeed_net FROM unnest(quadfeed_delta_%d) AS d) AS d WHERE quadfeed_net <> 0", image("d", read), t.Number)
		}
		lookups = append(lookups, lookup{t.Number, fmt.Sprintf("SELECT %s\n%s INTO %s FROM (SELECT DISTINCT %s FROM (\n  %s\n) AS found(image, %s)) AS keys",
			label(route.Rule), list("quadfeed_key_# || array_agg(k#)"), list("quadfeed_key_#"), list("k#::TYPE"), indent(2, route.Wide.Over(rows)), list("k#"))})
	}
	return lookups
}

func keyFilter(g *rule.Group) string {
	value := func(_ int, index int) string {
		c := g.Source.Columns[index]
		if c.Type.Category == 'E' {
			return "q." + schema.Quote(c.Name) + "::" + c.Type.BareSQL // A domain over an enum has no = of its own.
		}
		return "q." + schema.Quote(c.Name)
	}
	columns := g.Subject.Columns
	// Only a condition on constants reaches into a subquery that groups rows.
	filter := fmt.Sprintf("\nWHERE %s = ANY (quadfeed_key_0)", value(0, columns[0]))
	if len(columns) > 1 {
		filter += fmt.Sprintf(" AND (%s) IN (SELECT * FROM unnest(%s))", each(columns, ", ", value), each(columns, ", ", func(i, _ int) string { return fmt.Sprint("quadfeed_key_", i) }))
	}
	return filter
}

// View gives the queries for the whole view.
func (w *writer) View() (queries []string) {
	for _, g := range w.Plan.Groups {
		queries = append(queries, w.quads(g, w.sources[g.Source].now, "2"))
	}
	return queries
}

// label marks a statement, so that an error in it can name the rule.
func label(r *rule.Rule) string { return fmt.Sprintf("/* rule %d */", r.Number) }

// quads returns a query for rows of the type "made". Each OFFSET keeps a term from being made twice.
func (w *writer) quads(g *rule.Group, from, states string) string {
	var numbers, lines []string
	for _, r := range g.Rules {
		graphs := []string{"''"}
		if len(r.Graphs) > 0 {
			graphs = nil
		}
		for _, graph := range r.Graphs {
			graphs = append(graphs, w.term(graph))
		}
		for _, predicate := range r.Predicates {
			for _, graph := range graphs {
				numbers = append(numbers, fmt.Sprint(r.Number))
				lines = append(lines, fmt.Sprintf("%squad(q.subject, %s, %s, %s, %s)", w.prefix, w.term(predicate), w.term(r.Object), graph, literal(r.DefaultGraph)))
			}
		}
	}
	columns := each(rule.ColumnsOf(g.Rules), ", ", func(_, index int) string {
		return fmt.Sprintf("q.%s AS c%d", schema.Quote(g.Source.Columns[index].Name), index)
	})
	row := literal("table "+g.Pivot.Table.Name.String()) + each(g.Subject.Columns, "", func(i, index int) string {
		return fmt.Sprintf(" || %s || to_json(left(concat(%s), 200))::text", literal(", "+g.Pivot.Columns[i].Name+" = "), column(index))
	})
	return fmt.Sprintf(`SELECT %s made.rule, CASE WHEN made.line ^@ '!' THEN %s ELSE q.subject END COLLATE "C", made.line, %s
FROM (SELECT q.*, %s AS subject FROM (SELECT %s
FROM %s) AS q OFFSET 0) AS q,
  unnest(ARRAY[%s], ARRAY[
    %s
  ]) AS made(rule, line)
WHERE made.line IS NOT NULL`, label(g.Rules[0]), row, states, w.term(g.Subject), columns, from, strings.Join(numbers, ", "), strings.Join(lines, ",\n    "))
}

// Full reports whether changesets hold unchanged quads too.
func (w *writer) Full() bool { return w.Form == changeset.Full }
