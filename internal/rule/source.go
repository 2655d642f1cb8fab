package rule

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
	"github.com/quadfeed/quadfeed/internal/suggest"
	"github.com/quadfeed/quadfeed/internal/term"
	"github.com/quadfeed/quadfeed/r2rml"
)

// resolveSources finds every logical table's columns, with one round trip for all the queries.
func (c *compiler) resolveSources(maps []*r2rml.TriplesMap) {
	var queries []string
	users := map[string][]*r2rml.TriplesMap{}
	for _, tm := range maps {
		if len(tm.Table.Name) > 0 {
			c.sources[tm] = c.tableSource(tm)
			continue
		}
		sql, err := sqlview.Trim(tm.Table.Query)
		if err != nil {
			c.problem(tm, tm.Table.Place, err.Error(), "")
			continue
		}
		if users[sql] == nil {
			queries = append(queries, sql)
		}
		users[sql] = append(users[sql], tm)
	}
	if c.err != nil {
		return
	}
	results, err := c.catalog.Describe(queries)
	if err != nil {
		c.err = err
		return
	}
	for i, sql := range queries {
		source := &Source{From: "(" + results[i].SQL + ")", Columns: results[i].Columns, syntax: func() (sqlview.Query, error) { return sqlview.Parse(results[i].SQL) }}
		for _, tm := range users[sql] {
			if refusal := results[i].Refusal; refusal != nil {
				c.problem(tm, tm.Table.Place, refusalCause(sql, refusal), c.refusalFix(refusal))
			} else {
				c.sources[tm] = source
			}
		}
	}
}

func refusalCause(sql string, refusal *schema.Refusal) string {
	cause := "PostgreSQL refuses the query: " + refusal.Message
	if runes := []rune(sql); refusal.Position > 0 && refusal.Position <= len(runes) {
		cause += fmt.Sprintf(" (line %d of the query)", 1+strings.Count(string(runes[:refusal.Position]), "\n"))
	}
	return cause
}

var quotedName = regexp.MustCompile(`"(.*)"`)

func (c *compiler) refusalFix(refusal *schema.Refusal) string {
	const undefinedTable, noPrivilege = "42P01", "42501"
	if refusal.Code == noPrivilege {
		return "Grant the role USAGE on the schema and SELECT on its tables."
	}
	if name := quotedName.FindStringSubmatch(refusal.Message); refusal.Code == undefinedTable && refusal.Hint == "" && name != nil {
		return c.nearestTable(name[1])
	}
	return refusal.Hint
}

func (c *compiler) nearestTable(name string) string {
	names, err := c.catalog.RelationNames()
	if err != nil {
		c.err = err
	}
	if nearest := suggest.Nearest(name, names); nearest != "" {
		return "Did you mean " + nearest + "?"
	}
	// The table may be in a schema that is not on the search path.
	for _, qualified := range names {
		if strings.HasSuffix(strings.ToLower(qualified), "."+strings.ToLower(name)) {
			return "Did you mean " + qualified + "?"
		}
	}
	return ""
}

func (c *compiler) tableSource(tm *r2rml.TriplesMap) *Source {
	parts := tm.Table.Name
	name := schema.Name{Name: parts[len(parts)-1].Folded()}
	if len(parts) > 1 {
		name.Schema = parts[len(parts)-2].Folded()
	}
	table, err := c.catalog.Relation(name)
	if err != nil {
		c.err = err
		return nil
	}
	if table == nil {
		c.problem(tm, tm.Table.Place, "there is no table or view "+name.SQL(), c.nearestTable(name.String()))
		return nil
	}
	return c.intern(&Source{From: table.Name.SQL(), Columns: table.Columns, Table: table, syntax: func() (sqlview.Query, error) { return sqlview.Table(table.Name), nil }})
}

func (c *compiler) intern(source *Source) *Source {
	if c.byFrom[source.From] == nil {
		c.byFrom[source.From] = source
	}
	return c.byFrom[source.From]
}

