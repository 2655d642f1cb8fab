package schemas

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/processor"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// queryMap maps a query's column s to a subject, and its column o to an object.
func queryMap(name, sql string) string {
	return fmt.Sprintf(`<#%[1]s> rr:logicalTable [ rr:sqlQuery """%[2]s""" ] ; rr:subjectMap [ rr:template "http://example.com/%[1]s/{s}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:o ; rr:objectMap [ rr:column "o" ] ] .
`, name, strings.NewReplacer(`\`, `\\`, `"`, `\"`).Replace(sql))
}

func version(t *testing.T, db *pgtest.DB) (major int) {
	t.Helper()
	testenv.Must(t, db.QueryRow("SELECT current_setting('server_version_num')::int / 10000").Scan(&major))
	return major
}

// check checks a mapping for a feed of this name, or of the default name.
func check(t *testing.T, url, mapping, name string) []processor.Finding {
	t.Helper()
	findings, err := processor.Check(t.Context(), processor.CheckOptions{View: processor.View{Mapping: feedtest.Parse(t, mapping), Database: url}, Name: name})
	testenv.Must(t, err)
	return findings
}

func report(findings []processor.Finding) (text string) {
	for _, f := range findings {
		text += f.String() + "\n"
	}
	return text
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is not in:\n%s", part, text)
		}
	}
}

func wantNoText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if strings.Contains(text, part) {
			t.Errorf("%q is in:\n%s", part, text)
		}
	}
}
