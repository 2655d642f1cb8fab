package sqlview

import "slices"

// matchedEdge is an equality of an outer join that leaves a preserved side. It
// holds only for result rows in which the other side found a match.
type matchedEdge struct {
	Edge
	other span
}

// setAsideUnmatched takes the edges that leave a preserved side out of those from position first on.
func (b *Branch) setAsideUnmatched(first int, preserved, other span) {
	kept := slices.DeleteFunc(b.Edges[first:], func(e Edge) bool {
		if preserved.holds(e.From.Occurrence) {
			b.ifMatched = append(b.ifMatched, matchedEdge{e, other})
		}
		return preserved.holds(e.From.Occurrence)
	})
	b.Edges = b.Edges[:first+len(kept)]
}

// WhereNotNull returns the branch for the result rows in which none of these
// outputs is NULL. For them, an outer join that supplies one is an inner join.
func (b *Branch) WhereNotNull(outputs []int) *Branch {
	var present []int
	for _, output := range outputs {
		if source := b.Outputs[output].Source(); source != nil {
			for _, leaf := range source.Leaves() {
				present = append(present, leaf.Occurrence)
			}
		}
	}
	result := &Branch{Occurrences: b.Occurrences, Edges: slices.Clone(b.Edges), Outputs: b.Outputs, ifMatched: slices.Clone(b.ifMatched)}
	for next := 0; next < len(present); next++ {
		result.ifMatched = slices.DeleteFunc(result.ifMatched, func(e matchedEdge) bool {
			if !e.other.holds(present[next]) {
				return false
			}
			// The condition holds, so both of its ends have a row.
			result.Edges, present = append(result.Edges, e.Edge), append(present, e.From.Occurrence, e.To.Occurrence)
			return true
		})
	}
	return result
}
