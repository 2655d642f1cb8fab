package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Selection is a query over a source, which runs as a black box and is filtered from outside.
type Selection struct {
	SQL string
	// Columns has the source's column behind each column of the result.
	Columns []int
	Source  *Source
}

// Spread copies a result row into row, which is indexed like the source's columns.
func (s *Selection) Spread(row, result [][]byte) {
	for i, column := range s.Columns {
		row[column] = result[i]
	}
}

// Types returns the type of each column of the result.
func (s *Selection) Types() []schema.Type {
	types := make([]schema.Type, len(s.Columns))
	for i, column := range s.Columns {
		types[i] = s.Source.Columns[column].Type
	}
	return types
}

// ColumnsOf returns the columns that some rules of one source use.
func ColumnsOf(rules []*Rule) (columns []int) {
	for _, r := range rules {
		columns = appendNew(columns, r.Columns...)
	}
	slices.Sort(columns)
	return columns
}

// Select reads some columns of the source. With filter columns, it takes a text
// array for each, and returns the rows that match one position in all arrays.
// SQL's equality is looser than that of bindings, so it may return more.
func (s *Source) Select(columns, filter []int) *Selection {
	from := s.From
	mayFail := func(column int) bool { return s.Skeleton != nil && s.Skeleton.MayFailEarly(column) }
	if slices.ContainsFunc(filter, mayFail) {
		// OFFSET keeps PostgreSQL from moving conditions inward.
		from = fmt.Sprintf("(SELECT %s FROM %s AS q%s OFFSET 0)", s.list(appendNew(slices.Clone(columns), filter...)), from, s.where(filter, mayFail))
	}
	sql := "SELECT " + s.list(columns) + " FROM " + from + " AS q" + s.where(filter, func(int) bool { return false })
	return &Selection{SQL: sql, Columns: columns, Source: s}
}

func (s *Source) list(columns []int) string {
	selected := make([]string, len(columns))
	for i, column := range columns {
		selected[i] = "q." + schema.Quote(s.Columns[column].Name)
	}
	return strings.Join(selected, ", ")
}

// where returns the clause for the filter's columns but those to skip.
func (s *Source) where(filter []int, skip func(column int) bool) string {
	var conditions, values, arrays []string
	kept := len(slices.DeleteFunc(slices.Clone(filter), skip))
	for i, column := range filter {
		if skip(column) {
			continue
		}
		value, array := equatable("q", s.Columns[column], i+1)
		values, arrays = append(values, value), append(arrays, array)
		// Only conditions on constants reach into a subquery that groups or merges rows.
		if kept == 1 || s.Skeleton != nil && (s.Skeleton.Merges || !s.Skeleton.Monotone) {
			conditions = append(conditions, fmt.Sprintf("%s = ANY (%s)", value, array))
		}
	}
	if kept > 1 {
		conditions = append(conditions, fmt.Sprintf("(%s) IN (SELECT * FROM unnest(%s))", strings.Join(values, ", "), strings.Join(arrays, ", ")))
	}
	if kept == 0 {
		return ""
	}
	return "\nWHERE " + strings.Join(conditions, " AND ")
}

// equatable returns a column and an array parameter in forms that = accepts.
func equatable(alias string, c *schema.Column, parameter int) (value, array string) {
	value = alias + "." + schema.Quote(c.Name)
	const enum = 'E'
	switch {
	case !c.Type.Comparable():
		return "concat(" + value + ")", fmt.Sprintf("$%d::text[]", parameter)
	case c.Type.Integer():
		// A binding may come from a wider column that is joined to this one.
		return value, fmt.Sprintf("$%d::bigint[]", parameter)
	case c.Type.Category == enum:
		value += "::" + c.Type.BareSQL // A domain over an enum has no = of its own.
	}
	return value, fmt.Sprintf("$%d::%s[]", parameter, c.Type.BareSQL)
}

// KeySQL finds the primary key of a pivot row from the subject's columns, given as for Select.
// It is empty if the subject's columns already identify the row, or the table has no such key.
func (p *Pivot) KeySQL() string {
	key := p.Table.PrimaryKey()
	if key == nil || p.Table.UniqueOn(p.ColumnNames()) && slices.Contains(p.ColumnNames(), key[0]) {
		return ""
	}
	var selected, conditions []string
	for _, name := range key {
		selected = append(selected, "t."+schema.Quote(name))
	}
	for i, c := range p.Columns {
		value, array := equatable("t", c, i+1)
		conditions = append(conditions, fmt.Sprintf("%s = ANY (%s)", value, array))
	}
	return fmt.Sprintf("SELECT %s FROM %s AS t WHERE %s LIMIT 5", strings.Join(selected, ", "), p.Table.Name.SQL(), strings.Join(conditions, " AND "))
}
