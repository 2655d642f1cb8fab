package mappings

import (
	"cmp"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

// valuesByType are few, so that rows join, and hold values that are equal in SQL but differ as text.
var valuesByType = map[string][]string{
	"int2":        {"1", "2", "3"},
	"int4":        {"1", "2", "3", "4", "5"},
	"int8":        {"1", "2", "3", "4", "9000000000"},
	"text":        {"a", "A", "a ", "é/ü", "1"},
	"varchar":     {"a", "A", "a ", "1", "http://example.com/a"},
	"bpchar":      {"a", "A", "1"},
	"citext":      {"a", "A", "b", "B"},
	"numeric":     {"1", "1.0", "2.50", "3"},
	"float8":      {"0", "-0", "1.5", "NaN"},
	"bool":        {"t", "f"},
	"date":        {"2020-01-01", "2020-02-29", "1999-12-31"},
	"timestamp":   {"2020-01-01 00:00:00", "2020-02-29 10:11:12.5"},
	"timestamptz": {"2020-01-01 00:00:00+00", "2020-01-01 01:00:00+01", "2020-02-29 10:11:12.5-03:30"},
	"interval":    {"1 day", "24 hours", "1 month"},
	"uuid":        {"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "00000000-0000-0000-0000-000000000002"},
	"bytea":       {`\x`, `\x00ff`},
	"jsonb":       {`{"k": 1}`, `{"k": 2, "l": [1]}`, `[]`},
	"json":        {`{"k":1}`, `{ "k": 1 }`},
	"mood":        {"sad", "so so", "glad"},
	"_int4":       {"{}", "{1,2}", "{2,NULL,3}"},
	"_text":       {"{}", `{a,"b c"}`, `{"x\"y",NULL}`},
}

// mutator makes random changes to the tables of a mapping.
type mutator struct {
	*rand.Rand
	db     *pgtest.DB
	tables []*schema.Relation
	// values holds SQL expressions.
	values map[*schema.Column][]string
}

const defaultSeed = 1

func seed(t *testing.T) uint64 {
	n, err := strconv.ParseUint(cmp.Or(os.Getenv("QUADFEED_SEED"), strconv.Itoa(defaultSeed)), 10, 64)
	testenv.Must(t, err)
	return n
}

// newMutator takes a column's values from its rows, or else from valuesByType.
func newMutator(t *testing.T, db *pgtest.DB, mapping string) *mutator {
	t.Helper()
	source, compiled := feedtest.Compile(t, feedtest.Open(t, db.PrimaryURL), mapping, rule.Options{})
	source.DB.Close()
	m := &mutator{Rand: rand.New(rand.NewPCG(seed(t), 0)), db: db, values: map[*schema.Column][]string{}}
	for _, table := range compiled.Plan.Tables {
		if table.Kind == schema.MaterializedView {
			continue
		}
		for _, target := range append([]*schema.Relation{table}, table.Descendants...) {
			if target.Ancestors == nil { // A partition's rows go through its table, so that they move.
				m.add(t, target)
			}
		}
	}
	return m
}

func (m *mutator) add(t *testing.T, table *schema.Relation) {
	m.tables = append(m.tables, table)
	for _, c := range table.Columns {
		var values []string
		testenv.Must(t, m.db.QueryRow(fmt.Sprintf(`SELECT array(SELECT v FROM (SELECT DISTINCT %s::text FROM (SELECT * FROM %s LIMIT 200) r) d(v)
			WHERE v IS NOT NULL ORDER BY md5(v) LIMIT 12)`, schema.Quote(c.Name), table.Name.SQL())).Scan(&values))
		if len(values) == 0 {
			values = valuesByType[c.Type.Name]
		} else if c.Type.Integer() {
			values = append(values, "31001", "31002") // New keys.
		}
		for _, value := range values {
			m.values[c] = append(m.values[c], "'"+strings.ReplaceAll(value, "'", "''")+"'::"+c.Type.SQL)
		}
		if c.Name == "toasted" {
			for _, letter := range "xy" {
				m.values[c] = append(m.values[c], fmt.Sprintf("(SELECT string_agg(md5('%c' || n), '') FROM generate_series(1, 200) n)", letter))
			}
		}
		if !c.NotNull || len(values) == 0 {
			m.values[c] = append(m.values[c], "NULL")
		}
	}
}

func pick[T any](m *mutator, from []T) T { return from[m.IntN(len(from))] }

func writable(table *schema.Relation) []*schema.Column {
	return slices.DeleteFunc(slices.Clone(table.Columns), func(c *schema.Column) bool { return c.Generated != "" })
}

func (m *mutator) insert(table *schema.Relation) string {
	var names, values []string
	for _, c := range writable(table) {
		names, values = append(names, schema.Quote(c.Name)), append(values, pick(m, m.values[c]))
	}
	return fmt.Sprintf("INSERT INTO %s (%s) VALUES (%s)", table.Name.SQL(), strings.Join(names, ", "), strings.Join(values, ", "))
}

func (m *mutator) change() string {
	table := pick(m, m.tables)
	name := table.Name.SQL()
	// Rows are picked by their values, as their places depend on when pages are pruned.
	order := "r::text"
	if key := table.PrimaryKey(); key != nil {
		order = `"` + strings.Join(key, `", "`) + `"`
	}
	oneRow := fmt.Sprintf(` WHERE (tableoid, ctid) = (SELECT tableoid, ctid FROM %[1]s r ORDER BY %[2]s, 1
		OFFSET (SELECT %[3]d %% greatest(count(*), 1) FROM %[1]s) LIMIT 1)`, name, order, m.IntN(1<<20))
	switch n := m.IntN(10); {
	case n < 4:
		return m.insert(table)
	case n < 6:
		return "DELETE FROM " + name + oneRow
	}
	c := pick(m, writable(table))
	return fmt.Sprintf("UPDATE %s SET %s = %s%s", name, schema.Quote(c.Name), pick(m, m.values[c]), oneRow)
}

// commit runs statements as one transaction. Foreign keys are off, and a statement that breaks another constraint is left out.
func (m *mutator) commit(t *testing.T, statements []string) {
	t.Helper()
	sql := "SET LOCAL session_replication_role = replica;"
	for _, statement := range statements {
		sql += "DO $change$ BEGIN " + statement + "; EXCEPTION WHEN integrity_constraint_violation THEN END $change$;"
	}
	m.db.Exec(t, sql)
}

// fill tries to insert this many rows into each table.
func (m *mutator) fill(t *testing.T, rows int) {
	t.Helper()
	var statements []string
	for _, table := range m.tables {
		for range rows {
			statements = append(statements, m.insert(table))
		}
	}
	m.commit(t, statements)
}

// transact commits this many random changes at once.
func (m *mutator) transact(t *testing.T, changes int) {
	t.Helper()
	statements := make([]string, changes)
	for i := range statements {
		statements[i] = m.change()
	}
	m.commit(t, statements)
}
