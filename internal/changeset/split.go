package changeset

import (
	"slices"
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
