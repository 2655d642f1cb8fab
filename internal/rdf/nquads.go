package rdf

import (
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf/lex"
)

// ParseNQuads reads an N-Quads document. An error is a *lex.Error, with line and column.
func ParseNQuads(text string) ([]Quad, error) {
	s := &lex.Scanner{Text: text}
	if err := s.CheckEncoding(); err != nil {
		return nil, err
	}
	// A line is hardly shorter than this, which bounds the room that blank lines can claim.
	const shortestLine = len("<a:><b:><c:>.\n")
	quads := slices.Grow([]Quad(nil), min(strings.Count(text, "\n"), len(text)/shortestLine))
	for s.SkipSpace(); !s.AtEnd(); s.SkipSpace() {
		q, err := readQuad(s)
		if err != nil {
			return nil, err
		}
		quads = append(quads, q)
	}
	return quads, nil
}

func readQuad(s *lex.Scanner) (q Quad, err error) {
	if q.Subject, err = readResource(s, "a subject"); err != nil {
		return q, err
	}
	if s.SkipBlanks(); s.Peek() != '<' {
		return q, s.Expected("a predicate")
	}
	if q.Predicate, err = readIRI(s); err != nil {
		return q, err
	}
	if s.SkipBlanks(); s.Peek() == '"' {
		q.Object, err = readLiteral(s)
	} else {
		q.Object, err = readResource(s, "an object")
	}
	if err != nil {
		return q, err
	}
	if s.SkipBlanks(); s.Peek() != '.' {
		if q.Graph, err = readResource(s, `a graph or "."`); err != nil {
			return q, err
		}
	}
	if s.SkipBlanks(); !s.Accept(".") {
		return q, s.Expected(`"."`)
	}
	if s.SkipBlanks(); !s.AtEnd() && s.Peek() != '\n' && s.Peek() != '\r' {
		return q, s.Expected("the end of the line")
	}
	return q, nil
}

func readResource(s *lex.Scanner, role string) (Term, error) {
	switch s.Peek() {
	case '<':
		return readIRI(s)
	case '_':
		label, err := s.BlankLabel()
		return Term{Kind: Blank, Value: label}, err
	}
	return Term{}, s.Expected(role)
}

func readIRI(s *lex.Scanner) (Term, error) {
	start := s.Offset
	iri, err := s.IRI()
	if err == nil && SchemeLength(iri) == 0 {
		err = s.Errorf(start, "the IRI %.60q is relative, which N-Quads does not allow", iri)
	}
	return Term{Kind: IRI, Value: iri}, err
}

func readLiteral(s *lex.Scanner) (Term, error) {
	value, err := s.Quoted(`"`)
	if err != nil {
		return Term{}, err
	}
	switch s.SkipBlanks(); {
	case s.Accept("@"):
		tag, err := s.Language()
		return Term{Kind: Literal, Value: value, Language: tag}, err
	case s.Accept("^^"):
		s.SkipBlanks()
		datatype, err := readIRI(s)
		return Typed(value, datatype.Value), err
	}
	return Typed(value, ""), nil
}
