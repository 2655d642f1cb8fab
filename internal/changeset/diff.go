package changeset

import (
	"fmt"
	"io"
	"strings"
	"unicode"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

const (
	red   = "\x1b[31m"
	green = "\x1b[32m"
	reset = "\x1b[0m"
)

// WriteDiff prints a changeset for people, in one write: a line for each quad,
// after "- " or "+ ", with IRIs shortened by the prefixes.
func WriteDiff(w io.Writer, c Changeset, prefixes map[string]string, colour bool) error {
	removed, added, err := c.Quads()
	if err != nil {
		return err
	}
	var out strings.Builder
	write := func(quads []rdf.Quad, sign, on string) {
		off := reset
		if !colour {
			on, off = "", ""
		}
		for _, q := range quads {
			out.WriteString(on + sign)
			for _, t := range terms(&q) {
				out.WriteString(" " + Harmless(rdf.Abbreviate(*t, prefixes)))
			}
			out.WriteString(off + "\n")
		}
	}
	write(removed, "-", red)
	write(added, "+", green)
	_, err = io.WriteString(w, out.String())
	return err
}

// Harmless escapes what a terminal would obey, or let reorder or break a line.
func Harmless(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsControl(r) || r > unicode.MaxLatin1 && unicode.In(r, unicode.Bidi_Control, unicode.Zl, unicode.Zp) {
			fmt.Fprintf(&out, `\u%04X`, r)
		} else {
			out.WriteRune(r)
		}
	}
	return out.String()
}
