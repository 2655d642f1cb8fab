package formats

import (
	"fmt"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

// The tag comes from a joined table, so that a change there must find the literals.
const annotatedMapping = feedtest.Prefixes + `<#T> rr:logicalTable [ rr:sqlQuery "SELECT t.id, t.v, t.type, l.tag FROM t LEFT JOIN l ON l.id = t.l" ] ;
  rr:subjectMap [ rr:template "http://example.com/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:p ; rr:objectMap
    [ rr:column "v" ; <http://w3id.org/rml/languageMap> [ rr:column "tag" ] ],
    [ rr:column "v" ; <http://w3id.org/rml/datatypeMap> [ rr:template "http://www.w3.org/2001/XMLSchema#{type}" ] ] ] .`

func TestTagsAndDatatypesFromColumns(t *testing.T) {
	t.Parallel()
	streamtest.OnBoth(t, func(t *testing.T, sync bool) {
		db := pgtest.New(t)
		db.Exec(t, `CREATE TABLE l (id int PRIMARY KEY, tag text); CREATE TABLE t (id int PRIMARY KEY, v text, type text, l int);
			ALTER TABLE t REPLICA IDENTITY FULL; ALTER TABLE l REPLICA IDENTITY FULL; CREATE INDEX ON t (l);
			INSERT INTO l VALUES (1, 'en'); INSERT INTO t VALUES (1, '7', 'integer', 1)`)
		s := streamtest.Start(t, db, streamtest.Options{Mapping: annotatedMapping, Partitions: 1, Sync: sync})
		for _, step := range []struct {
			sql     string
			objects []string
		}{
			{`SELECT`, []string{`"7"@en`, `"7"^^<xsd:integer>`}},
			{`UPDATE l SET tag = 'pt-BR'`, []string{`"7"@pt-BR`, `"7"^^<xsd:integer>`}},
			{`UPDATE t SET type = 'string'`, []string{`"7"@pt-BR`, `"7"`}},
			{`UPDATE l SET tag = 'en .'; UPDATE t SET type = 'date'`, nil},
			{`UPDATE l SET tag = NULL; UPDATE t SET type = 'byte'`, []string{`"7"^^<xsd:byte>`}},
			{`UPDATE l SET tag = 'de'; UPDATE t SET type = NULL`, []string{`"7"@de`}},
		} {
			db.Exec(t, step.sql)
			s.Check(t)
			var want string
			for _, object := range step.objects {
				want += "<http://example.com/1> <http://example.com/p> " + strings.Replace(object, "xsd:", "http://www.w3.org/2001/XMLSchema#", 1) + " .\n"
			}
			if diff := s.Graph.Diff(feedtest.GraphOf(want)); diff != "" {
				t.Errorf("after %s:\n%s", step.sql, diff)
			}
		}
		rejects := fmt.Sprint(s.Rejects(t))
		for _, cause := range []string{`"en ." is not a valid language tag`, `"7" is not a valid xsd:date`} {
			if !strings.Contains(rejects, cause) {
				t.Errorf("%s is not among the rejects: %s", cause, rejects)
			}
		}
	})
}
