package check

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

func sweeps(in Input) (findings []Finding) {
	var pathless, lossy, untraceable tally[string]
	for _, r := range in.Plan.Rules {
		for _, route := range r.Routes {
			if route.NoPath != "" {
				pathless.add(fmt.Sprintf("%s: %s", route.Table.Name, strings.ReplaceAll(route.NoPath, "the pivot", "the table that makes the subject")), r)
				continue
			}
			for _, input := range route.Before[len(route.Before)-1].Inputs {
				if why := whyLossy(input); why != "" {
					lossy.add(fmt.Sprintf("%s.%s, %s", route.Table.Name, input.Column.Name, why), r)
				}
			}
		}
		for _, what := range r.Group.Source.Skeleton.Untraceable {
			untraceable.add(what, r)
		}
	}
	for _, why := range pathless.keys {
		findings = append(findings, Finding{Severity: Warning, Topic: Sweeps, kind: noPath, rules: len(pathless.rules[why]), Cause: fmt.Sprintf("%s will be read again in full on each change to %s", mapList(pathless.rules[why]), why),
			Advice: "The result stays right, at the cost of reading the whole rule. To avoid that, make the subject from one table and join the others to it by equalities."})
	}
	for _, why := range lossy.keys {
		findings = append(findings, Finding{Severity: Warning, Topic: Sweeps, kind: unsettled, rules: len(lossy.rules[why]), Cause: fmt.Sprintf("%s may be read again in full, as the way to the subject needs %s", mapList(lossy.rules[why]), why),
			Advice: "Where Debezium's settings are the cause, use quadfeed capture, or the settings from quadfeed connector."})
	}
	for _, what := range untraceable.keys {
		f := Finding{Severity: Warning, Topic: Sweeps, kind: noEvent, Cause: fmt.Sprintf("%s can change with no event, through %s", mapList(untraceable.rules[what]), what),
			Advice: "Run workers with --refresh-every, or such changes are not published."}
		if in.Refreshes {
			f.Severity, f.Advice = Note, "--refresh-every reads it again."
		}
		findings = append(findings, f)
	}
	return findings
}

// whyLossy says why events may not settle a lookup's input, or is "".
func whyLossy(input rule.Input) string {
	c := input.Column
	switch {
	case c.Opaque:
		return "a generated column that quadfeed cannot compute, and that only its own capture on PostgreSQL 18 or later sends"
	case input.Computed && c.Type.Name == "numeric" && c.Type.Modifier < 0:
		return "a numeric with no scale inside an expression, whose trailing zeros events may drop"
	case input.Computed && c.HasDefault && !c.NotNull:
		return "a nullable column with a default inside an expression, which Debezium's default settings send in place of NULL"
	case lossyType(c.Type):
		return "whose type " + c.Type.SQL + " some Debezium settings do not carry exactly"
	}
	return ""
}

func lossyType(t schema.Type) bool {
	return !t.Verbatim() && t.Category != 'E' && !slices.Contains([]string{"bool", "bpchar", "citext", "date", "timestamp", "timestamptz", "time", "float4", "float8", "inet"}, t.Name)
}

func shape(plan *rule.Plan) Finding {
	var first string
	count := 0
	for _, g := range plan.Groups {
		if why := g.WhyNotPreserving(); why != "" {
			if count += len(g.Rules); first == "" {
				first = fmt.Sprintf("%s: %s", g.Rules[0].TriplesMap, why)
			}
		}
	}
	if count == 0 {
		return Finding{Severity: Note, Topic: Shape, Cause: "the view is object-preserving: each rule's subjects match the rows of one table one to one"}
	}
	return Finding{Severity: Note, Topic: Shape, Cause: fmt.Sprintf("the view is not object-preserving in %d of %d rules, first in %s", count, len(plan.Rules), first),
		Advice: "The stream handles that. Only triggers need an object-preserving view."}
}
