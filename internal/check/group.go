package check

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rule"
)

// kind is a cause that many findings can share. The worst comes first.
type kind int

const (
	alone kind = iota
	unpublishable
	unreadable
	unsentGenerated
	noEvent
	badRows
	noPath
	oldValues
	noIndex
	unsettled
)

var headings = map[kind]string{
	unpublishable:   "%d tables cannot be published as they are",
	unreadable:      "%d tables or views cannot be read",
	unsentGenerated: "%d tables need their generated columns published",
	noEvent:         "quads can go stale in %d ways that make no event",
	badRows:         "%d triples maps make invalid terms of the rows that were tried",
	noPath:          "%d kinds of change have whole triples maps read again",
	oldValues:       "the events of %d tables lack old values",
	noIndex:         "%d lookups have no index",
	unsettled:       "events may leave doubt about %d columns that lead to subjects",
}

// Group makes one finding of those that share a cause, with a line for each. It puts the worst first.
func Group(findings []Finding) (grouped []Finding) {
	findings = slices.Clone(findings)
	slices.SortStableFunc(findings, func(a, b Finding) int {
		return cmp.Or(cmp.Compare(a.Severity, b.Severity), cmp.Compare(a.kind, b.kind), cmp.Compare(b.rules, a.rules))
	})
	for len(findings) > 0 {
		f, n := findings[0], 1
		for f.kind != alone && n < len(findings) && findings[n].kind == f.kind && findings[n].Severity == f.Severity {
			n++
		}
		if n > 1 {
			var advice, sql []string
			f.Cause = fmt.Sprintf(headings[f.kind], n) + ":"
			for _, one := range findings[:n] {
				f.Cause += "\n  - " + one.Cause
				if one.Advice != "" && !slices.Contains(advice, one.Advice) {
					advice = append(advice, one.Advice)
				}
				if one.SQL != "" && !slices.Contains(sql, one.SQL) {
					sql = append(sql, one.SQL)
				}
			}
			f.Advice, f.SQL = strings.Join(advice, "\n"), strings.Join(sql, "\n")
		}
		grouped, findings = append(grouped, f), findings[n:]
	}
	return grouped
}

// mapList names the triples maps of some rules, and counts those past the first few.
func mapList(rules []*rule.Rule) string {
	const named = 6
	var names []string
	for _, r := range rules {
		if !slices.Contains(names, r.TriplesMap) {
			names = append(names, r.TriplesMap)
		}
	}
	if len(names) > named {
		return fmt.Sprintf("%s and %d more triples maps", strings.Join(names[:named], ", "), len(names)-named)
	}
	return strings.Join(names, ", ")
}
