package check

import (
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

func sweeps(in Input) (findings []Finding) {
	var noPath, lossy, untraceable tally[string]
	for _, r := range in.Plan.Rules {
		for _, route := range r.Routes {
			if route.NoPath != "" {
				noPath.add(fmt.Sprintf("%s: %s", route.Table.Name, route.NoPath), r)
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
	for _, why := range noPath.keys {
		findings = append(findings, Finding{Severity: Warning, Topic: Sweeps, Cause: fmt.Sprintf("%s will sweep on each change to %s", ruleList(noPath.rules[why]), why),
			Advice: "The result stays right, at the cost of reading the whole rule. To avoid that, make the subject from one table and join the others to it by equalities."})
	}
	for _, why := range lossy.keys {
		findings = append(findings, Finding{Severity: Warning, Topic: Sweeps, Cause: fmt.Sprintf("%s may sweep, as the way to the subject needs %s", ruleList(lossy.rules[why]), why),
			Advice: "Use quadfeed capture, or the settings from quadfeed connector."})
	}
	for _, what := range untraceable.keys {
		f := Finding{Severity: Warning, Topic: Sweeps, Cause: fmt.Sprintf("%s can change with no event, through %s", ruleList(untraceable.rules[what]), what),
			Advice: "Run workers with --refresh-every, or such changes are not published."}
		if in.Refreshes {
			f.Severity, f.Advice = Note, "--refresh-every sweeps for it."
		}
		findings = append(findings, f)
	}
	return findings
}

// whyLossy says why events may not settle a lookup's input, or is "".
func whyLossy(input rule.Input) string {
	c := input.Column
	switch {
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
				first = fmt.Sprintf("%s: %s", g.Rules[0], why)
			}
		}
	}
	if count == 0 {
		return Finding{Severity: Note, Topic: Shape, Cause: "the view is object-preserving: each rule's subjects match its pivot's rows one to one"}
	}
	return Finding{Severity: Note, Topic: Shape, Cause: fmt.Sprintf("the view is not object-preserving in %d of %d rules, first in %s", count, len(plan.Rules), first),
		Advice: "The stream handles that. Only triggers need an object-preserving view."}
}
