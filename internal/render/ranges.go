package render

import (
	"context"
	"strconv"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// A sweep's subjects mostly have keys that lie side by side, and one walk along an index finds them quicker than a probe for each.
//
// The range is a guess, as only the database knows the keys' order. A key that it yields has all its rows in it,
// unless the read was cut short. All other keys are probed as usual.
const (
	// cellsWorthARange pay for its round trip.
	cellsWorthARange = 256
	// rowsPerCell is where a range is given up as too wide.
	rowsPerCell = 2
)

// readRanges reads what it can by ranges, and notes that in the queries and their targets.
func (e *evaluation) readRanges(ctx context.Context, s *replica.Snapshot) error {
	var reads []ruleQuery
	for _, q := range e.queries {
		if q.viaKeys > 0 || q.object != nil || len(q.targets) < cellsWorthARange {
			continue
		}
		selection := rule.SelectRange(q.rules)
		if selection == nil {
			continue
		}
		room := rowsPerCell * len(q.targets)
		read := e.quadQuery(q, selection, append(q.bounds(), []byte(strconv.Itoa(room))))
		take := read.Row
		read.Row = func(row [][]byte) error {
			room--
			q.ranged = room > 0
			return take(row)
		}
		reads = append(reads, read)
	}
	return runQueries(ctx, s, reads)
}

// bounds returns an array of the least and the greatest key. Of integers it takes the longest, as only those of one length are sorted like their text.
func (q *cellQuery) bounds() [][]byte {
	var least, greatest string
	integers, first := q.group.Subject.Types[0].Integer(), true
	for _, t := range q.targets {
		if first || integers && len(t.binding) > len(least) {
			least, greatest, first = t.binding, t.binding, false
		} else if !integers || len(t.binding) == len(least) {
			least, greatest = min(least, t.binding), max(greatest, t.binding)
		}
	}
	var bounds replica.Arrays
	bounds.Add(0, least)
	bounds.Add(0, greatest)
	return bounds.Parameters()
}

// missed returns an array of the keys that a query's range has not yielded, or no parameter if there are none.
func (q *cellQuery) missed() [][]byte {
	var keys replica.Arrays
	for _, t := range q.targets {
		if !t.found {
			keys.Add(0, t.binding)
		}
	}
	return keys.Parameters()
}
