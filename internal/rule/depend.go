package rule

import (
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
	"github.com/quadfeed/quadfeed/internal/term"
)

// follow adds to the skeleton of a rule's source what its SQL depends on through types, casts and the
// bodies of functions. What has a version goes into the rule's. What has none is named as untraceable.
func (c *compiler) follow(r *Rule) {
	source := r.Group.Source
	skeleton := source.Skeleton
	untraceable := func(what string) { skeleton.Untraceable = appendNew(skeleton.Untraceable, what) }
	named := func(t schema.Type) {
		if t.NamesObjects {
			untraceable("type " + t.BareSQL + ", whose values print the names of other objects")
		}
	}
	for _, column := range r.Columns {
		named(source.Columns[column].Type)
	}
	// Earlier releases published such literals unchecked, so a feed of theirs must read them again.
	if name, _ := strings.CutPrefix(r.Object.Map.Datatype, rdf.XSD); term.Patterns[name] != "" || name == "dateTimeStamp" {
		skeleton.Versions = appendNew(skeleton.Versions, "checked "+name)
	}
	if slices.ContainsFunc(c.plan.Groups, func(g *Group) bool { return g.Source == source && g.Rules[0] != r }) {
		return // An earlier rule has followed the source.
	}
	for _, view := range skeleton.Views {
		if view.HiddenEquals != "" && !view.WalksMatch {
			untraceable("view " + view.Name.String() + ", which compares with an = of schema " + view.HiddenEquals + " that is not on the role's search_path")
		}
	}
	query, err := source.syntax()
	var uses schema.Uses
	if err == nil {
		uses, err = sqlview.UsesOf(query, skeleton)
	}
	var dependencies []schema.Dependency
	if err == nil {
		dependencies, err = c.catalog.Dependencies(uses)
	}
	if err != nil {
		c.err = err
		return
	}
	for _, t := range uses.Values {
		if t.Name != "regconfig" || !uses.TextSearch {
			named(t)
		}
	}
	for _, d := range dependencies {
		// The version of a column's type is in the rule's already.
		if d.Version != "" && !slices.ContainsFunc(uses.Values, func(t schema.Type) bool { return t.Version == d.Version }) {
			skeleton.Versions = appendNew(skeleton.Versions, d.Version)
		}
		if d.MayReadTables {
			untraceable(d.What + ", which may read tables")
		} else if d.Volatile {
			untraceable("volatile " + d.What)
		}
	}
}
