package monitor

import (
	"strings"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/status"
)

// names are a mapping's prefixes.
type names map[string]string

// term is an RDF term as the page shows it.
type term struct {
	Text string `json:"text"`
	// Subject is what to look up in order to follow it. It is empty for a literal.
	Subject string `json:"subject,omitempty"`
}

// quad lacks its subject, which the page shows once for many.
type quad struct {
	Predicate string `json:"predicate"`
	Object    term   `json:"object"`
	Graph     string `json:"graph,omitempty"`
}

// show makes data fit to be read: short, and with nothing in it that reorders the text around it.
func show(text string) string { return changeset.Harmless(status.Clip(text)) }

func (n names) term(t rdf.Term) term {
	shown := term{Text: show(rdf.Abbreviate(t, n))}
	if t.Kind != rdf.Literal {
		shown.Subject = t.String()
	}
	return shown
}

// resource is term for an IRI or a blank node in N-Quads syntax.
func (n names) resource(text string) term {
	if iri, ok := strings.CutPrefix(text, "<"); ok {
		return n.term(rdf.Term{Kind: rdf.IRI, Value: strings.TrimSuffix(iri, ">")})
	}
	return n.term(rdf.Term{Kind: rdf.Blank, Value: strings.TrimPrefix(text, "_:")})
}

// quad reads a line of N-Quads. One that is malformed is shown as it is.
func (n names) quad(line string) quad {
	parsed, err := rdf.ParseNQuads(line)
	if err != nil || len(parsed) != 1 {
		return quad{Object: term{Text: show(line)}}
	}
	q := quad{Predicate: n.term(parsed[0].Predicate).Text, Object: n.term(parsed[0].Object)}
	if parsed[0].Predicate.Value == rdfType {
		q.Predicate = "a"
	}
	if parsed[0].Graph.Kind != 0 {
		q.Graph = n.term(parsed[0].Graph).Text
	}
	return q
}

const rdfType = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"

// Diff is a changeset as the page shows it.
type Diff struct {
	Subject term   `json:"subject"`
	Removed lines  `json:"removed"`
	Added   lines  `json:"added"`
	LSN     string `json:"lsn"`
	TimeMS  int64  `json:"ts_ms"`
	// Unreadable says why the record is no changeset.
	Unreadable string `json:"unreadable,omitempty"`
}

// lines are the first of some quads, and the number of all.
type lines struct {
	Quads []quad `json:"quads"`
	Count int    `json:"count"`
}

// NewDiff shortens a changeset, or shows why a record is none.
func NewDiff(prefixes map[string]string, c changeset.Changeset, err error) Diff {
	n := names(prefixes)
	if err != nil {
		return Diff{Unreadable: show(err.Error())}
	}
	return Diff{Subject: n.resource(c.Subject), Removed: n.lines(c.Removed), Added: n.lines(c.Added), LSN: show(c.LSN), TimeMS: c.TimeMS}
}

func (n names) lines(nquads string) lines {
	const shown = 8
	l := lines{Quads: []quad{}}
	for line := range changeset.Lines(nquads) {
		if l.Count++; l.Count <= shown {
			l.Quads = append(l.Quads, n.quad(line))
		}
	}
	return l
}
