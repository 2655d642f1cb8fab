package trigger

import (
	"fmt"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
)

const (
	tagFromColumn      = `<http://w3id.org/rml/languageMap> [ rr:column "a" ]`
	datatypeFromColumn = `<http://w3id.org/rml/datatypeMap> [ rr:column "a" ]`
)

func TestTagsAndDatatypesFromColumnsMatchGo(t *testing.T) {
	r := newRig(t, `CREATE TABLE t (id serial PRIMARY KEY, v text, n numeric, a text)`)
	r.install(feedtest.Prefixes+triplesMap("T", "t", "t/{id}",
		`tagged rr:column "v" ; `+tagFromColumn, `constant rr:constant "c" ; `+tagFromColumn, `same rr:template "{a}{n}" ; `+tagFromColumn,
		`typed rr:column "v" ; `+datatypeFromColumn, `number rr:column "n" ; `+datatypeFromColumn), changeset.Net)
	r.change(`INSERT INTO t (v, n, a) SELECT v, n, replace(a, 'xsd:', 'http://www.w3.org/2001/XMLSchema#')
		FROM (VALUES ('7', 7), (E'a"\n', 1.50), ('NaN', 'NaN'), (NULL, NULL)) AS value(v, n),
		unnest(ARRAY['en', 'zh-Hant-TW', 'de-1996-x-a', 'x-a', 'english', 'en_US', E'en\n', 'é', '', NULL, 'xsd:integer', 'xsd:decimal', 'xsd:string',
			'xsd:token', 'xsd:date', 'xsd:gYear', 'http://example.com/t', 'a: b', 'http://www.w3.org/1999/02/22-rdf-syntax-ns#langString']) AS a`)
	r.change(`UPDATE t SET a = 'fr' WHERE a = 'en'`)
	graph, rejects := r.graph.String(), fmt.Sprint(r.rejects)
	for _, want := range []string{`"7"@fr .`, `"a\"\n"@zh-Hant-TW .`, `"c"@x-a .`, `"fr1.5"@fr .`, `/number> "7" .`, `"7"^^<http://example.com/t> .`} {
		if !strings.Contains(graph, want) {
			t.Errorf("%s is not in:\n%s", want, graph)
		}
	}
	for _, want := range []string{`"english" is not a valid language tag`, `"7" is not a valid xsd:date`, "needs a language tag"} {
		if !strings.Contains(rejects, want) {
			t.Errorf("%s is not among the rejects", want)
		}
	}
}

func TestATagFromAColumnMayEqualAnyOther(t *testing.T) {
	r := newRig(t, `CREATE TABLE t (id int PRIMARY KEY, v text, a text); CREATE TABLE u (LIKE t INCLUDING ALL)`)
	_, err := r.compile(feedtest.Prefixes + triplesMap("T", "t", "{id}", `p rr:column "v" ; `+tagFromColumn) + triplesMap("U", "u", "{id}", `p rr:column "v" ; rr:language "en"`))
	wantError(t, err, "<#T>", "<#U>")
}
