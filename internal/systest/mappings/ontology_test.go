package mappings

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/ontology"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
	"github.com/quadfeed/quadfeed/topology"
)

const owlPrefixes = feedtest.Prefixes + "@prefix owl: <http://www.w3.org/2002/07/owl#> . @prefix rdfs: <http://www.w3.org/2000/01/rdf-schema#> .\n"

func ontologyFile(text string) []r2rml.File {
	return []r2rml.File{{Name: "ontology.ttl", Data: []byte(text)}}
}

// withOntology sets the ontology of a feed's workers, and of the view that it is held against.
func withOntology(t *testing.T, o *streamtest.Options, text string) {
	t.Helper()
	var err error
	o.Rules.Ontology, err = ontology.Parse(ontologyFile(text)...)
	testenv.Must(t, err)
	o.Configure = func(w *topology.WorkerOptions) { w.View.Ontology = ontologyFile(text) }
}

// applyFixesWith is applyFixes for the inferred rules too, whose subjects come from other columns.
func applyFixesWith(t *testing.T, db *pgtest.DB, o streamtest.Options) {
	t.Helper()
	source, compiled := feedtest.Compile(t, feedtest.Open(t, db.PrimaryURL), o.Mapping, o.Rules)
	defer source.DB.Close()
	db.Exec(t, check.Fixes(check.Run(check.Input{Plan: compiled.Plan, Server: compiled.Server, Primary: &compiled.Server})))
}

func entailed(t *testing.T, db *pgtest.DB, mapping, text string) feedtest.Graph {
	t.Helper()
	view := processor.View{Mapping: feedtest.Parse(t, mapping), Database: db.PrimaryURL}
	if text != "" {
		view.Ontology = ontologyFile(text)
	}
	var out strings.Builder
	if _, err := processor.Materialize(t.Context(), &out, processor.MaterializeOptions{View: view}); err != nil {
		t.Fatalf("%v\nwith the ontology\n%s", err, text)
	}
	return feedtest.GraphOf(out.String())
}

func TestUniversityWithItsOntology(t *testing.T) {
	t.Parallel()
	db, dir := loadedDB(t, "mappings/ontop-university", "dataset-no-ssn.sql"), shared.Path(t, "data/mappings/ontop-university")
	result := feedtest.Run(t, "materialize", "--database", db.PrimaryURL, "--mapping", filepath.Join(dir, "mapping.obda"), "--ontology", filepath.Join(dir, "ontology.ttl"))
	wantExit(t, result, 0)
	want := feedtest.GraphOf(readFile(t, filepath.Join(dir, "entailed.nt")))
	if diff := feedtest.GraphOf(result.Stdout).Diff(want); diff != "" || len(want) != 296 {
		t.Errorf("the graph is not the %d triples that Ontop gives:\n%s", len(want), diff)
	}
}

const schoolSchema = `CREATE TABLE person (id int PRIMARY KEY, mail text); CREATE TABLE teaching (person int, course int, PRIMARY KEY (person, course));
	INSERT INTO person VALUES (1, NULL), (2, 'b@x'); INSERT INTO teaching VALUES (1, 7), (1, 8), (2, 7)`

const schoolMapping = feedtest.Prefixes + `
<#Person> rr:logicalTable [ rr:tableName "person" ] ; rr:subjectMap [ rr:template "http://example.com/p{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:mail ; rr:objectMap [ rr:column "mail" ] ] .
<#Teaching> rr:logicalTable [ rr:tableName "teaching" ] ; rr:subjectMap [ rr:template "http://example.com/p{person}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:teaches ; rr:objectMap [ rr:template "http://example.com/c{course}" ] ] .`

const schoolOntology = owlPrefixes + `ex:teaches rdfs:domain ex:Teacher . ex:Teacher rdfs:subClassOf ex:Staff . ex:mail rdfs:domain ex:Staff .`

