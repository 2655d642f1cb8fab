package render

import (
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/mark"
)

// widerFirst orders marks by subject, and puts each just before those whose cells it may cover.
func widerFirst(a, b mark.Mark) int {
	if order := strings.Compare(a.Subject, b.Subject); order != 0 {
		return order
	} else if order := strings.Compare(a.Binding, b.Binding); order != 0 {
		return order
	} else if order := strings.Compare(string(a.Via), string(b.Via)); order != 0 || a.Narrow == b.Narrow {
		return order
	} else if a.Narrow {
		return 1
	}
	return -1
}

// widerMarks are the marks of one subject that are read, and that may cover those that follow them.
type widerMarks []*mark.Mark

// cover takes the next mark, and reports whether an earlier one has all of its cells, which then need no probe of their own.
// In an order other than widerFirst it only finds fewer.
func (w *widerMarks) cover(m *mark.Mark) bool {
	*w = slices.DeleteFunc(*w, func(wide *mark.Mark) bool {
		return wide.Binding != m.Binding || !strings.HasPrefix(string(m.Via), string(wide.Via))
	})
	for _, id := range m.Rules.IDs {
		if !slices.ContainsFunc(*w, func(wide *mark.Mark) bool { return slices.Contains(wide.Rules.IDs, id) }) {
			if !m.Narrow {
				*w = append(*w, m)
			}
			return false
		}
	}
	return true
}
