package store

import (
	"regexp"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/r2rml"
)

// iriSafe matches what a template makes of a column's value.
const iriSafe = `(?:[A-Za-z0-9._~%-]|[^\x00-\x7F])*`

// GraphsOf returns FollowOptions.Graphs for a mapping: its constant graphs, and those that its templates can make.
// A graph that comes whole from a column could be anybody's, so it counts only while it is in the published graph.
func GraphsOf(plan *rule.Plan) func(iri string) bool {
	constants, templates := map[string]bool{}, map[string]*regexp.Regexp{}
	for _, r := range plan.Rules {
		defaultGraph := strings.Trim(r.DefaultGraph, "<>")
		if len(r.Graphs) == 0 {
			constants[defaultGraph] = true
		}
		for _, graph := range r.Graphs {
			switch m := graph.Map; {
			case m.Constant.Value == r2rml.DefaultGraph:
				constants[defaultGraph] = true
			case m.Constant.Kind != 0:
				constants[m.Constant.Value] = true
			case m.Template != nil:
				fixed := make([]string, len(m.Template))
				for i, part := range m.Template {
					fixed[i] = regexp.QuoteMeta(part)
				}
				pattern := "^" + strings.Join(fixed, iriSafe) + "$"
				if compiled, err := regexp.Compile(pattern); err == nil {
					templates[pattern] = compiled
				}
			}
		}
	}
	return func(iri string) bool {
		for _, template := range templates {
			if iri != "" && template.MatchString(iri) {
				return true
			}
		}
		return constants[iri]
	}
}
