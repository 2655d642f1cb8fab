package trigger

import (
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/ontology"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestInferredRules(t *testing.T) {
	r := newRig(t, `CREATE TABLE team (id int PRIMARY KEY); CREATE TABLE player (id int PRIMARY KEY, team int, mail text, role text);
		INSERT INTO team VALUES (1), (2)`)
	var err error
	r.options.Ontology, err = ontology.Parse(r2rml.File{Name: "o.ttl", Data: []byte(feedtest.Prefixes + `
		@prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> . @prefix owl: <http://www.w3.org/2002/07/owl#> .
		ex:in rdfs:domain ex:Member ; rdfs:range ex:Active ; owl:inverseOf ex:has . ex:mail rdfs:domain ex:Reachable . ex:Captain rdfs:subClassOf ex:Leader .`)})
	testenv.Must(t, err)
	r.install(feedtest.Prefixes+`
		<#Team> rr:logicalTable [ rr:tableName "team" ] ; rr:subjectMap [ rr:template "http://example.com/team/{id}" ; rr:class ex:Team ] .
		<#Player> rr:logicalTable [ rr:tableName "player" ] ; rr:subjectMap [ rr:template "http://example.com/player/{id}" ] ;
		  rr:predicateObjectMap [ rr:predicate ex:in ; rr:objectMap [ rr:template "http://example.com/team/{team}" ] ] ,
		    [ rr:predicate ex:mail ; rr:objectMap [ rr:column "mail" ] ] ,
		    [ rr:predicate <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> ; rr:objectMap [ rr:template "http://example.com/{role}" ] ] .`, changeset.Net)
	for _, step := range []struct {
		sql   string
		quads int
	}{
		{"INSERT INTO player VALUES (1, 1, NULL, NULL), (2, 1, 'b@x', 'Captain'), (3, NULL, NULL, 'Reserve')", 14},
		{"UPDATE player SET team = NULL, mail = NULL WHERE id = 2", 9},
		{"UPDATE player SET role = 'Reserve' WHERE id = 2", 8},
		{"DELETE FROM player WHERE id = 1", 4},
	} {
		if r.change(step.sql); len(r.graph) != step.quads {
			t.Errorf("after %s, want %d quads:\n%s", step.sql, step.quads, r.graph)
		}
	}
}
