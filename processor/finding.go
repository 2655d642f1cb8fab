package processor

import "github.com/quadfeed/quadfeed/internal/check"

// Severity says how grave a finding is. A lower one is graver.
type Severity int

const (
	// Error keeps the view from being published.
	Error Severity = iota
	// Warning costs time, or needs an option.
	Warning
	// Note is for information.
	Note
)

// String returns "error", "warning" or "note".
func (s Severity) String() string { return check.Severity(s).String() } // The two types number alike.

// Finding is something that is wrong, will be slow, or is worth knowing.
type Finding struct {
	Severity Severity
	Cause    string
	// Advice is a fix in words. SQL is one that a superuser can run on the primary. Either may be empty.
	Advice, SQL string

	topic check.Topic
}

// String returns the severity and the cause, and then each fix on an indented line.
func (f Finding) String() string { return f.internal().String() }

// Fixes returns the SQL of the findings as a script. Run it as it is ordered: PostgreSQL
// refuses updates to a table that is published before it has a replica identity.
// Send it a line at a time, as psql does: an index on a large table cannot be built within a transaction.
func Fixes(findings []Finding) string {
	all := make([]check.Finding, len(findings))
	for i, f := range findings {
		all[i] = f.internal()
	}
	return check.Fixes(all)
}

func (f Finding) internal() check.Finding {
	return check.Finding{Severity: check.Severity(f.Severity), Topic: f.topic, Cause: f.Cause, Advice: f.Advice, SQL: f.SQL}
}

func exportFinding(f check.Finding) Finding {
	return Finding{Severity: Severity(f.Severity), topic: f.Topic, Cause: f.Cause, Advice: f.Advice, SQL: f.SQL}
}
