package store

import (
	"testing"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestGraphsOf(t *testing.T) {
	in := func(m r2rml.TermMap) *rule.Rule { return &rule.Rule{Graphs: []*rule.Term{{Map: &m}}} }
	column := []r2rml.Identifier{{}}
	plan := &rule.Plan{Rules: []*rule.Rule{
		in(r2rml.TermMap{Constant: r2rml.Term{Kind: r2rml.IRI, Value: "x:constant"}}),
		in(r2rml.TermMap{Template: []string{"http://e.com/g/", ""}, Columns: column}),
		in(r2rml.TermMap{Template: []string{"", ""}, Columns: column}),
		in(r2rml.TermMap{Columns: column}),
		{DefaultGraph: "<x:pivot>"},
	}}
	mapped := GraphsOf(plan)
	for graph, want := range map[string]bool{
		"x:constant": true, "x:pivot": true, "http://e.com/g/a%2Fb": true, "http://e.com/g/é": true,
		"": false, "x:other": false, "http://e.com/g/a/b": false, "http://eXcom/g/a": false,
	} {
		if mapped(graph) != want {
			t.Errorf("%q: want %v", graph, want)
		}
	}
	if plan.Rules = append(plan.Rules, &rule.Rule{}); !GraphsOf(plan)("") {
		t.Error("a rule with no graph writes to the default graph")
	}
}
