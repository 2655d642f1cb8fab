package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// SelectMarked reads the rows under marks for some rules of one group. It takes a text array for each
// column of the subject, for as many keys of the via, which the rules must share, and if narrow for each column of their object.
//
// Where indexes lead to the rows, it probes for each mark in turn, and stops at one row if that tells all. The cost
// of a cell then does not grow with the rows behind it, nor, through a plan that reads whole tables, with the database.
func SelectMarked(rules []*Rule, viaKeys int, narrow bool) *Selection {
	first, columns := rules[0], ColumnsOf(rules)
	source, filter := first.Group.Source, slices.Concat(first.Group.Subject.Columns, first.Via.Columns[:viaKeys])
	for _, r := range rules {
		if columns = appendNew(columns, r.Via.Columns...); len(r.Via.Columns) > 0 {
			source = r.Group.Source.Keyed()
		}
	}
	if narrow {
		filter = append(filter, first.Object.Columns...)
	}
	if len(filter) == len(first.Group.Subject.Columns) && !first.joinsSubject || slices.ContainsFunc(rules, func(r *Rule) bool { return !r.canProbe(filter) }) {
		return source.Select(columns, filter)
	}
	return source.probe(columns, filter)
}

// SelectRange reads the rows of some rules of one group whose subject's key lies between the two values of an array, up to a number of rows.
// It returns nil unless the source is a table, with an index that has a row for each key, in order.
func SelectRange(rules []*Rule) *Selection {
	source, subject := rules[0].Group.Source, rules[0].Group.Subject
	if source.Table == nil || len(subject.Columns) != 1 || slices.ContainsFunc(rules, func(r *Rule) bool { return len(r.Via.Columns) > 0 }) {
		return nil
	}
	key := source.Columns[subject.Columns[0]]
	if names := []string{key.Name}; !key.Type.Verbatim() || !source.Table.UniqueOn(names) || source.Table.IndexedColumn(names, true) == "" {
		return nil
	}
	selection := source.Select(ColumnsOf(rules), nil)
	value, bounds := equatable("q", key, 1)
	selection.SQL += fmt.Sprintf("\nWHERE %s BETWEEN (%s)[1] AND (%[2]s)[2] LIMIT $2", value, bounds)
	return selection
}

// probe is like Select, but looks for each position of the arrays in turn.
func (s *Source) probe(columns, filter []int) *Selection {
	selection, stop := s.Select(columns, nil), "LIMIT 1"
	if slices.ContainsFunc(columns, func(column int) bool { return !slices.Contains(filter, column) }) {
		stop = "OFFSET 0" // It keeps the probes apart.
	}
	var arrays, keys, conditions []string
	for i, column := range filter {
		value, array := equatable("q", s.Columns[column], i+1)
		arrays, keys = append(arrays, array), append(keys, fmt.Sprint("quadfeed_key", i+1))
		conditions = append(conditions, value+" = quadfeed_cell."+keys[i])
	}
	selection.SQL = fmt.Sprintf("SELECT found.* FROM unnest(%s) AS quadfeed_cell(%s),\nLATERAL (%s WHERE %s %s) AS found",
		strings.Join(arrays, ", "), strings.Join(keys, ", "), selection.SQL, strings.Join(conditions, " AND "), stop)
	return selection
}

func (r *Rule) canProbe(filter []int) bool {
	source := r.Group.Source.Keyed()
	return r.Indexed && !slices.ContainsFunc(filter, func(column int) bool {
		return !source.Columns[column].Type.Exact() || source.Skeleton.MayFailEarly(column)
	}) && !slices.ContainsFunc(r.Routes, func(route *Route) bool {
		return slices.ContainsFunc(route.Reads, func(c *schema.Column) bool { return c.LooseCollation })
	})
}

func (r *Rule) followsIndexes() bool {
	skeleton := r.Group.Source.Skeleton
	plain := r.joinsSubject && !slices.ContainsFunc(r.Group.Subject.Columns, func(column int) bool {
		origin := skeleton.Branches[0].Outputs[column].Origin
		return origin == nil || origin.Column == nil
	})
	return skeleton.Monotone && !skeleton.Merges && (r.Group.Pivot != nil || plain) && !r.walksLoosely &&
		!slices.ContainsFunc(skeleton.Branches[0].Equalities().Edges, func(e sqlview.Edge) bool {
			return !sameKind(e.From, e.To)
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
