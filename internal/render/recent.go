package render

import (
	"slices"
	"strings"
	"time"

	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// RecentCells remembers the large cells that were lately published whole, and
// what their snapshots showed. A mark asks only for a read that shows its event,
// so one that such a read has already served can be dropped. In a backlog that
// spares rendering a large subject again for every batch.
//
// It holds for one partition, and for as long as no commit fails. The zero value is empty.
type RecentCells struct {
	// subjects has, for each cell, a transaction ID below which all had ended.
	subjects map[string]map[recentCell]uint32
	since    time.Time
}

type recentCell struct {
	rule    rule.ID
	binding string
}

const (
	// largeSubject is the number of entries made from which a subject's cells are worth remembering.
	largeSubject      = 32
	maxRecentSubjects = 2000
	// recentFor is far less than transaction IDs take to wrap around.
	recentFor = 10 * time.Minute
)

func (r *RecentCells) remember(marks []mark.Mark, horizon uint32) {
	for _, m := range marks {
		if m.Narrow || m.Via != "" || m.Retired != "" {
			continue
		}
		if r.subjects == nil || len(r.subjects) > maxRecentSubjects {
			r.subjects, r.since = map[string]map[recentCell]uint32{}, time.Now()
		}
		// The mark's texts are parts of a whole record, which must not be kept.
		if r.subjects[m.Subject] == nil {
			r.subjects[strings.Clone(m.Subject)] = map[recentCell]uint32{}
		}
		binding := strings.Clone(m.Binding)
		for _, id := range m.Rules.IDs {
			r.subjects[m.Subject][recentCell{id, binding}] = horizon
		}
	}
}

// unserved drops the rules of each mark whose cells were published from a snapshot that showed its event.
func (r *RecentCells) unserved(marks []mark.Mark) []mark.Mark {
	if time.Since(r.since) > recentFor {
		r.subjects = nil
	}
	kept := marks[:0]
	for _, m := range marks {
		cells := r.subjects[m.Subject]
		served := func(id rule.ID) bool {
			horizon, known := cells[recentCell{id, m.Binding}]
			return known && int32(m.Newest-horizon) < 0
		}
		if cells != nil && !m.Swept && m.Newest != 0 && slices.ContainsFunc(m.Rules.IDs, served) {
			m.Rules = &mark.RuleSet{IDs: slices.DeleteFunc(slices.Clone(m.Rules.IDs), served)}
		}
		if len(m.Rules.IDs) > 0 {
			kept = append(kept, m)
		}
	}
	return kept
}
