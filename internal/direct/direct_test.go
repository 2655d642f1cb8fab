package direct_test

import (
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

func initView(t *testing.T, o processor.InitOptions) (text string, view processor.View) {
	t.Helper()
	text, err := processor.Init(t.Context(), o)
	testenv.Must(t, err)
	mapping, err := r2rml.Parse(r2rml.File{Name: "first.ttl", Data: []byte(text)})
	if err != nil || len(mapping.Warnings) > 0 {
		t.Fatalf("%v %v in:\n%s", err, mapping, text)
	}
	return text, processor.View{Mapping: mapping, Database: o.Database}
}

func materialize(t *testing.T, view processor.View) string {
	t.Helper()
	var out strings.Builder
	_, err := processor.Materialize(t.Context(), &out, processor.MaterializeOptions{View: view})
	testenv.Must(t, err)
	return out.String()
}

// wantGraph returns the mapping. The graph is given in Turtle.
func wantGraph(t *testing.T, o processor.InitOptions, graph string) string {
	t.Helper()
	text, view := initView(t, o)
	nquads := materialize(t, view)
	got, err := rdf.ParseNQuads(nquads)
	testenv.Must(t, err)
	document, err := turtle.Parse(graph, "http://example.com/base/")
	testenv.Must(t, err)
	var want []rdf.Quad
	for _, triple := range document.Triples {
		want = append(want, rdf.Quad{Subject: triple.Subject.Term, Predicate: triple.Predicate.Term, Object: triple.Object.Term})
	}
	if !rdf.Isomorphic(got, want) {
		t.Errorf("the mapping\n%s\ngives\n%s\nwant\n%s", text, nquads, graph)
	}
	// Unlike materialize, this works out how each rule follows a change.
	_, err = processor.Explain(t.Context(), processor.ExplainOptions{View: view})
	testenv.Must(t, err)
	return text
}

func read(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Must(t, err)
	return string(data)
}

func TestW3CDirectMapping(t *testing.T) {
	cases, err := filepath.Glob(filepath.Join(shared.Path(t, "data/w3c-direct-mapping"), "D*"))
	if err != nil || len(cases) != 24 {
		t.Fatalf("found %d cases, want 24: %v", len(cases), err)
	}
	for _, dir := range cases {
		t.Run(filepath.Base(dir), func(t *testing.T) {
			t.Parallel()
			// PostgreSQL spells the standard's binary strings differently.
			sql := regexp.MustCompile(`VARBINARY\(\d+\)`).ReplaceAllString(read(t, filepath.Join(dir, "create.sql")), "bytea")
			db := pgtest.New(t)
			db.Exec(t, regexp.MustCompile(`\bX'`).ReplaceAllString(sql, `'\x`))
			wantGraph(t, processor.InitOptions{Database: db.PrimaryURL}, read(t, filepath.Join(dir, "directGraph.ttl")))
		})
	}
}

func TestNamesStayText(t *testing.T) {
	db := pgtest.New(t)
	var graph strings.Builder
	for name, iri := range map[string]string{
		`a"b'c`: "a%22b%27c", `{x}\`: "%7Bx%7D%5C", "l\n<a> a <b> .\r": "l%0A%3Ca%3E%20a%20%3Cb%3E%20.%0D", ` a.b `: "%20a.b%20",
		`x:y#z?`: "x%3Ay%23z%3F", `"""`: "%22%22%22", `%s%41`: "%25s%2541", "order": "order", "row_id": "row_id", "É\u0085": "É%C2%85", `);--$1`: "%29%3B--%241",
	} {
		db.Exec(t, strings.NewReplacer("NAME", schema.Quote(name), "KEYLESS", schema.Quote(name+"2"), "VIEWED", schema.Quote(name+"3"), "COMMENTED", "$c$"+name+"$c$").Replace(`
			CREATE TABLE NAME (NAME int PRIMARY KEY); CREATE TABLE KEYLESS (NAME int REFERENCES NAME); CREATE VIEW VIEWED AS SELECT;
			COMMENT ON TABLE NAME IS COMMENTED; INSERT INTO NAME VALUES (1); INSERT INTO KEYLESS VALUES (1)`))
		graph.WriteString(strings.ReplaceAll("<@/@=1> a <@> ; <@#@> 1 . [] a <@2> ; <@2#@> 1 ; <@2#ref-@> <@/@=1> .\n", "@", iri))
	}
	db.Exec(t, `CREATE TABLE ".." (id int PRIMARY KEY); INSERT INTO ".." VALUES (1); CREATE TABLE nothing (); INSERT INTO nothing SELECT UNION ALL SELECT`)
	wantGraph(t, processor.InitOptions{Database: db.PrimaryURL}, graph.String()+"<%2E%2E/id=1> a <%2E%2E> ; <%2E%2E#id> 1 . [] a <nothing> . [] a <nothing> .")
}

func TestKindsOfTable(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, `CREATE TABLE city (id int PRIMARY KEY); CREATE TABLE capital (PRIMARY KEY (id)) INHERITS (city);
		CREATE TABLE sale (id int PRIMARY KEY, city int) PARTITION BY RANGE (id);
		CREATE TABLE sale1 PARTITION OF sale (FOREIGN KEY (city) REFERENCES city) FOR VALUES FROM (0) TO (10);
		CREATE TABLE sale2 PARTITION OF sale (FOREIGN KEY (city) REFERENCES city) DEFAULT;
		CREATE TABLE refund (code text NOT NULL UNIQUE, sale int REFERENCES sale);
		CREATE TABLE note (a text, b json); CREATE VIEW cities AS TABLE city;
		INSERT INTO city VALUES (1); INSERT INTO capital VALUES (2); INSERT INTO sale VALUES (3, 1); INSERT INTO refund VALUES ('r', 3);
		INSERT INTO note VALUES (NULL, NULL), ('', NULL), ('', NULL), (NULL, '{}')`)
	text := wantGraph(t, processor.InitOptions{Database: db.PrimaryURL, BaseIRI: "https://shop.test/"}, `@base <https://shop.test/> .
		<city/id=1> a <city> ; <city#id> 1 . <capital/id=2> a <capital> ; <capital#id> 2 .
		<sale/id=3> a <sale> ; <sale#id> 3 ; <sale#city> 1 ; <sale#ref-city> <city/id=1> .
		[] a <refund> ; <refund#code> "r" ; <refund#sale> 3 ; <refund#ref-sale> <sale/id=3> .
		[] a <note> . [] a <note> ; <note#a> "" . [] a <note> ; <note#a> "" . [] a <note> ; <note#b> "{}" .`)
	if strings.Count(text, "rr:parentTriplesMap") != 2 || strings.Count(text, "row_number") != 1 || !strings.Contains(text, "#   public.cities: a view\n") {
		t.Errorf("want two links, one numbered table and a note on the view:\n%s", text)
	}
}

