package trigger

import (
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// pivot holds the groups whose subjects are the rows of one table. The values
// behind a subject are its key: equal subjects have equal keys, in every group.
type pivot struct {
	*rule.Pivot
	groups []*rule.Group
}

func findPivots(plan *rule.Plan, refused *refusals) (pivots []*pivot) {
	var others []*rule.Group
	for _, g := range plan.Groups {
		if g.WhyNotPreserving() != "" {
			others = append(others, g)
			continue
		}
		for _, c := range g.Pivot.Columns {
			if !c.Type.Comparable() || c.Type.Name == "time" || c.Type.Name == "timetz" {
				refused.add(g.Rules[0], fmt.Sprintf("its subject's column %s is of type %s, where = does not tell whether two values make the same term", c.Name, c.Type.SQL), useTheStream)
			}
		}
		if i := slices.IndexFunc(pivots, func(p *pivot) bool {
			return p.Table == g.Pivot.Table && slices.Equal(p.Columns, g.Pivot.Columns) && p.names(g)
		}); i >= 0 {
			pivots[i].groups = append(pivots[i].groups, g)
		} else {
			pivots = append(pivots, &pivot{g.Pivot, []*rule.Group{g}})
		}
	}
	// A link table that makes a pivot's subjects from its foreign key adds to that pivot's state.
	for _, g := range others {
		if i := slices.IndexFunc(pivots, func(p *pivot) bool { return g.Pivot != nil && p.names(g) }); i >= 0 {
			pivots[i].groups = append(pivots[i].groups, g)
		} else {
			refused.add(g.Rules[0], "it is not object-preserving: "+g.WhyNotPreserving(), useTheStream)
		}
	}
	return pivots
}

// names reports whether a group makes of each key the subject that the pivot does.
func (p *pivot) names(g *rule.Group) bool {
	a, b := p.groups[0].Subject, g.Subject
	return a.Map.Kind == b.Map.Kind && slices.Equal(a.Map.Template, b.Map.Template) && slices.Equal(a.Slots, b.Slots) &&
		slices.EqualFunc(p.Columns, g.Pivot.Columns, func(c, d *schema.Column) bool { return c == d || schema.Interchangeable(c, d) })
}

// keyTypes returns the types in which the keys of all groups fit.
func (p *pivot) keyTypes() (types []string) {
	for _, c := range p.Columns {
		switch {
		case c.Type.Integer():
			types = append(types, "bigint")
		case c.Type.Text():
			types = append(types, "text")
		default:
			types = append(types, c.Type.BareSQL)
		}
	}
	return types
}

// independentParts splits the groups so that no two parts can yield the same
// quad. The net form then need not evaluate a part that a statement left alone.
func (p *pivot) independentParts(base string) (parts [][]*rule.Group) {
	for _, g := range p.groups {
		var merged []*rule.Group
		parts = slices.DeleteFunc(parts, func(part []*rule.Group) bool {
			r, _ := overlap(part, []*rule.Group{g}, base)
			if r != nil {
				merged = append(merged, part...)
			}
			return r != nil
		})
		parts = append(parts, append(merged, g))
	}
	return parts
}
