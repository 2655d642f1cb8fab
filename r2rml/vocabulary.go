package r2rml

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
	"github.com/quadfeed/quadfeed/internal/suggest"
	"github.com/quadfeed/quadfeed/r2rml/internal/draft"
)

const (
	rmlNamespace    = draft.Namespace
	legacyNamespace = "http://semweb.mmlab.be/ns/rml#"
)

var (
	knownProperties = strings.Fields(`logicalTable tableName sqlQuery sqlVersion subjectMap subject class
		predicateObjectMap predicateMap predicate objectMap object graphMap graph constant column template
		termType language datatype inverseExpression parentTriplesMap joinCondition child parent`)
	knownValues = strings.Fields(`TriplesMap LogicalTable BaseTableOrView R2RMLView TermMap SubjectMap
		PredicateObjectMap PredicateMap ObjectMap RefObjectMap GraphMap Join IRI BlankNode Literal
		defaultGraph SQL2008`)

	// rmlProperties serve both of RML's vocabularies, since mappings mix them with each other and with R2RML.
	rmlProperties = append(strings.Fields(`logicalSource source referenceFormulation iterator query reference
		languageMap datatypeMap childMap parentMap`), knownProperties...)
	// synonyms are R2RML's names for RML's properties.
	synonyms = map[string]string{"logicalSource": "logicalTable", "reference": "column", "query": "sqlQuery"}

	// columnProperties are the extension by which some R2RML engines take a tag or a datatype from a column.
	columnProperties = []string{"languageColumn", "datatypeColumn"}

	// annotationNamespaces begin the properties that describe a mapping for people, without their scheme.
	annotationNamespaces = strings.Fields(`www.w3.org/1999/02/22-rdf-syntax-ns# www.w3.org/2000/01/rdf-schema# www.w3.org/2002/07/owl#
		www.w3.org/2004/02/skos/ www.w3.org/ns/prov# www.w3.org/ns/dcat# www.w3.org/2003/06/sw-vocab-status/ purl.org/dc/ purl.org/pav/
		purl.org/vocab/vann/ schema.org/ xmlns.com/foaf/ creativecommons.org/ns# rdfs.org/ns/void#`)
)

// checkWords notes a triple's misspelt or unsupported words as faults of the node.
// It returns the property by R2RML's name where that has one, or "" if there is
// nothing to read, and the word for it in messages. A misspelt property counts
// as the nearest one, so that the faults below it are found in the same run.
func (n *node) checkWords(src *source, t turtle.Triple) (property, word string) {
	fault := func(at turtle.Node, cause, fix string) {
		n.faults = append(n.faults, Problem{Place: src.place(at), Cause: fmt.Sprintf("%.100s %s", at.Written, cause), Fix: fix})
	}
	iri := t.Predicate.Value
	split := strings.LastIndexAny(iri, "#/") + 1
	space, name := iri[:split], iri[split:]
	if feature := unsupportedTriple(space, name, t.Object.Term); feature != nil {
		n.faults = append(n.faults, feature.at(src.place(t.Predicate)))
		return "", ""
	}
	switch {
	case space == namespace:
		if property = name; !slices.Contains(knownProperties, name) && !slices.Contains(columnProperties, name) {
			property = suggest.Nearest(name, knownProperties)
			fault(t.Predicate, "is not an R2RML property", didYouMean("rr:", property))
		}
		word = "rr:" + property
	case isRML(space):
		if property = name; !slices.Contains(rmlProperties, name) {
			property = suggest.Nearest(name, rmlProperties)
			fault(t.Predicate, "is not an RML property that quadfeed reads", didYouMean("rml:", property))
		}
		if word = "rml:" + property; src.translated {
			word = t.Predicate.Written
		}
		n.inRML = n.inRML || space == rmlNamespace
	case slices.Contains(columnProperties, name):
		property, word = name, t.Predicate.Written
	case iri == draft.Sibling && src.translated:
		property = "sibling"
	case strings.Contains(strings.ToLower(iri), "w3.org/ns/r2rml") && !strings.Contains(iri, "r2rml-"):
		fault(t.Predicate, "is not in R2RML's namespace", "declare @prefix rr: <"+namespace+">")
	case strings.Contains(iri, "w3id.org/rml") || strings.Contains(iri, "mmlab.be/ns/rml"):
		fault(t.Predicate, "is not in RML's namespace", "declare @prefix rml: <"+rmlNamespace+">")
	case !annotates(iri):
		n.foreign = append(n.foreign, Problem{
			Place: src.place(t.Predicate), Cause: fmt.Sprintf("%.100s is neither R2RML nor RML, and is ignored", t.Predicate.Written),
			Fix: "another engine may make other triples of this mapping",
		})
	}
	// The list of SQL versions is open, and other engines' names are in this namespace too.
	if value, ok := strings.CutPrefix(inR2RML(t.Object.Term).Value, namespace); ok && t.Object.Kind == rdf.IRI && value != "" && property != "sqlVersion" {
		if !slices.Contains(knownValues, value) && !slices.Contains(knownProperties, value) && property != "referenceFormulation" {
			fault(t.Object, "is not an R2RML class or value", didYouMean("rr:", suggest.Nearest(value, knownValues)))
		}
		n.declared = n.declared || iri == rdf.Type && value == "TriplesMap"
	}
	return property, word
}

func isRML(space string) bool { return space == rmlNamespace || space == legacyNamespace }

// inR2RML returns R2RML's name for a value that RML has one for too, and any other term as it is.
func inR2RML(t rdf.Term) rdf.Term {
	if name, ok := strings.CutPrefix(t.Value, rmlNamespace); ok && t.Kind == rdf.IRI &&
		slices.Contains([]string{"TriplesMap", "IRI", "BlankNode", "Literal", "defaultGraph"}, name) {
		t.Value = namespace + name
	}
	return t
}

func annotates(iri string) bool {
	_, rest, _ := strings.Cut(iri, "://")
	return slices.ContainsFunc(annotationNamespaces, func(space string) bool { return strings.HasPrefix(rest, space) })
}

func didYouMean(prefix, name string) string {
	if name == "" {
		return ""
	}
	return "did you mean " + prefix + name + "?"
}