func TestSchemas(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, `CREATE SCHEMA a; CREATE SCHEMA "B"; CREATE TABLE a.t (id int PRIMARY KEY); CREATE TABLE "B".t (id int PRIMARY KEY REFERENCES a.t);
		INSERT INTO a.t VALUES (1); INSERT INTO "B".t VALUES (1)`)
	wantGraph(t, processor.InitOptions{Database: db.PrimaryURL}, `<a/t/id=1> a <a/t> ; <a/t#id> 1 . <B/t/id=1> a <B/t> ; <B/t#id> 1 ; <B/t#ref-id> <a/t/id=1> .`)
	text := wantGraph(t, processor.InitOptions{Database: db.PrimaryURL, Schemas: []string{"B"}}, `<t/id=1> a <t> ; <t#id> 1 .`)
	if !strings.Contains(text, "# No link for id: its key in a.t is not mapped.") {
		t.Errorf("nothing tells of the missing link:\n%s", text)
	}
	for want, o := range map[string]processor.InitOptions{
		`those with tables are ["B" "a"]`: {Database: db.PrimaryURL, Schemas: []string{"b"}},
		"must end in one /":               {Database: db.PrimaryURL, BaseIRI: "http://example.com/x#"},
		"there is no table to map":        {Database: pgtest.New(t).PrimaryURL},
	} {
		if _, err := processor.Init(t.Context(), o); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func TestOnlyWhatTheRoleMayRead(t *testing.T) {
	db := pgtest.New(t)
	role := db.Name + "_reader"
	db.Exec(t, strings.ReplaceAll(`CREATE ROLE reader LOGIN PASSWORD 'p';
		CREATE TABLE person (id int PRIMARY KEY, hash text); CREATE TABLE secret (id int PRIMARY KEY); CREATE TABLE own (id int PRIMARY KEY);
		CREATE TABLE log (at int, hash text); ALTER TABLE own ENABLE ROW LEVEL SECURITY;
		GRANT SELECT (id) ON person TO reader; GRANT SELECT (at) ON log TO reader; GRANT SELECT ON own TO reader;
		INSERT INTO person VALUES (1, 'x'); INSERT INTO log VALUES (2, 'x')`, "reader", role))
	url := regexp.MustCompile(`//[^@]*@`).ReplaceAllString(db.PrimaryURL, "//"+role+":p@")
	text := wantGraph(t, processor.InitOptions{Database: url}, `<person/id=1> a <person> ; <person#id> 1 . [] a <log> ; <log#at> 2 .`)
	for _, want := range []string{"# This role may not read hash.", "public.secret: this role may not read it", "public.own: row security"} {
		if !strings.Contains(text, want) {
			t.Errorf("%q is not in:\n%s", want, text)
		}
	}
}
