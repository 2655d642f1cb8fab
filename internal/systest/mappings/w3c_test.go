package mappings

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

const w3cBase = "http://example.com/base/"

// w3cCase holds paths. Its output is empty if the case must be refused.
type w3cCase struct{ name, script, mapping, output string }

func w3cCases(t *testing.T) (cases []w3cCase) {
	const vocabulary = "http://purl.org/NET/rdb2rdf-test#"
	dir := shared.Path(t, "data/w3c-r2rml")
	manifest, err := turtle.Parse(readFile(t, filepath.Join(dir, "manifest.ttl")), "")
	testenv.Must(t, err)
	values := map[[2]string]string{}
	for _, triple := range manifest.Triples {
		values[[2]string{triple.Subject.Value, strings.TrimPrefix(triple.Predicate.Value, vocabulary)}] = triple.Object.Value
	}
	for _, triple := range manifest.Triples {
		if triple.Predicate.Value != rdf.Type || triple.Object.Value != vocabulary+"R2RML" {
			continue
		}
		get := func(property string) string { return values[[2]string{triple.Subject.Value, property}] }
		c := w3cCase{name: get("http://purl.org/dc/terms/identifier")}
		c.mapping = filepath.Join(dir, c.name, get("mappingDocument"))
		c.script = filepath.Join(dir, "databases", values[[2]string{get("database"), "sqlScriptFile"}])
		dialect := strings.TrimSuffix(c.script, ".sql") + "-postgresql.sql"
		if _, err := os.Stat(dialect); err == nil {
			c.script = dialect
		}
		if get("hasExpectedOutput") == "true" {
			c.output = filepath.Join(dir, c.name, get("output"))
		}
		cases = append(cases, c)
	}
	return cases
}

func TestW3C(t *testing.T) {
	t.Parallel()
	outputs, refusals := 0, 0
	for _, c := range w3cCases(t) {
		if c.output == "" {
			refusals++
		} else {
			outputs++
		}
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			db := pgtest.New(t)
			db.Load(t, c.script)
			result := feedtest.Run(t, "materialize", "--mapping", c.mapping, "--database", db.PrimaryURL, "--base-iri", w3cBase)
			if c.output == "" {
				wantExit(t, result, 1)
				wantText(t, result.Stderr, filepath.Base(c.mapping)+":") // The mapping's place, which no other failure has.
				t.Log(result.Stderr)
				return
			}
			wantExit(t, result, 0)
			want := readFile(t, c.output)
			wantIsomorphic(t, "materialize", result.Stdout, want)
			throughStream(t, db, streamtest.Options{Mapping: readFile(t, c.mapping), Rules: rule.Options{BaseIRI: w3cBase}}, func(s *streamtest.Stream) {
				wantIsomorphic(t, "the stream", s.Graph.String(), want)
			})
		})
	}
	if outputs != 50 || refusals != 12 {
		t.Errorf("the manifest gave %d outputs and %d refusals, want 50 and 12", outputs, refusals)
	}
}

func wantIsomorphic(t *testing.T, what, got, want string) {
	t.Helper()
	gotQuads, err := rdf.ParseNQuads(got)
	testenv.Must(t, err)
	wantQuads, err := rdf.ParseNQuads(want)
	testenv.Must(t, err)
	if !rdf.Isomorphic(gotQuads, wantQuads) {
		t.Errorf("%s gave:\n%s\nwant:\n%s", what, got, want)
	}
}

// throughStream starts a feed on emptied tables, inserts their rows, calls loaded, and deletes the rows again.
func throughStream(t *testing.T, db *pgtest.DB, options streamtest.Options, loaded func(*streamtest.Stream)) {
	t.Helper()
	eachTable := func(statement string) {
		db.Exec(t, `SET LOCAL session_replication_role = replica; DO $$ DECLARE t name; BEGIN
			FOR t IN SELECT tablename FROM pg_tables WHERE schemaname = 'public' LOOP EXECUTE format('`+statement+`', t); END LOOP; END $$`)
	}
	db.Exec(t, "CREATE SCHEMA kept")
	eachTable("CREATE TABLE kept.%1$I AS TABLE %1$I; DELETE FROM %1$I")
	applyFixes(t, db, options.Mapping)
	options.Partitions = 1
	s := streamtest.Start(t, db, options)
	s.Check(t)
	wantGraph(t, s.Graph, "")
	eachTable("INSERT INTO %1$I TABLE kept.%1$I")
	s.Check(t)
	loaded(s)
	eachTable("DELETE FROM %I")
	s.Check(t)
	wantGraph(t, s.Graph, "")
}
