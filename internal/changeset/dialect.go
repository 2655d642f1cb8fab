package changeset

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// A dialect is a line-based format: RDF Patch or SPARQL Update. Both begin with
// a line for each field that is no quad, and write blank nodes as IRIs.
type dialect struct {
	header     string // begins such a line; a name, a term and " ." follow
	skolemBase string
	body       func(b []byte, removed, added []rdf.Quad) []byte
}

func (d dialect) encode(c Changeset) ([]byte, error) {
	subject, err := parseTerm(c.Subject)
	if err != nil {
		return nil, err
	}
	removed, added, err := c.Quads()
	if err != nil {
		return nil, err
	}
	b := fmt.Appendf(nil, "%[1]ssubject %[2]s .\n%[1]slsn %[3]s .\n%[1]sts_ms \"%[4]d\" .\n",
		d.header, skolemizeTerm(subject, d.skolemBase), rdf.Typed(c.LSN, ""), c.TimeMS)
	return d.body(b, removed, added), nil
}

// decode reads a value as encode writes it. For each line after the headers,
// read returns the N-Quads statement that it holds, if any, and if it is removed.
func (d dialect) decode(value []byte, read func(line string) (statement string, remove bool, err error)) (Changeset, error) {
	var c Changeset
	var removed, added []byte
	decodeLine := func(line string) error {
		if header, ok := strings.CutPrefix(line, d.header); ok {
			return c.setHeader(unskolemize(header, d.skolemBase))
		}
		statement, remove, err := read(line)
		switch {
		case err != nil:
		case remove && statement != "" && len(added) > 0:
			err = errors.New("a removal follows an addition")
		case remove:
			removed, err = appendNQuads(removed, unskolemize(statement, d.skolemBase))
		default:
			added, err = appendNQuads(added, unskolemize(statement, d.skolemBase))
		}
		return err
	}
	for line := range Lines(string(value)) {
		if err := decodeLine(line); err != nil {
			return Changeset{}, fmt.Errorf("in %.100q: %w", line, err)
		}
	}
	c.Removed, c.Added = string(removed), string(added)
	return c, nil
}

// setHeader ignores names that it does not know, which a later version may add.
func (c *Changeset) setHeader(header string) error {
	name, text, _ := strings.Cut(strings.TrimSuffix(header, " ."), " ")
	term, err := parseTerm(text)
	switch {
	case err != nil:
	case name == "subject":
		c.Subject = term.String()
	case name == "lsn":
		c.LSN = term.Value
	case name == "ts_ms":
		c.TimeMS, err = strconv.ParseInt(term.Value, 10, 64)
	}
	return err
}
