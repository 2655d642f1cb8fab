package processor_test

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
)

// This prints a view, and then what an UPDATE would change in it. The database at DATABASE_URL has:
//
//	CREATE TABLE artist (id int PRIMARY KEY, name text);
//	INSERT INTO artist VALUES (1, 'Prince');
func Example() {
	mapping, err := r2rml.Parse(r2rml.File{Name: "music.ttl", Data: []byte(`
@prefix rr: <http://www.w3.org/ns/r2rml#> .
<#Artist> rr:logicalTable [ rr:tableName "artist" ] ;
  rr:subjectMap [ rr:template "http://example.org/artist/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate <http://example.org/name> ; rr:objectMap [ rr:column "name" ] ] .`)})
	if err != nil {
		log.Fatal(err)
	}
	ctx := context.Background()
	view := processor.View{Mapping: mapping, Database: os.Getenv("DATABASE_URL")}

	if _, err := processor.Materialize(ctx, os.Stdout, processor.MaterializeOptions{View: view}); err != nil {
		log.Fatal(err)
	}

	options := processor.PreviewOptions{View: view, SQL: "UPDATE artist SET name = 'The Artist' WHERE id = 1"}
	err = processor.Preview(ctx, options, func(c processor.Changeset) error {
		for _, quad := range c.Removed {
			fmt.Println("-", quad)
		}
		for _, quad := range c.Added {
			fmt.Println("+", quad)
		}
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
}
