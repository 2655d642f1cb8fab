package changeset

import (
	"slices"
	"strings"
	"time"
)

// Split has the fields of processor.Changeset, which it converts to.
type Split struct {
	Subject        string
	Removed, Added []string
	LSN            string
	Time           time.Time
}

// Split cuts the quads into lines.
func (c Changeset) Split() Split {
	return Split{c.Subject, slices.Collect(Lines(c.Removed)), slices.Collect(Lines(c.Added)), c.LSN, time.UnixMilli(c.TimeMS)}
}

// Join undoes Split.
func (s Split) Join() Changeset {
	text := func(lines []string) string {
		if len(lines) == 0 {
			return ""
		}
		return strings.Join(lines, "\n") + "\n"
	}
	return Changeset{Subject: s.Subject, Removed: text(s.Removed), Added: text(s.Added), LSN: s.LSN, TimeMS: s.Time.UnixMilli()}
}
