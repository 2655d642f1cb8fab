// Package document reads RDF in Turtle, RDF/XML or JSON-LD, and tells which from the content.
// Nothing that a document names is fetched.
package document

import (
	"regexp"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf/jsonld"
	"github.com/quadfeed/quadfeed/internal/rdf/rdfxml"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

// Read parses a file as it was saved, whose own IRI is base. An error is a *lex.Error.
func Read(data []byte, base string) (*turtle.Document, error) {
	text, err := Decode(data)
	if err != nil {
		return nil, err
	}
	return Parse(text, base)
}

// Turtle may begin with < or [ too, but its IRIs hold no space and its brackets no brace.
var (
	xmlOpening  = regexp.MustCompile(`^<(\?xml|!--|!DOCTYPE|[\pL_][\pL\pN_.:-]*\s+[^\s<>=]+\s*=|rdf:RDF>)`)
	jsonOpening = regexp.MustCompile(`^(\[\s*)?\{`)
)

// Parse is [Read] for text that is decoded.
func Parse(text, base string) (*turtle.Document, error) {
	switch opening := strings.TrimSpace(text); {
	case xmlOpening.MatchString(opening):
		return rdfxml.Parse(text, base)
	case jsonOpening.MatchString(opening):
		return jsonld.Parse(text, base)
	}
	return turtle.Parse(text, base)
}
