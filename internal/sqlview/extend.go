package sqlview

import (
	"slices"

	pg "github.com/sqlc-dev/oliphant"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Addable is a table's column that the query could select too, and still give the same values in its own outputs.
type Addable struct {
	Origin *Expr
	// SQL names it in the query's select list.
	SQL string
}

// FirstOutput returns the offset in the parsed text at which the select list starts.
func (q Query) FirstOutput() int {
	if len(q.stmt.TargetList) == 0 {
		return 0
	}
	return int(q.stmt.TargetList[0].GetResTarget().GetLocation())
}

// addable lists what the FROM clause of the outermost SELECT offers under names that are sure.
func addable(stmt *pg.SelectStmt, from namespace, result row) (list []Addable) {
	// These may name outputs by number. And more outputs make DISTINCT merge fewer rows, which must not show.
	if len(stmt.GroupClause)+len(stmt.SortClause) > 0 || len(stmt.TargetList) == 0 ||
		len(stmt.DistinctClause) > 0 && (result.open || slices.ContainsFunc(result.fields, func(f field) bool { return !f.isExactColumn() })) {
		return nil
	}
	for _, item := range from.named {
		if item.name == "" || item.hasUnknownNames() || count(from.named, func(other namedRow) bool { return other.name == item.name }) > 1 {
			continue
		}
		for _, f := range item.fields {
			if f.isExactColumn() && !f.retyped && count(item.fields, func(other field) bool { return other.name == f.name }) == 1 {
				list = append(list, Addable{f.Origin, schema.Quote(item.name) + "." + schema.Quote(f.name)})
			}
		}
	}
	return list
}

func (f field) isExactColumn() bool {
	return f.usable() != nil && f.Origin.Column != nil && f.Origin.Column.Type.Exact() && !f.Origin.Column.LooseCollation
}

func count[T any](list []T, counts func(T) bool) (n int) {
	for _, item := range list {
		if counts(item) {
			n++
		}
	}
	return n
}
