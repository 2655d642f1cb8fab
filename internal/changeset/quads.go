package changeset

import (
	"fmt"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
)

// Quads parses Removed and Added.
func (c Changeset) Quads() (removed, added []rdf.Quad, err error) {
	if removed, err = ParseQuads(c.Removed); err != nil {
		return nil, nil, fmt.Errorf("removed quads: %w", err)
	}
	if added, err = ParseQuads(c.Added); err != nil {
		return nil, nil, fmt.Errorf("added quads: %w", err)
	}
	return removed, added, nil
}

// ParseQuads parses N-Quads, and refuses an IRI that could be written only with
// escapes: SPARQL undoes those before it parses, so \u003E would end the IRI.
func ParseQuads(nquads string) ([]rdf.Quad, error) {
	quads, err := rdf.ParseNQuads(nquads)
	if err != nil || !strings.Contains(nquads, `\`) {
		return quads, err
	}
	for _, q := range quads {
		for _, t := range terms(&q) {
			iri := iriIn(*t)
			if strings.ContainsFunc(iri, lex.BarredFromIRI) {
				return nil, fmt.Errorf("%.200q is no IRI", iri)
			}
		}
	}
	return quads, nil
}

// terms returns the three or four terms that a quad has.
func terms(q *rdf.Quad) []*rdf.Term {
	all := []*rdf.Term{&q.Subject, &q.Predicate, &q.Object, &q.Graph}
	if q.Graph.Kind == 0 {
		return all[:3]
	}
	return all
}

// iriIn returns the IRI that a term is or has as its datatype, or "".
func iriIn(t rdf.Term) string {
	if t.Kind == rdf.IRI {
		return t.Value
	}
	return t.Datatype
}

// parseTerm reads one term in N-Quads syntax.
func parseTerm(text string) (rdf.Term, error) {
	quads, err := ParseQuads("<x:s> <x:p> " + text + " <x:g> .")
	if err != nil || len(quads) != 1 {
		return rdf.Term{}, fmt.Errorf("%.200q is no RDF term", text)
	}
	return quads[0].Object, nil
}

// DefaultSkolemBase begins the IRIs that stand for blank nodes in SPARQL. Its
// host is reserved, so no real IRI begins with it.
const DefaultSkolemBase = "https://quadfeed.invalid/.well-known/genid/"

// Skolemize replaces each blank node of q by base and the node's label.
func Skolemize(q rdf.Quad, base string) rdf.Quad {
	for _, t := range terms(&q) {
		*t = skolemizeTerm(*t, base)
	}
	return q
}

func skolemizeTerm(t rdf.Term, base string) rdf.Term {
	if t.Kind == rdf.Blank {
		return rdf.Term{Kind: rdf.IRI, Value: base + t.Value}
	}
	return t
}

// unskolemize rewrites a statement's IRIs that begin with base as blank nodes.
// Only a literal holds quotes or spaces, and a statement has at most one.
func unskolemize(statement, base string) string {
	if !strings.Contains(statement, "<"+base) {
		return statement
	}
	rewrite := func(text string) string {
		words := strings.Split(text, " ")
		for i, word := range words {
			if label, ok := strings.CutPrefix(word, "<"+base); ok {
				words[i] = "_:" + strings.TrimSuffix(label, ">")
			}
		}
		return strings.Join(words, " ")
	}
	first, last := strings.IndexByte(statement, '"'), strings.LastIndexByte(statement, '"')
	if first < 0 {
		return rewrite(statement)
	}
	return rewrite(statement[:first]) + statement[first:last] + rewrite(statement[last:])
}

// appendNQuads appends a statement as a line in the one way that we write it.
func appendNQuads(b []byte, statement string) ([]byte, error) {
	quads, err := ParseQuads(statement)
	for _, q := range quads {
		b = append(append(b, q.String()...), '\n')
	}
	return b, err
}
