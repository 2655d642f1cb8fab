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
	source := r.Group.Source
	for _, column := range r.Columns {
		if !slices.Contains(filter, column) || !source.Columns[column].Type.Exact() || source.Skeleton.MayFailEarly(column) {
			return false
		}
	}
	return r.Indexed && !slices.ContainsFunc(r.Routes, func(route *Route) bool {
		return slices.ContainsFunc(route.Reads, func(c *schema.Column) bool { return c.LooseCollation })
	})
}

func (r *Rule) followsIndexes() bool {
	skeleton := r.Group.Source.Skeleton
	return skeleton.Monotone && !skeleton.Merges && r.Group.Pivot != nil &&
		!slices.ContainsFunc(skeleton.Branches[0].Edges, func(e sqlview.Edge) bool {
			from, to := e.From.Column, e.To.Column
			return from == nil || to == nil || !schema.Interchangeable(from, to) || from.Collation != to.Collation
		}) &&
		!slices.ContainsFunc(r.Routes, func(route *Route) bool { return route.NoPath != "" }) &&
		!slices.ContainsFunc(r.Accesses, func(a Access) bool { return !a.served() })
}

// served reports whether an index finds just the rows that an access is after, and not a large part of the table with them.
func (a Access) served() bool {
	return !slices.ContainsFunc(a.Table.Stores(), func(store *schema.Relation) bool {
		return !store.UniqueOn(a.Columns) && !slices.ContainsFunc(store.Indexes, func(index schema.Index) bool {
			leading := index.Columns[:min(len(index.Columns), len(a.Columns))]
			return !slices.ContainsFunc(a.Columns, func(c string) bool { return !slices.Contains(leading, c) })
		})
	})
}

// markIndexed sets Indexed on the rule and its lookups, once it has its routes.
func (r *Rule) markIndexed() {
	if r.Indexed = r.followsIndexes(); !r.Indexed {
		return
	}
	for _, route := range r.Routes {
		for _, l := range slices.Concat(route.Before, route.After) {
			l.Indexed = true
		}
	}
}
