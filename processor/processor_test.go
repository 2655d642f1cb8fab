package processor_test

import (
	"errors"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const artists = `@prefix rr: <http://www.w3.org/ns/r2rml#> .
<#Artist> rr:logicalTable [ rr:tableName "artist" ]; rr:subjectMap [ rr:template "http://e/{id}" ];
  rr:predicateObjectMap [ rr:predicate <http://e/page>; rr:objectMap [ rr:column "page"; rr:termType rr:IRI ] ] .
`

func parse(text string) (*r2rml.Mapping, error) {
	return r2rml.Parse(r2rml.File{Name: "m.ttl", Data: []byte(text)})
}

func newView(t *testing.T) (*pgtest.DB, processor.View) {
	db := pgtest.New(t)
	db.Exec(t, "CREATE TABLE artist (id int PRIMARY KEY, page text); INSERT INTO artist VALUES (1, 'http://a'), (2, NULL)")
	mapping, err := parse(artists)
	testenv.Must(t, err)
	return db, processor.View{Mapping: mapping, Database: db.PrimaryURL}
}

func want[T any](t *testing.T, what string, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s:\n got %+v\nwant %+v", what, got, want)
	}
}

func count(t *testing.T, db *pgtest.DB, from string) (n int) {
	t.Helper()
	testenv.Must(t, db.QueryRow("SELECT count(*) FROM "+from).Scan(&n))
	return n
}

func TestTheExampleRuns(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, "CREATE TABLE artist (id int PRIMARY KEY, name text); INSERT INTO artist VALUES (1, 'Prince')")
	t.Setenv("DATABASE_URL", db.PrimaryURL)
	out, err := os.Create(filepath.Join(t.TempDir(), "stdout"))
	testenv.Must(t, err)
	stdout := os.Stdout
	os.Stdout = out
	Example()
	os.Stdout = stdout
	testenv.Must(t, out.Close())
	printed, err := os.ReadFile(out.Name())
	testenv.Must(t, err)
	want(t, "output", string(printed), `<http://example.org/artist/1> <http://example.org/name> "Prince" .
- <http://example.org/artist/1> <http://example.org/name> "Prince" .
+ <http://example.org/artist/1> <http://example.org/name> "The Artist" .
`)
}

func TestCheckAndItsFixes(t *testing.T) {
	db, view := newView(t)
	db.Exec(t, "ALTER TABLE artist DROP CONSTRAINT artist_pkey; CREATE INDEX ON artist (id); CREATE PUBLICATION quadfeed FOR TABLE artist WHERE (id > 0)")
	findings, err := processor.Check(t.Context(), processor.CheckOptions{View: view})
	testenv.Must(t, err)
	want(t, "severities", []string{findings[0].Severity.String(), findings[len(findings)-1].Severity.String()}, []string{"error", "note"})
	want(t, "severities", []processor.Severity{findings[0].Severity, findings[len(findings)-1].Severity}, []processor.Severity{processor.Error, processor.Note})

	slices.Reverse(findings)
	fixes := processor.Fixes(findings)
	if identity, publication := strings.Index(fixes, "REPLICA IDENTITY"), strings.Index(fixes, "ALTER PUBLICATION"); identity < 0 || publication < identity {
		t.Errorf("want an identity and then the publication, got:\n%s", fixes)
	}
	db.Exec(t, fixes)
	findings, err = processor.Check(t.Context(), processor.CheckOptions{View: view})
	testenv.Must(t, err)
	for _, f := range findings {
		if f.Severity != processor.Note {
			t.Errorf("after the fixes: %s", f)
		}
	}
}

func TestCheckGoesOnPastProblems(t *testing.T) {
	db, _ := newView(t)
	places := func(text string) (places []string) {
		mapping, err := parse(text)
		problems, _ := errors.AsType[r2rml.Problems](err)
		findings, err := processor.Check(t.Context(), processor.CheckOptions{View: processor.View{Mapping: mapping, Database: db.PrimaryURL}, Problems: problems})
		testenv.Must(t, err)
		for _, f := range findings {
			if f.Severity == processor.Error && strings.HasPrefix(f.Cause, "m.ttl") {
				places = append(places, f.Cause[:len("m.ttl:1")])
			}
		}
		return places
	}
	want(t, "no Turtle", places("{"), []string{"m.ttl:1"})
	want(t, "no subject, and no such table", places(artists+`<#B> rr:logicalTable [ rr:tableName "artist" ] .
<#C> rr:logicalTable [ rr:tableName "gone" ]; rr:subject <a:c>; rr:predicateObjectMap [ rr:predicate <a:p>; rr:object 1 ] .`), []string{"m.ttl:4", "m.ttl:5"})
}

func TestExplain(t *testing.T) {
	db, view := newView(t)
	text, err := processor.Explain(t.Context(), processor.ExplainOptions{View: view})
	if err != nil || !strings.Contains(text, "s = <http://e/{id}>, o = <{page}>") {
		t.Errorf("got %v:\n%s", err, text)
	}
	db.Exec(t, "ALTER TABLE artist DROP COLUMN page")
	_, err = processor.Explain(t.Context(), processor.ExplainOptions{View: view})
	if problems, _ := errors.AsType[r2rml.Problems](err); len(problems) != 1 || problems[0].Place.Line != 3 {
		t.Errorf("without the column: got %v", err)
	}
}

