package r2rml

import "github.com/quadfeed/quadfeed/internal/rdf"

// Kind is what R2RML calls a term type. Zero means no term.
type Kind uint8

// The kinds of term.
const (
	IRI Kind = iota + 1
	Blank
	Literal
)

// String returns "IRI", "blank node", "literal" or "no term".
func (k Kind) String() string {
	if k > Literal {
		k = 0
	}
	return rdf.Kind(k).String() // The two types number their kinds alike.
}

// Term is a constant of a mapping: an IRI or a literal. Two terms are the same exactly when they are ==.
type Term struct {
	Kind Kind
	// Value is the IRI, or the literal's text.
	Value string
	// Datatype is empty for xsd:string, and for a literal with a Language.
	Datatype string
	Language string
}

// String returns the term as N-Quads writes it, or "" for no term.
func (t Term) String() string {
	return rdf.Term{Kind: rdf.Kind(t.Kind), Value: t.Value, Datatype: t.Datatype, Language: t.Language}.String()
}

func exportTerm(t rdf.Term) Term {
	return Term{Kind: Kind(t.Kind), Value: t.Value, Datatype: t.Datatype, Language: t.Language}
}
