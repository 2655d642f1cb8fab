package direct

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/usage"
)

// DefaultBase is the base IRI of the W3C's own examples.
const DefaultBase = "http://example.com/base/"

// CheckBase refuses a base against which Turtle, which resolves, and R2RML, which prepends, would make different IRIs.
func CheckBase(base string) error {
	if err := rdf.CheckIRI([]byte(base)); err != nil {
		return usage.Errorf("--base-iri %q: %v", base, err)
	}
	if !strings.HasSuffix(base, "/") || strings.HasSuffix(base, "//") || strings.ContainsAny(base, "?#") || strings.Contains(base, "/./") || strings.Contains(base, "/../") {
		return usage.Errorf("--base-iri %q must end in one /, with no ?, # or dot segment, as in %s", base, DefaultBase)
	}
	return nil
}

// Mapping returns the mapping, in Turtle, of the tables in some schemas, or in all if none is given.
func Mapping(ctx context.Context, db *replica.DB, schemas []string, base string) (string, error) {
	tables, err := readTables(ctx, db)
	if err != nil {
		return "", err
	}
	if tables, err = inSchemas(tables, schemas); err != nil {
		return "", err
	}
	w := &writer{mapped: map[int64]*table{}}
	var mapped []*table
	var leftOut []string
	for _, t := range tables {
		if !t.reads(t.PrimaryKey) {
			t.LeftOut = cmp.Or(t.LeftOut, "this role may not read its primary key")
		}
		if t.LeftOut != "" {
			leftOut = append(leftOut, oneLine(t.String())+": "+t.LeftOut)
			continue
		}
		mapped, w.mapped[t.OID] = append(mapped, t), t
		w.qualify = w.qualify || t.Schema != mapped[0].Schema
	}
	if len(mapped) == 0 {
		return "", errors.New(strings.Join(append([]string{"there is no table to map"}, leftOut[:min(len(leftOut), 10)]...), "\n  left out "))
	}
	w.printf(header, base)
	for _, t := range mapped {
		w.triplesMap(t)
	}
	if len(leftOut) > 0 {
		w.printf("\n# Left out:\n#   %s\n", strings.Join(leftOut, "\n#   "))
	}
	return w.String(), nil
}

const header = `# A first mapping, which follows the W3C Direct Mapping: a row is a resource,
# its table is its class, a column is a property, and a foreign key is a link.
#
# It publishes every column. Delete the lines of those that must stay private.
# Then put your own domain in @base, and your own vocabulary in rr:class and rr:predicate.

@base <%s> .
@prefix rr: <http://www.w3.org/ns/r2rml#> .
`

func inSchemas(tables []*table, schemas []string) ([]*table, error) {
	if len(schemas) == 0 {
		return tables, nil
	}
	var present []string
	for _, t := range tables {
		present = append(present, t.Schema)
	}
	present = slices.Compact(present)
	for _, name := range schemas {
		if !slices.Contains(present, name) {
			return nil, fmt.Errorf("--schema %q: there is no table in a schema of that name; those with tables are %q", name, present)
		}
	}
	return slices.DeleteFunc(tables, func(t *table) bool { return !slices.Contains(schemas, t.Schema) }), nil
}

func (t *table) reads(columns []string) bool {
	return !slices.ContainsFunc(columns, func(name string) bool { return slices.Contains(t.Forbidden, name) })
}

type writer struct {
	strings.Builder
	mapped map[int64]*table
	// qualify puts the schema in IRIs, as several are mapped.
	qualify bool
}

func (w *writer) printf(format string, args ...any) { fmt.Fprintf(&w.Builder, format, args...) }

// path is the table's IRI, relative to the base.
func (w *writer) path(t *table) string {
	if w.qualify {
		return segment(t.Schema) + "/" + segment(t.Name.Name)
	}
	return segment(t.Name.Name)
}

