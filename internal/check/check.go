// Package check finds what is wrong with a mapping and its database, or will be slow, and how to mend it.
package check

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Severity orders findings, the gravest first.
type Severity int

const (
	// Error keeps the view from being published.
	Error Severity = iota
	// Warning costs time, or needs a flag.
	Warning
	// Note is for information.
	Note
)

func (s Severity) String() string { return [...]string{"error", "warning", "note"}[s] }

// Topic is what a finding is about. Fixes are applied in this order, so that a table is published only once it has an identity.
type Topic int

// The topics.
const (
	Mapping Topic = iota
	Server
	Privileges
	NoIdentity
	Identity
	Indexes
	Publication
	Sweeps
	Shape
)

// Finding is one result of the checks.
type Finding struct {
	Severity Severity
	Topic    Topic
	Cause    string
	// Advice is a fix in words. SQL is one that a superuser can run on the primary.
	Advice, SQL string
}

func (f Finding) String() string {
	text := f.Severity.String() + ": " + f.Cause
	for _, fix := range []string{f.Advice, f.SQL} {
		if fix != "" {
			text += "\n    " + fix
		}
	}
	return text
}

// Input is what the checks look at.
type Input struct {
	Plan *rule.Plan
	// Server is the one that lookups read. Primary is nil if only a standby is known.
	Server  replica.Server
	Primary *replica.Server
	// Publication is the one to create if no table is published.
	Publication string
	// Refreshes says that rules which change with no event are swept now and then.
	Refreshes bool
}

// Problems turns faults of a mapping into findings.
func Problems(severity Severity, problems r2rml.Problems) (findings []Finding) {
	for _, p := range problems {
		advice := p.Fix
		p.Fix = ""
		findings = append(findings, Finding{Severity: severity, Topic: Mapping, Cause: p.Error(), Advice: advice})
	}
	return findings
}

// Run makes every check of a plan.
func Run(in Input) []Finding {
	findings := slices.Concat(Problems(Warning, in.Plan.Mapping.Warnings), Problems(Warning, in.Plan.Warnings),
		walLevel(in), privileges(in), identities(in.Plan), indexes(in.Plan), publication(in), sweeps(in), []Finding{shape(in.Plan)})
	slices.SortStableFunc(findings, func(a, b Finding) int { return cmp.Compare(a.Severity, b.Severity) })
	return findings
}

// Fixes returns the SQL that mends the findings, a statement a line.
func Fixes(findings []Finding) string {
	findings = slices.Clone(findings)
	slices.SortStableFunc(findings, func(a, b Finding) int { return cmp.Compare(a.Topic, b.Topic) })
	var sql strings.Builder
	for _, f := range findings {
		if f.SQL != "" {
			sql.WriteString(f.SQL + "\n")
		}
	}
	return sql.String()
}

// ruleList names a few rules, and counts the rest.
func ruleList(rules []*rule.Rule) string {
	const named = 8
	switch {
	case len(rules) == 1:
		return rules[0].String()
	case len(rules) <= named:
		return "rules " + rule.Numbers(rules)
	}
	return fmt.Sprintf("rules %s and %d more", rule.Numbers(rules[:named]), len(rules)-named)
}

// tally collects the rules behind each key, in the order in which the keys first come.
type tally[K comparable] struct {
	keys  []K
	rules map[K][]*rule.Rule
}

func (t *tally[K]) add(key K, r *rule.Rule) {
	if t.rules == nil {
		t.rules = map[K][]*rule.Rule{}
	}
	known := t.rules[key]
	if known == nil {
		t.keys = append(t.keys, key)
	}
	if len(known) == 0 || known[len(known)-1] != r {
		t.rules[key] = append(known, r)
	}
}

func stores(plan *rule.Plan) (all []*schema.Relation) {
	for _, table := range plan.Tables {
		for _, store := range table.Stores() {
			if store.MakesEvents() && !slices.Contains(all, store) {
				all = append(all, store)
			}
		}
	}
	return all
}