func TestMaterializeFailsOnInvalidTermsOrSkipsThem(t *testing.T) {
	db, view := newView(t)
	db.Exec(t, "INSERT INTO artist VALUES (3, 'http://a b'), (4, 'http://c d')")
	if _, err := processor.Materialize(t.Context(), io.Discard, processor.MaterializeOptions{View: view}); err == nil || !strings.Contains(err.Error(), `table public.artist, id = "3"`) {
		t.Errorf("got %v, want the row", err)
	}
	var out strings.Builder
	var progress [][2]int
	result, err := processor.Materialize(t.Context(), &out, processor.MaterializeOptions{View: view, SkipInvalid: true,
		Progress: func(done, total int) { progress = append(progress, [2]int{done, total}) }})
	testenv.Must(t, err)
	want(t, "output", out.String(), "<http://e/1> <http://e/page> <http://a> .\n")
	want(t, "progress", progress, [][2]int{{0, 0}, {1, 1}})
	if result.Quads != 1 || len(result.Skipped) != 1 || result.Skipped[0].Count != 2 || !strings.Contains(result.Skipped[0].First, "http://a b") {
		t.Errorf("got %+v", result)
	}
}

func TestPreview(t *testing.T) {
	db, view := newView(t)
	var relevance processor.Relevance
	var rejects []string
	var changes []processor.Changeset
	options := processor.PreviewOptions{View: view, SQL: "UPDATE artist SET page = 'http://b' WHERE id = 1; UPDATE artist SET page = 'http://a b' WHERE id = 2",
		OnRelevance: func(r processor.Relevance) { relevance = r },
		OnReject:    func(r processor.Reject) { rejects = append(rejects, r.Kind+" "+r.TriplesMap+" "+r.Row) }}
	testenv.Must(t, processor.Preview(t.Context(), options, func(c processor.Changeset) error {
		changes = append(changes, processor.Changeset{Subject: c.Subject, Removed: c.Removed, Added: c.Added})
		if c.LSN == "" || c.Time.UnixMilli() <= 0 {
			t.Errorf("no LSN or no time: %+v", c)
		}
		return nil
	}))
	want(t, "changesets", changes, []processor.Changeset{{Subject: "<http://e/1>",
		Removed: []string{"<http://e/1> <http://e/page> <http://a> ."}, Added: []string{"<http://e/1> <http://e/page> <http://b> ."}}})
	want(t, "rejects", rejects, []string{`row <#Artist> table public.artist, id = "2"`})
	want(t, "relevance", relevance, processor.Relevance{Tags: []string{"UPDATE 1", "UPDATE 1"}, Tables: []string{"public.artist"},
		Rules:  []processor.Rule{{Number: 1, Kind: "OTR", TriplesMap: "<#Artist>", Place: r2rml.Place{File: "m.ttl", Line: 3, Column: 82}}},
		Pivots: []processor.Pivots{{Table: "public.artist", Count: 1, First: []string{"<http://e/1>"}}}})

	options.OnRelevance, options.OnReject = nil, nil
	stop := errors.New("stop")
	want(t, "the handler's error", processor.Preview(t.Context(), options, func(processor.Changeset) error { return stop }), stop)
	want(t, "rows left as they were", count(t, db, "artist WHERE page = 'http://a' OR page IS NULL"), 2)
}

func TestTriggers(t *testing.T) {
	db, view := newView(t)
	const schemas = "pg_namespace WHERE nspname = 'quadfeed'"
	script, err := processor.TriggerScript(t.Context(), processor.TriggerOptions{View: view})
	testenv.Must(t, err)
	want(t, "schemas before the script runs", count(t, db, schemas), 0)
	db.Exec(t, script)
	db.Exec(t, "UPDATE artist SET page = page")
	want(t, "net changesets of no change", count(t, db, "quadfeed.outbox"), 0)

	testenv.Must(t, processor.InstallTriggers(t.Context(), processor.TriggerOptions{View: view, Form: processor.Full}))
	db.Exec(t, "UPDATE artist SET page = page")
	want(t, "full changesets of no change", count(t, db, "quadfeed.outbox WHERE subject = '<http://e/1>' AND removed = added"), 1)

	testenv.Must(t, processor.DropTriggers(t.Context(), processor.DropOptions{Database: db.PrimaryURL}))
	want(t, "schemas after the drop", count(t, db, schemas), 0)
}

func TestWrongOptions(t *testing.T) {
	_, view := newView(t)
	ctx := t.Context()
	second := func(_ any, err error) error { return err }
	for flag, err := range map[string]error{
		"--mapping":     second(processor.Check(ctx, processor.CheckOptions{View: processor.View{Database: view.Database}})),
		"--database":    second(processor.Explain(ctx, processor.ExplainOptions{View: processor.View{Mapping: view.Mapping}})),
		"--database is": processor.DropTriggers(ctx, processor.DropOptions{}),
		"--base-iri":    second(processor.Materialize(ctx, io.Discard, processor.MaterializeOptions{View: processor.View{Mapping: view.Mapping, Database: view.Database, BaseIRI: "a b"}})),
		"--form":        processor.InstallTriggers(ctx, processor.TriggerOptions{View: view, Form: "gross"}),
		"--sql":         processor.Preview(ctx, processor.PreviewOptions{View: view, SQL: "COMMIT"}, nil),
	} {
		if _, wrongCall := errors.AsType[usage.Error](err); !wrongCall || !strings.HasPrefix(err.Error(), flag) {
			t.Errorf("%s: got %v", flag, err)
		}
	}
}

// A conversion checks the fields, and ignores their tags.
func TestRejectHasTheRecordsJSON(t *testing.T) {
	public, record := reflect.TypeFor[processor.Reject](), reflect.TypeFor[reject.Reject]()
	for i := range record.NumField() {
		want(t, record.Field(i).Name, public.Field(i).Tag, record.Field(i).Tag)
	}
}
