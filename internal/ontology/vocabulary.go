package ontology

import (
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

const (
	rdfs = "http://www.w3.org/2000/01/rdf-schema#"
	owl  = "http://www.w3.org/2002/07/owl#"
	swrl = "http://www.w3.org/2003/11/swrl#"
)

// kind is the set of things that an IRI is declared or used as.
type kind uint8

const (
	isClass kind = 1 << iota
	isProperty
	// isOWLProperty is declared as an object or datatype property, and isDataProperty as the latter.
	isOWLProperty
	isDataProperty
	isAnnotation
	isDatatype
	isIndividual
	isOntology
)

var declarations = map[string]kind{
	owl + "Class":              isClass,
	rdfs + "Class":             isClass,
	rdf.Namespace + "Property": isProperty,
	owl + "ObjectProperty":     isProperty | isOWLProperty,
	owl + "DatatypeProperty":   isProperty | isOWLProperty | isDataProperty,
	owl + "AnnotationProperty": isAnnotation,
	rdfs + "Datatype":          isDatatype,
	owl + "NamedIndividual":    isIndividual,
	owl + "Ontology":           isOntology,
}

// A reason completes "not used, as".
type reason struct {
	text     string
	harmless bool
}

var (
	constraint   = reason{"a constraint yields no triple, and is not checked", true}
	trivial      = reason{"it holds of everything", true}
	outside      = reason{"it is outside OWL 2 QL", false}
	inPart       = reason{"a part is outside OWL 2 QL (the rest is used)", false}
	imported     = reason{"imports are not fetched (give each file with --ontology)", false}
	annotation   = reason{"OWL infers nothing from an annotation property", false}
	unnamed      = reason{"its individual has no name", false}
	undeclared   = reason{"its class is not declared", false}
	nulCharacter = reason{"PostgreSQL's text cannot hold U+0000", false}
)

// unusedPredicates and unusedTypes make an axiom that is never used.
var (
	unusedPredicates = map[string]reason{
		owl + "disjointWith": constraint, owl + "propertyDisjointWith": constraint, owl + "differentFrom": constraint,
		owl + "propertyChainAxiom": outside, owl + "hasKey": outside, owl + "sameAs": outside, owl + "imports": imported,
	}
	unusedTypes = map[string]reason{
		owl + "AllDisjointClasses": constraint, owl + "AllDisjointProperties": constraint, owl + "AllDifferent": constraint,
		owl + "AsymmetricProperty": constraint, owl + "IrreflexiveProperty": constraint, owl + "NegativePropertyAssertion": constraint,
		owl + "TransitiveProperty": outside, owl + "FunctionalProperty": outside, owl + "InverseFunctionalProperty": outside, swrl + "Imp": outside,
	}
)

func builtIn(iri string) bool {
	return strings.HasPrefix(iri, rdf.Namespace) || strings.HasPrefix(iri, rdfs) || strings.HasPrefix(iri, owl) || strings.HasPrefix(iri, swrl)
}

// universal reports whether every thing, value or pair is in the class, datatype or property.
func universal(iri string) bool {
	switch iri {
	case owl + "Thing", rdfs + "Resource", rdfs + "Literal", owl + "topObjectProperty", owl + "topDataProperty":
		return true
	}
	return false
}

func builtInDatatype(iri string) bool {
	switch iri {
	case rdf.LangString, rdf.Namespace + "PlainLiteral", rdf.Namespace + "XMLLiteral", rdf.Namespace + "HTML", rdf.Namespace + "JSON", owl + "real", owl + "rational":
		return true
	}
	return strings.HasPrefix(iri, rdf.XSD)
}

// describing reports whether the property is one of the four of RDFS that a view may hold, and that mean nothing to a reasoner.
func describing(iri string) bool {
	return iri == rdfs+"label" || iri == rdfs+"comment" || iri == rdfs+"seeAlso" || iri == rdfs+"isDefinedBy"
}
