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
	return Split{c.Subject, splitLines(c.Removed), splitLines(c.Added), c.LSN, time.UnixMilli(c.TimeMS)}
}

func splitLines(nquads string) []string {
	if nquads == "" {
		return nil
	}
	return slices.AppendSeq(make([]string, 0, strings.Count(nquads, "\n")), Lines(nquads))
}

// Join undoes Split.
func (s Split) Join() Changeset {
	text := func(lines []string) string {
		var text strings.Builder
		size := len(lines)
		for _, line := range lines {
			size += len(line)
		}
		text.Grow(size)
		for _, line := range lines {
			text.WriteString(line)
			text.WriteByte('\n')
		}
		return text.String()
	}
	return Changeset{Subject: s.Subject, Removed: text(s.Removed), Added: text(s.Added), LSN: s.LSN, TimeMS: s.Time.UnixMilli()}
}
