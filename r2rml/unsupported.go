package r2rml

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// feature is something that other engines do and quadfeed does not. However often a mapping uses it, it is one problem.
type feature struct {
	name, fix string
	// words are the RML properties, classes and term types that ask for it.
	words string
}

var (
	otherSources = &feature{"files and APIs as sources", "load the data into PostgreSQL, and name a table or a query", "path root encoding compression namespace namespacePrefix namespaceURL"}
	functions    = &feature{"FnO functions and conditions", "compute the value or filter the rows in an SQL query",
		"functionValue functionExecution execution function functionMap input inputValue inputValueMap parameter parameterMap return returnMap condition"}
	targets         = &feature{"logical targets", "remove them, and use named graphs to keep triples apart", "logicalTarget target serialization"}
	joinExpressions = &feature{"joins on templates and constants", "compute the value in an SQL query, and join on its column", ""}
	lenses          = &feature{"Ontop's lenses", "create them as views in the database", ""}

	features = []*feature{
		otherSources, functions, targets, joinExpressions, lenses,
		{"RDF-star's quoted triples", "describe the statement as a resource, or put it in a named graph",
			"quotedTriplesMap embeddedTriplesMap NonAssertedTriplesMap"},
		{"RML's collections and containers", "map each member as a triple of its own", "gather gatherAs strategy allowEmptyListAndContainer"},
		{"RML's logical views", "write an SQL query", "viewOn field fieldName leftJoin innerJoin parentLogicalView structuralAnnotation onFields"},
		{"the term types rml:URI, rml:UnsafeIRI and rml:UnsafeURI", "use rml:IRI, with a column that holds the whole IRI if it must not be encoded", "URI UnsafeIRI UnsafeURI"},
		{"values that stand for NULL (rml:null)", "use NULLIF in an SQL query", "null"},
		{"base IRIs for single triples maps (rml:baseIRI)", "write the templates in full, or use --base-iri", "baseIRI"},
	}
	featureOfWord = func() map[string]*feature {
		byWord := map[string]*feature{}
		for _, f := range features {
			for word := range strings.FieldsSeq(f.words) {
				byWord[word] = f
			}
		}
		return byWord
	}()
)

func (f *feature) at(place Place) Problem {
	return Problem{Place: place, Cause: f.name + " are not supported", Fix: f.fix}
}

func isUnsupported(p Problem) bool {
	return slices.ContainsFunc(features, func(f *feature) bool { return f.fix == p.Fix })
}

// unsupportedTriple returns the feature that a property and its value ask for, or nil.
func unsupportedTriple(space, name string, value rdf.Term) *feature {
	switch {
	case space == "http://semweb.mmlab.be/ns/fnml#":
		return functions
	case space == "http://semweb.mmlab.be/ns/rml-target#":
		return targets
	case isRML(space) && featureOfWord[name] != nil:
		return featureOfWord[name]
	case value.Kind == rdf.IRI && (name == "termType" || space+name == rdf.Type):
		if split := strings.LastIndexAny(value.Value, "#/") + 1; isRML(value.Value[:split]) {
			return featureOfWord[value.Value[split:]]
		}
	}
	return nil
}

// grouped keeps the first of the chosen problems that have one cause, and counts the others in it.
func (ps Problems) grouped(chosen func(Problem) bool) (kept Problems) {
	first, others := map[string]int{}, map[int]int{}
	for _, p := range ps {
		if i, seen := first[p.Cause]; seen {
			others[i]++
			continue
		}
		if chosen(p) {
			first[p.Cause] = len(kept)
		}
		kept = append(kept, p)
	}
	for i, count := range others {
		places := "1 other place"
		if count > 1 {
			places = fmt.Sprintf("%d other places", count)
		}
		kept[i].Cause += " (here and in " + places + ")"
	}
	return kept
}