func (c *compiler) analyze(tm *r2rml.TriplesMap, source *Source) bool {
	if source.Skeleton != nil || c.options.WithoutPaths && !c.options.PivotGraphs {
		return true
	}
	query, err := source.syntax()
	if err == nil {
		if at := query.FirstOutput(); at > 0 {
			source.firstOutput = len("(") + at
		}
		source.Skeleton, err = sqlview.Analyze(query, len(source.Columns), failureRecorder{c.catalog, &c.err})
	}
	if err != nil {
		c.problem(tm, tm.Table.Place, err.Error(), "")
	}
	return err == nil
}

// failureRecorder keeps a catalog that cannot be asked apart from a query that is at fault.
type failureRecorder struct {
	schema.Catalog
	err *error
}

func record[T any](into *error, value T, err error) (T, error) {
	if err != nil {
		*into = err
	}
	return value, err
}

func (f failureRecorder) Relation(name schema.Name) (*schema.Relation, error) {
	relation, err := f.Catalog.Relation(name)
	return record(f.err, relation, err)
}

func (f failureRecorder) Routine(name schema.Name) (schema.Routine, error) {
	routine, err := f.Catalog.Routine(name)
	return record(f.err, routine, err)
}

func (f failureRecorder) Operator(name string) (schema.Routine, error) {
	routine, err := f.Catalog.Operator(name)
	return record(f.err, routine, err)
}

// columns resolves each reference of a term map. The source is nil if it has a fault of its own.
func (c *compiler) columns(tm *r2rml.TriplesMap, source *Source, m *r2rml.TermMap) (columns []int, ok bool) {
	if source == nil {
		return nil, false
	}
	if bound, ok := c.bound[m]; ok {
		return bound, true
	}
	for _, id := range term.Columns(m) {
		columns = append(columns, c.column(tm, source, id, m.Place))
	}
	return columns, !slices.Contains(columns, -1)
}

// column resolves a name, or reports it and returns -1. A table follows SQL's
// rules. On a query's result a name matches exactly first, then without case.
func (c *compiler) column(tm *r2rml.TriplesMap, source *Source, id r2rml.Identifier, place r2rml.Place) int {
	matching := func(same func(name string) bool) (found []int) {
		for i, column := range source.Columns {
			if same(column.Name) {
				found = append(found, i)
			}
		}
		return found
	}
	var found []int
	exact := source.Table == nil || tm.Table.ExactColumns
	what := "the query's result"
	if source.Table != nil {
		what = "table " + source.Table.Name.String()
	}
	if exact {
		found = matching(func(name string) bool { return name == id.Text })
	}
	if found == nil {
		found = matching(func(name string) bool { return name == id.Folded() })
	}
	if found == nil && exact && (source.Table == nil || !id.Quoted) {
		found = matching(func(name string) bool { return strings.EqualFold(name, id.Text) })
		if len(found) == 1 && id.Quoted {
			actual := schema.Quote(source.Columns[found[0]].Name)
			c.plan.Warnings = appendNew(c.plan.Warnings, r2rml.Problem{Place: place, TriplesMap: tm.Name,
				Cause: fmt.Sprintf("%s matches the query's column %s only if case is ignored", id, actual), Fix: "Write " + actual + "."})
		}
	}
	switch len(found) {
	case 1:
		return found[0]
	case 0:
		c.problem(tm, place, fmt.Sprintf("%s has no column %s", what, id), columnFix(id, columnNames(source.Columns)))
	default:
		c.problem(tm, place, fmt.Sprintf("%s has %d columns named %s", what, len(found), id), "Give each its own name with AS.")
	}
	return -1
}

func columnFix(id r2rml.Identifier, names []string) string {
	if nearest := suggest.Nearest(id.Text, names); nearest != "" {
		return "Did you mean " + schema.Quote(nearest) + "?"
	}
	const listed = 12
	if len(names) > listed {
		names = append(names[:listed], "...")
	}
	return "Its columns are: " + strings.Join(names, ", ") + "."
}
