package r2rml_test

import (
	"errors"
	"fmt"
	"log"

	"github.com/quadfeed/quadfeed/r2rml"
)

func ExampleParse() {
	mapping, err := r2rml.Parse(r2rml.File{Name: "music.ttl", Data: []byte(`
@prefix rr: <http://www.w3.org/ns/r2rml#> .
@prefix foaf: <http://xmlns.com/foaf/0.1/> .

<#Artist> rr:logicalTable [ rr:tableName "artist" ] ;
  rr:subjectMap [ rr:template "http://example.org/artist/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate foaf:name ; rr:objectMap [ rr:column "name" ] ] .`)})
	if err != nil {
		log.Fatal(err)
	}
	for _, triplesMap := range mapping.TriplesMaps {
		fmt.Println(triplesMap.Name, "at", triplesMap.Place, "reads", triplesMap.Table.Name[0])
		for _, pair := range triplesMap.PredicateObjects {
			object := pair.Objects[0]
			fmt.Println(pair.Predicates[0].Constant, "is a", object.Kind, "from column", object.Columns[0])
		}
	}
	// Output:
	// <#Artist> at music.ttl:5:1 reads artist
	// <http://xmlns.com/foaf/0.1/name> is a literal from column name
}

func ExampleProblems() {
	_, err := r2rml.Parse(r2rml.File{Name: "music.ttl", Data: []byte(`
@prefix rr: <http://www.w3.org/ns/r2rml#> .

<#Artist> rr:logicalTable [ rr:tablName "artist" ] ;
  rr:subjectMap [ rr:template "http://example.org/artist/{id" ] .`)})
	if problems, ok := errors.AsType[r2rml.Problems](err); ok {
		for _, problem := range problems {
			fmt.Printf("line %d: %s\n", problem.Place.Line, problem.Cause)
		}
	}
	// Output:
	// line 4: rr:tablName is not an R2RML property
	// line 5: rr:template "http://example.org/artist/{id" opens a brace and never closes it
}
