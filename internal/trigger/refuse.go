package trigger

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/r2rml"
)

type refusals []r2rml.Problem

const useTheStream = "The stream (quadfeed run) has no such limit."

func (rs *refusals) add(r *rule.Rule, reason, fix string) {
	problem := r2rml.Problem{Place: r.Place, TriplesMap: r.TriplesMap, Cause: fmt.Sprintf("triggers cannot keep rule %d right: %s", r.Number, reason), Fix: fix}
	if !slices.Contains(*rs, problem) {
		*rs = append(*rs, problem)
	}
}

// check refuses a group that can change with no trigger firing, or with no way to tell for which pivots.
func (rs *refusals) check(g *rule.Group, parents map[*schema.Relation]string) {
	first := g.Rules[0]
	for _, what := range g.Source.Skeleton.Untraceable {
		rs.add(first, "no trigger tells of a change through "+what, "")
	}
	for _, view := range g.Source.Skeleton.Views {
		if view.HiddenEquals != "" && view.WalksMatch {
			rs.add(first, fmt.Sprintf("view %s may join by an = of schema %s, which is not on the role's search_path", view.Name, view.HiddenEquals), "Add that schema to it.")
		}
	}
	for _, route := range first.Routes {
		name := route.Table.Name
		switch {
		case route.NoPath != "" && g.Pivot != nil:
			rs.add(first, fmt.Sprintf("a change to %s leads to no subject: %s", name, route.NoPath), useTheStream)
		case parents[route.Table] != "":
			rs.add(first, fmt.Sprintf("a statement on %s can change rows of %s and fire none of its triggers", parents[route.Table], name), "Map the topmost table, with a WHERE clause.")
		case slices.ContainsFunc(route.Reads, func(c *schema.Column) bool { return c.Opaque && c.Generation == schema.Virtual }):
			rs.add(first, fmt.Sprintf("it reads a virtual generated column of %s whose old value cannot be computed", name), useTheStream)
		case route.Table.RowSecurity:
			rs.add(first, fmt.Sprintf("row security hides rows of %s from this role", name), "Use the table's owner, or a role with BYPASSRLS.")
		}
	}
	for _, r := range g.Rules {
		for _, t := range slices.Concat([]*rule.Term{g.Subject, r.Object}, r.Predicates, r.Graphs) {
			if strings.Contains(strings.Join(t.Map.Template, ""), "\x00") {
				rs.add(r, "a template holds U+0000, which PostgreSQL's text cannot", "")
			}
		}
	}
}

// checkOverlaps refuses two pivots that can yield one quad: when either drops
// it, a trigger cannot know that the other still holds it.
func (rs *refusals) checkOverlaps(pivots []*pivot, base string, pivotGraphs bool) {
	for i, a := range pivots {
		for _, b := range pivots[:i] {
			if !mayEqual(shapeOf(a.groups[0].Subject, base), shapeOf(b.groups[0].Subject, base)) {
				continue
			}
			r, other := overlap(a.groups, b.groups, base)
			if r == nil {
				continue
			}
			fix := "Give the two their own rr:graph, or subjects that cannot be equal."
			if !pivotGraphs && r.Group.Pivot.Table != other.Group.Pivot.Table && (len(r.Graphs) == 0 || len(other.Graphs) == 0) {
				fix = "Use --graphs pivot, which gives each table that makes subjects a graph of its own."
			}
			rs.add(r, fmt.Sprintf("its pivot %s and the pivot %s of %s can yield the same quad in one graph", r.Group.Pivot.Table.Name, other.Group.Pivot.Table.Name, other), fix)
		}
	}
}
