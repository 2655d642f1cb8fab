package rule

import (
	"cmp"

	"github.com/quadfeed/quadfeed/internal/ontology"
	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/r2rml"
)

// maxFactBytes is the size past which a query takes no more facts.
const maxFactBytes = 256 << 10

// factMaps turns the ontology's facts into triples maps over VALUES lists: one
// for each class, and for each property with one kind of object.
func factMaps(o *ontology.Ontology) (maps []*r2rml.TriplesMap) {
	// kind is what the facts of one map share.
	kind := func(f ontology.Fact) ontology.Fact {
		if f.Subject, f.Place = "", (r2rml.Place{}); f.Predicate != rdfType {
			f.Object.Value = ""
		}
		return f
	}
	for facts := o.Facts; len(facts) > 0; {
		first := facts[0]
		var rows [][]string
		for size := 0; len(facts) > 0 && kind(facts[0]) == kind(first) && size < maxFactBytes; facts = facts[1:] {
			rows, size = append(rows, []string{facts[0].Subject, facts[0].Object.Value}), size+len(facts[0].Subject)+len(facts[0].Object.Value)
		}
		column := func(name string, kind r2rml.Kind) *r2rml.TermMap {
			return &r2rml.TermMap{Place: first.Place, Kind: kind, Columns: []r2rml.Identifier{{Text: name}}}
		}
		object := column("object", r2rml.Kind(first.Object.Kind))
		if first.Predicate == rdfType {
			object = constant(first.Object.Value)
			object.Place = first.Place
		} else if object.Language = first.Object.Language; object.Kind == r2rml.Literal && object.Language == "" {
			object.Datatype = cmp.Or(first.Object.Datatype, rdf.XSDString)
		}
		maps = append(maps, &r2rml.TriplesMap{
			Name: "the ontology's facts", Place: first.Place, Subject: column("subject", r2rml.IRI),
			Table:            r2rml.LogicalTable{Place: first.Place, Query: "SELECT subject, object FROM (VALUES " + tuples(rows) + ") AS fact(subject, object)"},
			PredicateObjects: []*r2rml.PredicateObject{{Place: first.Place, Predicates: []*r2rml.TermMap{constant(first.Predicate)}, Objects: []*r2rml.TermMap{object}}},
		})
	}
	return maps
}