func TestInferredQuadGoesWithItsLastSupport(t *testing.T) {
	t.Parallel()
	db := newDB(t, schoolSchema)
	options := streamtest.Options{Mapping: schoolMapping}
	withOntology(t, &options, schoolOntology+"ex:teaches rdfs:range ex:Course ; owl:inverseOf ex:by . ex:head a ex:Teacher .")
	s := streamtest.New(t, db, options)
	s.StartCapture(t, s.Feed.SourcePrefix)
	state := t.TempDir()
	worker := s.StartWorker(t, state)
	s.Check(t)
	expect := func(removed, added string) {
		t.Helper()
		gone, come := feedtest.Quads(s.Check(t))
		wantGraph(t, gone, strings.ReplaceAll(removed, " . ", " .\n"))
		wantGraph(t, come, strings.ReplaceAll(added, " . ", " .\n"))
	}
	for _, step := range []struct{ sql, removed, added string }{
		{"DELETE FROM teaching WHERE (person, course) = (1, 7)", "<ex:p1> <ex:teaches> <ex:c7> . <ex:c7> <ex:by> <ex:p1> . ", ""},
		{"DELETE FROM teaching WHERE person = 2", "<ex:p2> <ex:teaches> <ex:c7> . <ex:c7> <ex:by> <ex:p2> . <ex:p2> a <ex:Teacher> . <ex:c7> a <ex:Course> . ", ""},
		{"UPDATE person SET mail = NULL", `<ex:p2> <ex:mail> "b@x" . <ex:p2> a <ex:Staff> . `, ""},
		{"INSERT INTO teaching VALUES (2, 8)", "", "<ex:p2> <ex:teaches> <ex:c8> . <ex:c8> <ex:by> <ex:p2> . <ex:p2> a <ex:Teacher> . <ex:p2> a <ex:Staff> . "},
	} {
		db.Exec(t, step.sql)
		expect(step.removed, step.added)
	}
	wantOnlyFirstLoad(t, s)

	// A changed ontology is a changed mapping: only the difference is published.
	worker.Stop(t)
	withOntology(t, &s.Options, schoolOntology+"ex:teaches rdfs:range ex:Lesson ; owl:inverseOf ex:by .")
	s.StartWorker(t, state)
	s.Log.Await(t, "the mapping")
	expect("<ex:c8> a <ex:Course> . <ex:head> a <ex:Teacher> . <ex:head> a <ex:Staff> . ", "<ex:c8> a <ex:Lesson> . ")
}

func TestOntologyIsInTheDigest(t *testing.T) {
	t.Parallel()
	db := newDB(t, schoolSchema)
	digest := func(files []r2rml.File) (digest string) {
		view := compiler.View{Mapping: feedtest.Parse(t, schoolMapping), Ontology: files, Database: db.PrimaryURL}
		testenv.Must(t, compiler.With(t.Context(), view, 1, func(_ *compiler.Source, c *compiler.Compiled) error { digest = c.Digest; return nil }))
		return digest
	}
	first := digest(ontologyFile(schoolOntology))
	reworded := owlPrefixes + `ex:mail rdfs:domain ex:Staff ; rdfs:label "mail" . ex:Teacher rdfs:subClassOf ex:Staff . ex:teaches rdfs:domain ex:Teacher .`
	if first == digest(nil) || first == digest(ontologyFile(schoolOntology+"ex:a a ex:Staff .")) ||
		first == digest(ontologyFile(schoolOntology+"ex:Staff rdfs:subClassOf ex:B .")) || first != digest(ontologyFile(reworded)) {
		t.Error("the digest must change with the axioms and facts, and only with them")
	}
}

func TestOntologyFacts(t *testing.T) {
	t.Parallel()
	wantGraph(t, entailed(t, newDB(t, schoolSchema+"; TRUNCATE person, teaching"), schoolMapping, schoolOntology+`
		ex:head ex:teaches ex:c1 ; ex:mail "it's \\ \"x\"", "hé"@fr, 1.50 ; rdfs:label "no fact" ; ex:undeclared 1 . ex:Teacher ex:mail "no fact" .`), `
		<ex:head> <ex:teaches> <ex:c1> .
		<ex:head> a <ex:Teacher> .
		<ex:head> a <ex:Staff> .
		<ex:head> <ex:mail> "it's \\ \"x\"" .
		<ex:head> <ex:mail> "hé"@fr .
		<ex:head> <ex:mail> "1.50"^^<xsd:decimal> .
`[1:])
}

func TestInferredLiteralKeepsALanguageFromAColumn(t *testing.T) {
	t.Parallel()
	db := newDB(t, "CREATE TABLE t (id int, name text, tag text); INSERT INTO t VALUES (1, 'chat', 'fr'), (2, 'cat', NULL)")
	mapping := feedtest.Prefixes + `<#T> rr:logicalTable [ rr:tableName "t" ] ; rr:subjectMap [ rr:template "http://example.com/s{id}" ] ;
		rr:predicateObjectMap [ rr:predicate ex:p ; rr:objectMap [ rr:column "name" ; <http://w3id.org/rml/languageMap> [ rr:column "tag" ] ] ] .`
	wantGraph(t, entailed(t, db, mapping, owlPrefixes+"ex:p rdfs:subPropertyOf ex:q ; rdfs:domain ex:C ."),
		"<ex:s1> <ex:p> \"chat\"@fr .\n<ex:s1> <ex:q> \"chat\"@fr .\n<ex:s1> a <ex:C> .\n")
}