// triplesMap gives each property a line of its own, so that deleting a line leaves sound Turtle.
func (w *writer) triplesMap(t *table) {
	path := w.path(t)
	w.printf("\n")
	if t.Comment != "" {
		w.printf("# %s\n", oneLine(t.Comment))
	}
	template, termType, extra := w.subject(t)
	w.printf("<#%s> a rr:TriplesMap ;\n  rr:logicalTable [ %s ] ;\n", path, logicalTable(t, extra))
	w.printf("  rr:subjectMap [ rr:template %s ;%s rr:class <%s> ] ;\n", literal(template), termType, path)
	for _, name := range t.Columns {
		w.printf("  rr:predicateObjectMap [ rr:predicate <%s#%s> ; rr:objectMap [ rr:column %s ] ] ;\n", path, iriSafe(name), literal(identifier(name)))
	}
	for _, name := range t.Forbidden {
		w.printf("  # This role may not read %s.\n", oneLine(name))
	}
	slices.SortStableFunc(t.ForeignKeys, func(a, b foreignKey) int {
		return cmp.Or(slices.Compare(a.Columns, b.Columns), cmp.Compare(a.TargetName, b.TargetName))
	})
	for _, key := range t.ForeignKeys {
		w.link(t, key)
	}
	w.printf("  .\n")
}

// subject returns the subject's template and term type, and the output that the logical table must add for it.
func (w *writer) subject(t *table) (template, termType, extra string) {
	const blank = " rr:termType rr:BlankNode ;"
	key := func(columns ...string) string {
		parts := make([]string, len(columns))
		for i, name := range columns {
			parts[i] = iriSafe(name) + "=" + placeholder(name)
		}
		return w.path(t) + "/" + strings.Join(parts, ";")
	}
	switch {
	case t.PrimaryKey != nil:
		return key(t.PrimaryKey...), "", ""
	case t.Unique != "":
		w.printf("# With no primary key, a row is a blank node. Delete rr:termType to give it an IRI.\n")
		return key(t.Unique), blank, ""
	}
	w.printf("# With no key, a row is a blank node, known by its values. Equal rows are numbered, so a change reads the whole table.\n")
	name := "row_id"
	for slices.Contains(t.Columns, name) {
		name += "_"
	}
	row := "ROW(" + selectList(t.Columns) + ")::text"
	return key(name), blank, fmt.Sprintf("%[1]s || row_number() OVER (PARTITION BY %[1]s)::text AS %[2]s", row, name)
}

func logicalTable(t *table, extra string) string {
	if extra == "" && !t.Inherited {
		return "rr:tableName " + literal(identifier(t.Schema)+"."+identifier(t.Name.Name))
	}
	outputs, from := selectList(t.Columns), t.SQL()
	if outputs != "" && extra != "" {
		outputs += ", "
	}
	if t.Inherited {
		from = "ONLY " + from // Its heirs have triples maps of their own.
	}
	return "rr:sqlQuery " + literal("SELECT "+outputs+extra+" FROM "+from)
}

func selectList(columns []string) string {
	quoted := make([]string, len(columns))
	for i, name := range columns {
		quoted[i] = schema.Quote(name)
	}
	return strings.Join(quoted, ", ")
}

func (w *writer) link(t *table, key foreignKey) {
	target := w.mapped[key.Target]
	if target == nil || !t.reads(key.Columns) || !target.reads(key.TargetColumns) {
		w.printf("  # No link for %s: its key in %s is not mapped.\n", oneLine(strings.Join(key.Columns, ", ")), oneLine(key.TargetName))
		return
	}
	var names, joins []string
	for i, name := range key.Columns {
		names = append(names, iriSafe(name))
		joins = append(joins, fmt.Sprintf("[ rr:child %s ; rr:parent %s ]", literal(identifier(name)), literal(identifier(key.TargetColumns[i]))))
	}
	w.printf("  rr:predicateObjectMap [ rr:predicate <%s#ref-%s> ;\n    rr:objectMap [ rr:parentTriplesMap <#%s> ; rr:joinCondition %s ] ] ;\n",
		w.path(t), strings.Join(names, ";"), w.path(target), strings.Join(joins, ", "))
}
