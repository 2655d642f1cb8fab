package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/r2rml/schema"
	"github.com/quadfeed/quadfeed/internal/r2rml/sqlview"
)

// SelectCells reads the rows of some cells. It takes a text array for each column of the subject, then of the object.
//
// Where any one row of a cell tells all, and indexes lead to it, it probes for
// one row of each. The cost of a cell then does not grow with the rows behind
// it, nor, through a plan that reads whole tables, with the database.
func (r *Rule) SelectCells() *Selection {
	source, filter := r.Group.Source, slices.Concat(r.Group.Subject.Columns, r.Object.Columns)
	if !r.canProbe(filter) {
		return source.Select(ColumnsOf([]*Rule{r}), filter)
	}
	selection := source.Select(ColumnsOf([]*Rule{r}), nil)
	var arrays, keys, conditions []string
	for i, column := range filter {
		value, array := equatable("q", source.Columns[column], i+1)
		arrays, keys = append(arrays, array), append(keys, fmt.Sprint("quadfeed_key", i+1))
		conditions = append(conditions, value+" = quadfeed_cell."+keys[i])
	}
	selection.SQL = fmt.Sprintf("SELECT found.* FROM unnest(%s) AS quadfeed_cell(%s),\nLATERAL (%s WHERE %s LIMIT 1) AS found",
		strings.Join(arrays, ", "), strings.Join(keys, ", "), selection.SQL, strings.Join(conditions, " AND "))
	return selection
}

func (r *Rule) canProbe(filter []int) bool {
	skeleton := r.Group.Source.Skeleton
	if !skeleton.Monotone || skeleton.Merges || r.Group.Pivot == nil {
		return false
	}
	for _, column := range r.Columns {
		if !slices.Contains(filter, column) || !r.Group.Source.Columns[column].Type.Exact() {
			return false
		}
	}
	for _, route := range r.Routes {
		if route.NoPath != "" || slices.ContainsFunc(route.Reads, func(c *schema.Column) bool { return c.LooseCollation }) {
			return false
		}
	}
	plainJoins := !slices.ContainsFunc(skeleton.Branches[0].Edges, func(e sqlview.Edge) bool { return e.From.Column == nil })
	return plainJoins && !slices.ContainsFunc(r.Accesses, func(a Access) bool { return a.Table.IndexedColumn(a.Columns, false) == "" })
}
