package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Scan lists every subject binding that some rules may have, and perhaps more.
// Rules with one pivot and subject share a scan, so that a sweep renders each
// subject once and not once per rule.
type Scan struct {
	Rules   []*Rule
	Subject *Term
	// Table and Key are set if the scan can be cut into ranges of an indexed column.
	// The column is one of the subject's, so a row that moves between ranges is marked by its event.
	Table *schema.Relation
	Key   *schema.Column

	sql string
}

// Scans covers the rules. The result depends only on them and their order.
func Scans(rules []*Rule) (scans []*Scan) {
	known := map[[2]string]*Scan{}
	for _, r := range rules {
		scan := newScan(r)
		key := [2]string{scan.sql, scan.Subject.key}
		if known[key] == nil {
			known[key], scans = scan, append(scans, scan)
		}
		known[key].Rules = append(known[key].Rules, r)
	}
	return scans
}

func newScan(r *Rule) *Scan {
	g := r.Group
	scan := &Scan{Subject: g.Subject}
	switch {
	case len(g.Subject.Columns) == 0:
		scan.sql = "SELECT"
	case g.Pivot == nil:
		scan.sql = g.Source.Select(g.Subject.Columns, nil).SQL + r.subjectsSQL()
	default:
		var selected []string
		for _, c := range g.Pivot.Columns {
			selected = append(selected, "q."+schema.Quote(c.Name))
		}
		table := g.Pivot.Table
		scan.sql = fmt.Sprintf("SELECT %s FROM %s AS q", strings.Join(selected, ", "), table.Name.SQL())
		if key := table.Column(table.IndexedColumn(g.Pivot.ColumnNames(), true)); key != nil && key.Type.Exact() && key.Type.Category != 'E' {
			scan.Table, scan.Key = table, key
		}
	}
	return scan
}

// Range returns the query for keys in [from, to), with its parameters. A nil bound is open.
func (s *Scan) Range(from, to *string) (sql string, parameters [][]byte) {
	sql = s.sql
	conjunction := " WHERE "
	for i, bound := range []*string{from, to} {
		if bound != nil {
			parameters = append(parameters, []byte(*bound))
			sql += fmt.Sprintf("%sq.%s %s $%d::%s", conjunction, schema.Quote(s.Key.Name), []string{">=", "<"}[i], len(parameters), s.Key.Type.BareSQL)
			conjunction = " AND "
		}
	}
	return sql, parameters
}

// BoundsSQL returns a query for at most parts-1 rising keys that cut the table
// into ranges of like size, judged from a sample of this percentage of its pages.
func (s *Scan) BoundsSQL(parts int, percent float64) string {
	return fmt.Sprintf(`SELECT DISTINCT key FROM (
SELECT key, part, lag(part) OVER (ORDER BY key, part) AS previous FROM (
SELECT key, ntile(%d) OVER (ORDER BY key) AS part FROM (
SELECT %s AS key FROM %s TABLESAMPLE SYSTEM (%f)) AS sample WHERE key IS NOT NULL) AS parts) AS steps
WHERE part > previous ORDER BY key`, parts, schema.Quote(s.Key.Name), s.Table.Name.SQL(), percent)
}

// CanSample reports whether BoundsSQL can run: a foreign partition has no pages to sample.
func (s *Scan) CanSample() bool {
	return !slices.ContainsFunc(s.Table.Stores(), func(store *schema.Relation) bool { return store.Kind == schema.ForeignTable })
}
