package render

import (
	"iter"
	"math"
	"slices"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// entriesPerNarrowMark is how many published entries cost about as much to read whole as one narrow mark costs at worst.
const entriesPerNarrowMark = 32

// widenCrowded replaces the narrow marks of a rule and subject binding by one
// wide mark, where they are many for the entries that it has, and each narrow one
// might have to search all the subject's rows. The marks are sorted by subject, and stay so.
func (r *Renderer) widenCrowded(marks []mark.Mark) ([]mark.Mark, error) {
	reader, err := r.Ledger.NewReader(math.MaxInt)
	if err != nil {
		return nil, err
	}
	kept, counts := marks[:0], map[recentCell]int{}
	cellOf := func(m *mark.Mark) (recentCell, bool) {
		if !m.Narrow || m.Swept || len(m.Rules.IDs) != 1 || m.Subject == "" {
			return recentCell{}, false
		}
		marked := r.Plan.Rule(m.Rules.IDs[0])
		return recentCell{m.Rules.IDs[0], m.Binding}, marked != nil && marked.Searches()
	}
	for same := range bySubject(marks) {
		if len(counts) > 0 {
			counts = map[recentCell]int{}
		}
		for i := range same {
			if cell, narrow := cellOf(&same[i]); narrow && len(same) > 1 {
				counts[cell]++
			}
		}
		// widened has the place among the kept marks of each cell's wide mark, or -1 until there is one.
		var widened map[recentCell]int
		for cell, count := range counts {
			limit := min(count*entriesPerNarrowMark, r.Budget>>10)
			if count > 1 && !reader.Subject(same[0].Subject).HasMoreThan(limit, string(ledger.AppendPrefix(nil, cell.rule, cell.binding, rule.Via("")))) {
				if widened == nil {
					widened = map[recentCell]int{}
				}
				widened[cell] = -1
			}
		}
		for _, m := range same {
			cell, narrow := cellOf(&m)
			switch at, crowded := widened[cell]; {
			case !narrow || !crowded:
				kept = append(kept, m)
			case at < 0:
				m.Via, m.Narrow, m.ObjectBinding = "", false, ""
				widened[cell], kept = len(kept), append(kept, m)
			default:
				kept[at].TimeMS = min(kept[at].TimeMS, m.TimeMS)
			}
		}
	}
	return kept, reader.Close()
}

// bySubject yields the runs of sorted marks that share a subject.
func bySubject(marks []mark.Mark) iter.Seq[[]mark.Mark] {
	return func(yield func([]mark.Mark) bool) {
		for len(marks) > 0 {
			n := slices.IndexFunc(marks, func(m mark.Mark) bool { return m.Subject != marks[0].Subject })
			if n < 0 {
				n = len(marks)
			}
			if !yield(marks[:n]) {
				return
			}
			marks = marks[n:]
		}
	}
}
