package mappings

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

func newDB(t *testing.T, sql string) *pgtest.DB {
	t.Helper()
	db := pgtest.New(t)
	db.Exec(t, sql)
	return db
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	testenv.Must(t, err)
	return string(data)
}

// command runs the binary on a mapping's text, which it saves as mapping.ttl.
func command(t *testing.T, name, url, mapping string, flags ...string) feedtest.Result {
	t.Helper()
	return feedtest.Run(t, append([]string{name, "--database", url, "--mapping", feedtest.File(t, "mapping.ttl", mapping)}, flags...)...)
}

// queryMap maps a query's column s to a subject with a class, and its column o to an object.
func queryMap(name, sql string) string {
	return fmt.Sprintf(`<#%[1]s> rr:logicalTable [ rr:sqlQuery """%[2]s""" ] ;
  rr:subjectMap [ rr:template "http://example.com/%[1]s/{s}" ; rr:class ex:Thing ] ;
  rr:predicateObjectMap [ rr:predicate ex:o ; rr:objectMap [ rr:column "o" ] ] .
`, name, strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(sql))
}

func findings(t *testing.T, db *pgtest.DB, mapping string) []check.Finding {
	t.Helper()
	source, compiled := feedtest.Compile(t, feedtest.Open(t, db.PrimaryURL), mapping, rule.Options{})
	defer source.DB.Close()
	return check.Run(check.Input{Plan: compiled.Plan, Server: compiled.Server, Primary: &compiled.Server})
}

func applyFixes(t *testing.T, db *pgtest.DB, mapping string) {
	t.Helper()
	db.Exec(t, check.Fixes(findings(t, db, mapping)))
}

func wantGraph(t *testing.T, got feedtest.Graph, want string) {
	t.Helper()
	want = strings.NewReplacer("<ex:", "<http://example.com/", "<xsd:", "<http://www.w3.org/2001/XMLSchema#",
		"> a ", "> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> ", "\t", "").Replace(want)
	if diff := got.Diff(feedtest.GraphOf(want)); diff != "" {
		t.Errorf("the graph is wrong:\n%s", diff)
	}
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func wantExit(t *testing.T, result feedtest.Result, code int) {
	t.Helper()
	if result.ExitCode != code {
		t.Fatalf("exit code %d, want %d\n%.3000s\n%.3000s", result.ExitCode, code, result.Stdout, result.Stderr)
	}
}

func wantOnlyFirstLoad(t *testing.T, s *streamtest.Stream) {
	t.Helper()
	if sweeps := s.Log.Sweeps(); len(sweeps) != 1 {
		t.Errorf("want no sweep but the first load, got:\n%s", strings.Join(sweeps[:min(len(sweeps), 6)], "\n"))
	}
}
