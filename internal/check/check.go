// Package check finds what is wrong with a mapping and its database, or will be slow, and how to mend it.
package check

import (
	"cmp"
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
	Rows
)

// Finding is one result of the checks.
type Finding struct {
	Severity Severity
	Topic    Topic
	Cause    string
	// Advice is a fix in words. SQL is one that a superuser can run on the primary.
	Advice, SQL string

	kind kind
	// rules counts those that it affects.
	rules int
}

func (f Finding) String() string {
	text := f.Severity.String() + ": " + f.Cause
	for _, fix := range []string{f.Advice, f.SQL} {
		if fix != "" {
			text += "\n    " + strings.ReplaceAll(fix, "\n", "\n    ")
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
	// Existing is the publication of that name, or nil if there is none.
	Existing *schema.Publication
	// Refreshes says that rules which change with no event are swept now and then.
	Refreshes bool
	// Large has the tables on which building an index would hold writes up for long.
	Large map[schema.Name]bool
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
		walLevel(in), privileges(in), unusable(in), identities(in), indexes(in), publication(in), sweeps(in), keptKeys(in.Plan), []Finding{shape(in.Plan)})
	slices.SortStableFunc(findings, func(a, b Finding) int { return cmp.Compare(a.Severity, b.Severity) })
	return findings
}

// Fixes returns the SQL that mends the findings, a statement a line.
// Writes queue behind a statement that waits for a table's lock, so it gives up soon. A concurrent build holds up none, and comes last.
func Fixes(findings []Finding) string {
	findings = slices.Clone(findings)
	slices.SortStableFunc(findings, func(a, b Finding) int { return cmp.Compare(a.Topic, b.Topic) })
	var sql, builds strings.Builder
	for _, f := range findings {
		for line := range strings.SplitSeq(f.SQL, "\n") {
			if strings.HasPrefix(line, createConcurrently) {
				builds.WriteString(line + "\n")
			} else if line != "" && (!strings.HasPrefix(line, "CREATE PUBLICATION") || !strings.Contains(sql.String(), line)) {
				sql.WriteString(line + "\n")
			}
		}
	}
	if text := sql.String(); strings.Contains(text, " TABLE ") || strings.Contains(text, "CREATE INDEX ") {
		return "SET lock_timeout = '1s';\n" + text + "RESET lock_timeout;\n" + builds.String()
	}
	return sql.String() + builds.String()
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
