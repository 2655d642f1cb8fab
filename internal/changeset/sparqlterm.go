package changeset

import "github.com/quadfeed/quadfeed/internal/rdf"

// AppendSPARQLTerm appends an IRI or a literal as every SPARQL parser reads it alike.
func AppendSPARQLTerm(b []byte, t rdf.Term) []byte { return appendObject(b, t) }
