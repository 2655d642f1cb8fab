package render

import (
	"strings"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// Recheck is the half of a sweep that goes through the ledger, for what the scans no longer find.
type Recheck struct {
	Rules map[rule.ID]bool
	// TimeMS is the time at which the sweep began.
	TimeMS int64
}

// recheckEntries is the number of entries that one step reads, so that live marks get their turn.
const recheckEntries = 20_000

// RecheckMarks marks the swept cells of some pages, and retires the entries of
// rules that the plan lacks. It returns the cursor for the next step, or nil at the end.
func (r *Renderer) RecheckMarks(recheck Recheck, cursor []byte) (marks []mark.Mark, next []byte, err error) {
	sets, read, size := ruleSets{}, 0, 0
	var subject, head string // of the last wide mark
	next, err = r.Ledger.Scan(cursor, func(page ledger.Page) bool {
		served := 0
		for _, e := range page.WithTraces {
			known := r.Plan.Rule(e.Rule()) != nil
			if known && !recheck.Rules[e.Rule()] {
				continue
			} else if known && page.Subject == subject && e.Head() == head {
				served++
				continue
			}
			m := mark.Mark{Rules: sets.of(e.Rule()), Subject: page.Subject, Binding: strings.Clone(e.Fields().Binding), Swept: true, TimeMS: recheck.TimeMS}
			if known {
				subject, head = page.Subject, e.Head()
			} else {
				m.Retired = e
			}
			marks, size = append(marks, m), size+len(e)
		}
		read += len(page.WithTraces)
		// A step goes on through what its last mark covers, or each of the next would mark all that again.
		if last := page.WithTraces[len(page.WithTraces)-1]; page.Subject == subject && last.Head() == head && (served == len(page.WithTraces) || len(marks) < 2*recheckEntries) {
			return true
		}
		return read < 10*recheckEntries && len(marks) < recheckEntries && size < r.Budget/2
	})
	return marks, next, err
}