func TestClassesFromColumnsMatchAsTerms(t *testing.T) {
	t.Parallel()
	db := newDB(t, `CREATE TABLE t (id int, a text, b char(2), n numeric, d date);
		INSERT INTO t VALUES (1, 'x-y', 'z', 1.0), (2, 'x', 'y-', 2), (3, 'it''s\', 'zz', NULL), (4, 'X-Y', 'z', NULL), (5, '', NULL, NULL)`)
	mapping := func(objects string) string {
		return feedtest.Prefixes + `@base <http://example.com/> . <#T> rr:logicalTable [ rr:tableName "t" ] ; rr:subjectMap [ rr:template "s{id}" ] ;
			rr:predicateObjectMap [ rr:predicate <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> ; rr:objectMap ` + objects + "] ."
	}
	text := owlPrefixes + `<http://example.com/x-y-z%20> rdfs:subClassOf ex:Padded . ex:x-y-z rdfs:subClassOf ex:Never . <http://example.com/x-y-> rdfs:subClassOf ex:Split .
		<http://example.com/x-y--> rdfs:subClassOf ex:Never . <http://example.com/it%27s%5C-zz> rdfs:subClassOf ex:Quoted . <http://example.com/-> rdfs:subClassOf ex:Never .
		<http://example.com/%78-y-z%20> rdfs:subClassOf ex:Never . ex:n1 rdfs:subClassOf ex:One .`
	templates := mapping(`[ rr:template "{a}-{b}" ], [ rr:template "n{n}" ]`)
	got := entailed(t, db, templates, text)
	for line := range entailed(t, db, templates, "") {
		delete(got, line)
	}
	wantGraph(t, got, "<ex:s1> a <ex:Padded> .\n<ex:s1> a <ex:One> .\n<ex:s2> a <ex:Split> .\n<ex:s3> a <ex:Quoted> .\n")

	result := command(t, "materialize", db.PrimaryURL, mapping(`[ rr:template "n{d}" ]`), "--ontology", feedtest.File(t, "o.ttl", text))
	wantExit(t, result, 1)
	wantText(t, result.Stderr, "mapping.ttl:5:", "a column of type date", "Cast the column to text")
}

func TestCommandsTellOfTheOntology(t *testing.T) {
	t.Parallel()
	db := newDB(t, schoolSchema)
	run := func(name, text string) feedtest.Result {
		return command(t, name, db.PrimaryURL, schoolMapping, "--ontology", feedtest.File(t, "o.ttl", text))
	}
	text := schoolOntology + "\nex:a a owl:TransitiveProperty . ex:b a owl:FunctionalProperty .\nex:o owl:imports ex:other . ex:A owl:disjointWith ex:B ."
	warnings := []string{"o.ttl:6:8: 2 axioms are not used, as it is outside OWL 2 QL: ex:a a owl:TransitiveProperty, and 1 more", "1 axiom is not used, as imports are not fetched"}
	wantText(t, run("materialize", text).Stderr, warnings...)
	wantText(t, run("check", text).Stdout, warnings...)

	broken := run("check", owlPrefixes+"ex:A rdfs:subClassOf .")
	wantExit(t, broken, 1)
	wantText(t, broken.Stderr, "o.ttl:5:22: ")

	var chain strings.Builder
	for i := range 10_001 {
		fmt.Fprintf(&chain, "ex:Staff rdfs:subClassOf ex:C%d .\n", i)
	}
	large := run("materialize", schoolOntology+chain.String())
	wantExit(t, large, 1)
	if strings.Count(large.Stderr, "with the ontology, the mapping has more than 10000 rules") != 1 {
		t.Errorf("want one refusal, got %.500s", large.Stderr)
	}
}

// TestNPDWithItsOntology takes minutes, so it runs only with QUADFEED_LONG set.
func TestNPDWithItsOntology(t *testing.T) {
	if !testenv.Long {
		t.Skip("scripts/long.sh runs it")
	}
	db := loadedDB(t, "mappings/npd", "npd-schema.sql", "npd-data.sql.gz", "npd-fkeys.sql")
	options := streamtest.Options{Mapping: publicMapping(t, "npd/npd-v2-ql.r2rml.ttl")}
	withOntology(t, &options, publicMapping(t, "npd/npd-v2-ql.owl"))
	applyFixesWith(t, db, options)
	db.Exec(t, "ANALYZE")
	s := streamtest.Start(t, db, options)
	s.Check(t)
	t.Logf("%d quads", len(s.Graph))
	m := newMutator(t, db, options.Mapping)
	for range 40 {
		m.transact(t, 5)
	}
	if records := s.Check(t); len(records) < 20 {
		t.Errorf("200 changes made only %d records", len(records))
	}
	wantOnlyFirstLoad(t, s)
}
