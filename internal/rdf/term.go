// Package rdf holds RDF terms and quads, reads and writes them as N-Quads,
// checks IRIs, and compares datasets.
package rdf

import (
	"strings"
	"unicode/utf8"

	"github.com/quadfeed/quadfeed/internal/rdf/lex"
)

// Namespaces and IRIs that the syntaxes themselves use.
const (
	Namespace  = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
	XSD        = "http://www.w3.org/2001/XMLSchema#"
	Type       = Namespace + "type"
	LangString = Namespace + "langString"
	XSDString  = XSD + "string"
)

// Kind tells IRIs, blank nodes and literals apart. Zero means no term.
type Kind uint8

// The kinds of term.
const (
	IRI Kind = iota + 1
	Blank
	Literal
)

func (k Kind) String() string {
	return [...]string{"no term", "IRI", "blank node", "literal"}[k]
}

// Term is an RDF term. Two terms are the same exactly when they are ==.
type Term struct {
	Kind Kind
	// Value is the IRI, the label without "_:", or the lexical form.
	Value string
	// Datatype is empty for xsd:string and for tagged strings.
	Datatype string
	Language string
}

// Typed returns the literal of a datatype.
func Typed(value, datatype string) Term {
	if datatype == XSDString {
		datatype = ""
	}
	return Term{Kind: Literal, Value: value, Datatype: datatype}
}

// String returns the term as N-Quads text, or "" for no term.
func (t Term) String() string { return string(t.Append(nil)) }

// Append appends the term as N-Quads text.
func (t Term) Append(dst []byte) []byte {
	switch t.Kind {
	case IRI:
		dst = appendIRI(dst, t.Value)
	case Blank:
		dst = append(append(dst, "_:"...), t.Value...)
	case Literal:
		dst = append(AppendEscaped(append(dst, '"'), t.Value), '"')
		if t.Language != "" {
			dst = append(append(dst, '@'), t.Language...)
		} else if t.Datatype != "" && t.Datatype != XSDString {
			dst = appendIRI(append(dst, "^^"...), t.Datatype)
		}
	}
	return dst
}

// appendIRI escapes what no valid IRI holds, so that a bad one cannot end its own term.
func appendIRI(dst []byte, iri string) []byte {
	dst = append(dst, '<')
	for {
		plain := lex.PlainIRIBytes(iri)
		if dst = append(dst, iri[:plain]...); plain == len(iri) {
			return append(dst, '>')
		}
		dst, iri = appendCodePoint(dst, iri[plain]), iri[plain+1:]
	}
}

// escapes holds the letter that follows the backslash, or 0 for a byte that stands for itself.
var escapes = func() (table [256]byte) {
	for c := range ' ' {
		table[c] = 'u'
	}
	table[0x7F] = 'u'
	for i, c := range "\"\\\n\r\t\b\f" {
		table[c] = `"\nrtbf`[i]
	}
	return table
}()

// Unescaped returns how many bytes at the start of text need no escape in a literal.
func Unescaped(text []byte) int {
	for i, c := range text {
		if escapes[c] != 0 {
			return i
		}
	}
	return len(text)
}

// AppendEscaped appends text as it stands between a literal's quotes.
func AppendEscaped[Text string | []byte](dst []byte, text Text) []byte {
	run := 0
	for i := 0; i < len(text); i++ {
		letter := escapes[text[i]]
		if letter == 0 {
			continue
		}
		dst = append(dst, text[run:i]...)
		run = i + 1
		if letter == 'u' {
			dst = appendCodePoint(dst, text[i])
		} else {
			dst = append(dst, '\\', letter)
		}
	}
	return append(dst, text[run:]...)
}

func appendCodePoint(dst []byte, c byte) []byte {
	const hex = "0123456789ABCDEF"
	return append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
}

// Quad is a triple and its graph, which is no term for the default graph.
type Quad struct {
	Subject, Predicate, Object, Graph Term
}

// String returns the quad as a line of N-Quads, without the line break.
func (q Quad) String() string { return string(q.Append(nil)) }

// Append appends what String returns.
func (q Quad) Append(line []byte) []byte {
	for _, t := range q.terms() {
		if t.Kind != 0 {
			line = append(t.Append(line), ' ')
		}
	}
	return append(line, '.')
}

func (q *Quad) terms() [4]*Term {
	return [4]*Term{&q.Subject, &q.Predicate, &q.Object, &q.Graph}
}

// Abbreviate writes a term for people, using prefixes (name to namespace)
// for an IRI or a datatype. The longest namespace wins, then the first name.
func Abbreviate(t Term, prefixes map[string]string) string {
	switch {
	case t.Kind == IRI:
		return abbreviateIRI(t.Value, prefixes)
	case t.Kind == Literal && t.Datatype != "":
		return Typed(t.Value, "").String() + "^^" + abbreviateIRI(t.Datatype, prefixes)
	}
	return t.String()
}

func abbreviateIRI(iri string, prefixes map[string]string) string {
	best, length := "", 0
	for name, namespace := range prefixes {
		better := len(namespace) > length || len(namespace) == length && name < best
		if better && strings.HasPrefix(iri, namespace) && isLocalName(iri[len(namespace):]) {
			best, length = name, len(namespace)
		}
	}
	if length == 0 {
		return string(appendIRI(nil, iri))
	}
	return best + ":" + iri[length:]
}

// isLocalName reports whether Turtle can write name after a prefix without escapes.
func isLocalName(name string) bool {
	first, _ := utf8.DecodeRuneInString(name)
	s := lex.Scanner{Text: name}
	return name == "" || lex.StartsLabel(first) && s.Name() == name
}
