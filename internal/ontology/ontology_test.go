package ontology

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/r2rml"
)

const prefixes = `@prefix : <http://ex.org/> . @prefix owl: <http://www.w3.org/2002/07/owl#> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> .
`

func file(text string) r2rml.File { return r2rml.File{Name: "o.ttl", Data: []byte(prefixes + text)} }

func parse(t *testing.T, files ...r2rml.File) *Ontology {
	t.Helper()
	o, err := Parse(files...)
	if err != nil {
		t.Fatal(err)
	}
	return o
}

// conclusions writes what follows from "s a :A" and from "s :p o".
func conclusions(o *Ontology) string {
	var all []string
	for _, c := range slices.Concat(o.OfClass("http://ex.org/A"), o.OfProperty("http://ex.org/p")) {
		all = append(all, fmt.Sprintf([]string{"s a %s", "o a %s", "s %s o", "o %s s"}[c.Shape], strings.TrimPrefix(c.IRI, "http://ex.org/")))
	}
	return strings.Join(all, ", ")
}

func TestAxioms(t *testing.T) {
	for _, c := range []struct {
		text, follows string
		unused        reason
	}{
		{":A rdfs:subClassOf :B . :B rdfs:subClassOf :A, :C", "s a B, s a C", reason{}},
		{":A rdfs:subClassOf [ owl:onProperty :q ; owl:minCardinality 2 ] . :q rdfs:domain :B ; rdfs:range :C", "s a B", reason{}},
		{"[ owl:onProperty :p ; owl:minCardinality 1 ] rdfs:subClassOf :B", "s a B", reason{}},
		{"[ owl:unionOf ( :A :C ) ] rdfs:subClassOf [ owl:intersectionOf ( :B [ owl:complementOf :D ] ) ]", "s a B", reason{}},
		{":p rdfs:subPropertyOf rdfs:label", "s " + rdfs + "label o", reason{}},
		{":p a owl:SymmetricProperty ; rdfs:domain :B", "o p s, s a B, o a B", reason{}},
		{":B owl:equivalentClass [ owl:unionOf ( :A :C ) ]", "s a B", inPart},
		{":A owl:intersectionOf ( :B :C )", "s a B, s a C", inPart},
		{":A owl:equivalentClass [ owl:intersectionOf ( :B [ owl:onProperty :p ; owl:someValuesFrom :C ] ) ]", "s a B", inPart},
		{"[ owl:onProperty :p ; owl:someValuesFrom :C ] rdfs:subClassOf :B", "", outside},
		{"[ owl:onProperty :p ; owl:minCardinality 2 ] rdfs:subClassOf :B", "", outside},
		{":A rdfs:subClassOf [ owl:onProperty :q ; owl:allValuesFrom :C ] . :q rdfs:domain :B", "", outside},
		{":A rdfs:subClassOf [ owl:onProperty :q ; owl:minCardinality 0 ] . :q rdfs:domain :B", "", outside},
		{":p rdfs:domain [ owl:unionOf ( :B :C ) ]", "", outside},
		{":p rdfs:subPropertyOf rdf:type", "", outside},
		{":p a owl:TransitiveProperty", "", outside},
		{":q owl:propertyChainAxiom ( :p :p )", "", outside},
		{":A rdfs:subClassOf [ owl:intersectionOf _:l ] . _:l rdf:first :B ; rdf:rest _:l", "", outside},
		{":A rdfs:subClassOf owl:Thing", "", trivial},
		{":p rdfs:range xsd:string", "", constraint},
		{":p a owl:DatatypeProperty ; rdfs:range :wkt", "", constraint},
		{"[ a owl:AllDisjointClasses ; owl:members ( :A :B ) ]", "", constraint},
		{":p a owl:AnnotationProperty ; rdfs:subPropertyOf :q", "", annotation},
		{":o owl:imports :other", "", imported},
		{":A a owl:Class . [] a :A", "", unnamed},
		{":A a owl:Class . :x a :B", "", undeclared},
		{`:p a owl:DatatypeProperty . :x :p "\u0000"`, "", nulCharacter},
	} {
		o := parse(t, file(c.text+" ."))
		var unused reason
		for _, u := range o.Unused {
			unused = reason{unused.text + strings.Repeat(u.Reason, len(u.Axioms)), u.Harmless}
		}
		if got := conclusions(o); got != c.follows || unused != c.unused || len(o.Facts) > 0 {
			t.Errorf("%s\n got %q, %v, %v\nwant %q, %v", c.text, got, unused, o.Facts, c.follows, c.unused)
		}
	}
}

func TestProofSpansFilesAndSyntaxes(t *testing.T) {
	o := parse(t, file(":A rdfs:subClassOf [ a owl:Restriction ; owl:onProperty :q ; owl:someValuesFrom :C ] ."), r2rml.File{Name: "o.owl", Data: []byte(
		`<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:rdfs="` + rdfs + `" xml:base="http://ex.org/">
<rdf:Property rdf:about="q">
<rdfs:domain rdf:resource="B"/>
</rdf:Property></rdf:RDF>`)})
	var got []string
	for _, axiom := range o.OfClass("http://ex.org/A")[0].Proof.Axioms() {
		got = append(got, fmt.Sprintf("%s:%d %s", axiom.Place.File, axiom.Place.Line, axiom.Text))
	}
	if want := []string{"o.ttl:3 :A rdfs:subClassOf [ owl:onProperty :q ; owl:someValuesFrom :C ]", "o.owl:3 :q rdfs:domain :B"}; !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestRefusals(t *testing.T) {
	var shared strings.Builder
	for i := range 2000 {
		fmt.Fprintf(&shared, " :C%d", i)
	}
	for want, f := range map[string]r2rml.File{
		"o.ttl:3:20: ":                  file(":A rdfs:subClassOf ."),
		`"B" is a relative IRI`:         file(":A rdfs:subClassOf <B> ."),
		"o.ttl: the file has no axiom":  file(":x :y :z ."),
		"larger than 16 MiB":            file(strings.Repeat(" ", MaxBytes)),
		"more than 2000000 parts":       file("[ owl:unionOf (" + shared.String() + ") ] rdfs:subClassOf [ owl:intersectionOf (" + shared.String() + ") ] ."),
		"must be Turtle or RDF/XML":     {Name: "o.ofn", Data: []byte("Prefix(:=<http://ex.org/>)\nOntology(SubClassOf(:A :B))")},
		"Save OWL/XML, functional or M": {Name: "o.owx", Data: []byte(`<Ontology xmlns="` + owl + `"><Declaration><Class IRI="#A"/></Declaration></Ontology>`)},
	} {
		if _, err := Parse(f); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add(":A rdfs:subClassOf _:a . _:a owl:intersectionOf _:l ; owl:onProperty _:a ; owl:inverseOf :p . _:l rdf:first _:a ; rdf:rest rdf:nil .")
	f.Add(`:p a owl:ReflexiveProperty ; owl:inverseOf :q ; rdfs:range [ owl:unionOf ( :A [ owl:minCardinality 1 ] ) ] . :x :p "y"@en ; a :A .`)
	f.Fuzz(func(t *testing.T, text string) {
		o, err := Parse(file(text))
		if err != nil {
			return
		}
		for _, c := range slices.Concat(o.OfClass("http://ex.org/A"), o.OfProperty("http://ex.org/p"), o.OfAnything(true)) {
			if len(c.Proof.Axioms()) == 0 {
				t.Errorf("%v has no proof", c.Conclusion)
			}
		}
	})
}
