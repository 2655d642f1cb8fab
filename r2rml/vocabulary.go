package r2rml

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
	"github.com/quadfeed/quadfeed/internal/suggest"
)

var (
	knownProperties = strings.Fields(`logicalTable tableName sqlQuery sqlVersion subjectMap subject class
		predicateObjectMap predicateMap predicate objectMap object graphMap graph constant column template
		termType language datatype inverseExpression parentTriplesMap joinCondition child parent`)
	knownValues = strings.Fields(`TriplesMap LogicalTable BaseTableOrView R2RMLView TermMap SubjectMap
		PredicateObjectMap PredicateMap ObjectMap RefObjectMap GraphMap Join IRI BlankNode Literal
		defaultGraph SQL2008`)

	rmlNamespaces = []string{
		"http://semweb.mmlab.be/ns/rml#", "http://semweb.mmlab.be/ns/rml-target#",
		"http://semweb.mmlab.be/ns/fnml#", "http://w3id.org/rml/", "https://w3id.org/rml/",
	}
	rmlCounterparts = map[string]string{
		"logicalSource": "rr:logicalTable", "reference": "rr:column", "query": "rr:sqlQuery",
	}
)

// checkWords notes a triple's misspelt or foreign words as faults of the node,
// and returns its R2RML property, or "". A misspelt property counts as the
// nearest one, so that the faults below it are found in the same run.
func (n *node) checkWords(src *source, t turtle.Triple) string {
	fault := func(at turtle.Node, cause, fix string) {
		n.faults = append(n.faults, Problem{Place: src.place(at), Cause: fmt.Sprintf("%.100s %s", at.Written, cause), Fix: fix})
	}
	property, ours := strings.CutPrefix(t.Predicate.Value, namespace)
	switch {
	case ours && !slices.Contains(knownProperties, property):
		property = suggest.Nearest(property, knownProperties)
		fault(t.Predicate, "is not an R2RML property", didYouMean("rr:", property))
	case !ours:
		property = ""
		if cause, fix := foreign(t.Predicate.Value); cause != "" {
			fault(t.Predicate, cause, fix)
		}
	}
	// The list of SQL versions is open, and other engines' names are in this namespace too.
	if value, ok := strings.CutPrefix(t.Object.Value, namespace); ok && t.Object.Kind == rdf.IRI && value != "" && property != "sqlVersion" {
		if !slices.Contains(knownValues, value) && !slices.Contains(knownProperties, value) {
			fault(t.Object, "is not an R2RML class or value", didYouMean("rr:", suggest.Nearest(value, knownValues)))
		}
		n.declared = n.declared || t.Predicate.Value == rdf.Type && value == "TriplesMap"
	}
	return property
}

// foreign explains a property that is meant for a mapping engine but is not
// R2RML. Any other is an annotation, and gets no cause.
func foreign(iri string) (cause, fix string) {
	for _, rml := range rmlNamespaces {
		if name, ok := strings.CutPrefix(iri, rml); ok {
			fix = "rewrite the mapping in R2RML"
			if counterpart := rmlCounterparts[name]; counterpart != "" {
				fix = "use " + counterpart
			}
			return "is RML, and quadfeed reads only R2RML", fix
		}
	}
	if strings.Contains(strings.ToLower(iri), "w3.org/ns/r2rml") {
		return "is not in R2RML's namespace", "declare @prefix rr: <" + namespace + ">"
	}
	return "", ""
}

func didYouMean(prefix, name string) string {
	if name == "" {
		return ""
	}
	return "did you mean " + prefix + name + "?"
}
