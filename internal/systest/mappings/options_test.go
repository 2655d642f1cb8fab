package mappings

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/topology"
)

func TestPivotGraphs(t *testing.T) {
	t.Parallel()
	db := newDB(t, `CREATE TABLE t (id int PRIMARY KEY, v text); CREATE TABLE "ü 2" (id int PRIMARY KEY);
		INSERT INTO t VALUES (1, 'x'); INSERT INTO "ü 2" VALUES (1)`)
	mapping := feedtest.Prefixes + tableMap("rr:class ex:C") + `
<#U> rr:logicalTable [ rr:sqlQuery "SELECT u.id, v FROM \"ü 2\" u JOIN t USING (id)" ] ;
  rr:subjectMap [ rr:template "http://example.com/{id}" ; rr:class ex:C ] ;
  rr:predicateObjectMap [ rr:predicate ex:p ; rr:objectMap [ rr:column "v" ] ; rr:graph ex:G ] .`
	const ofT = "<ex:1> a <ex:C> <urn:quadfeed:table:public:t> .\n"
	const want = ofT + `<ex:1> a <ex:C> <urn:quadfeed:table:public:%C3%BC+2> .
		<ex:1> <ex:p> "x" <ex:G> .`
	wantGraph(t, feedtest.GraphOf(command(t, "materialize", db.PrimaryURL, mapping, "--graphs", "pivot").Stdout), want)
	throughStream(t, db, streamtest.Options{Mapping: mapping, Rules: rule.Options{PivotGraphs: true}}, func(s *streamtest.Stream) {
		wantGraph(t, s.Graph, want)
		db.Exec(t, `DELETE FROM "ü 2"`)
		s.Check(t)
		wantGraph(t, s.Graph, ofT)
	})
}

func TestBlankNodesBelongToTheirGraph(t *testing.T) {
	t.Parallel()
	db := newDB(t, `CREATE TABLE t (id int PRIMARY KEY, up int, g text); INSERT INTO t VALUES (1, 2, 'G'), (2, 1, 'G')`)
	mapping := feedtest.Prefixes + `<#T> rr:logicalTable [ rr:tableName "t" ] ;
  rr:subjectMap [ rr:column "id" ; rr:termType rr:BlankNode ; rr:graph rr:defaultGraph ; rr:graphMap [ rr:template "http://example.com/{g}" ] ] ;
  rr:predicateObjectMap [ rr:predicate ex:p ; rr:objectMap [ rr:column "up" ; rr:termType rr:BlankNode ] ] .`
	const want = "_:a <p> _:b .\n_:b <p> _:a .\n_:c <p> _:d <G> .\n"
	expand := strings.NewReplacer("<", "<http://example.com/").Replace
	throughStream(t, db, streamtest.Options{Mapping: mapping}, func(s *streamtest.Stream) {
		wantIsomorphic(t, "the stream", s.Graph.String(), expand(want+"_:d <p> _:c <G> .\n"))
		db.Exec(t, `UPDATE t SET g = 'H' WHERE id = 2`)
		if removed, added := feedtest.Quads(s.Check(t)); len(removed) != 1 || len(added) != 1 {
			t.Errorf("labels are not stable: removed\n%sadded\n%s", removed, added)
		}
		wantIsomorphic(t, "the stream", s.Graph.String(), expand(want+"_:e <p> _:f <H> .\n"))
	})
}

const untraceableSchema = `
CREATE TABLE t (id int PRIMARY KEY, due timestamptz, note text); INSERT INTO t VALUES (1, '2000-01-01');
CREATE TABLE hidden (v int); INSERT INTO hidden VALUES (1);
CREATE FUNCTION peek() RETURNS int STABLE LANGUAGE sql AS 'SELECT v FROM hidden';
CREATE FUNCTION peek_step(int, int) RETURNS int STABLE LANGUAGE sql AS 'SELECT v FROM hidden';
CREATE AGGREGATE peek_all(int) (sfunc = peek_step, stype = int);
CREATE MATERIALIZED VIEW copied AS SELECT v FROM hidden; CREATE UNIQUE INDEX ON copied (v);
CREATE UNLOGGED TABLE scratch AS SELECT 1 AS v;
CREATE EXTENSION file_fdw; CREATE SERVER files FOREIGN DATA WRAPPER file_fdw;`

func TestRefreshFindsChangesWithNoEvent(t *testing.T) {
	t.Parallel()
	db := newDB(t, untraceableSchema)
	// The server's user can read its own directory, and perhaps no other.
	var file string
	testenv.Must(t, db.QueryRow(`SELECT current_setting('data_directory') || '/' || current_database() || '.csv'`).Scan(&file))
	db.Exec(t, fmt.Sprintf(`COPY hidden TO '%[1]s'; CREATE FOREIGN TABLE outside (v int) SERVER files OPTIONS (filename '%[1]s')`, file))
	var deadline string
	testenv.Must(t, db.QueryRow(`SELECT (now() + interval '3 seconds')::text`).Scan(&deadline))

	mapping, want := feedtest.Prefixes, ""
	for name, sql := range map[string]string{
		"function":  `SELECT id AS s, peek() AS o FROM t`,
		"aggregate": `SELECT id AS s, peek_all(id) AS o FROM t GROUP BY id`,
		"matview":   `SELECT 1 AS s, v AS o FROM copied`,
		"foreign":   `SELECT id AS s, v AS o FROM t, outside`,
		"clock":     `SELECT id AS s, CASE WHEN now() < '` + deadline + `' THEN 1 ELSE 2 END AS o FROM t`,
	} {
		mapping += queryMap(name, sql)
		want += fmt.Sprintf("<ex:%[1]s/1> a <ex:Thing> .\n<ex:%[1]s/1> <ex:o> \"2\"^^<xsd:integer> .\n", name)
	}
	s := streamtest.Start(t, db, streamtest.Options{Mapping: mapping, Configure: func(c *topology.WorkerOptions) { c.RefreshEvery = 300 * time.Millisecond }})
	s.Log.Await(t, "sweep is done")
	db.Exec(t, `UPDATE hidden SET v = 2; REFRESH MATERIALIZED VIEW CONCURRENTLY copied; COPY hidden TO '`+file+`'`)
	testenv.Eventually(t, func() error {
		if s.Replay(t); strings.Count(s.Graph.String(), `"2"`) < 5 {
			return errors.New(s.Graph.String())
		}
		return nil
	})
	wantGraph(t, s.Graph, want)
}

func TestCheckNamesWhatChangesWithNoEvent(t *testing.T) {
	t.Parallel()
	db := newDB(t, untraceableSchema+`CREATE FOREIGN TABLE outside (v int) SERVER files OPTIONS (filename 'unread.csv');
		CREATE VIEW late AS SELECT * FROM t WHERE due < current_date`)
	for _, c := range [][2]string{
		{`peek()`, "function peek(), which may read tables"},
		{`(SELECT peek_all(id) FROM t)`, "function peek_all(), which may read tables"},
		{`now()`, "volatile function now()"},
		{`random()`, "volatile function random()"},
		{`age(due)`, "volatile function age()"},
		{`(SELECT count(*) FROM late)`, "volatile function current_date"},
		{`'today'::date`, "volatile value 'today'"},
		{`due < 'tomorrow 10:00'`, "volatile value 'tomorrow 10:00'"},
		{`due BETWEEN '2000-01-01' AND 'now'`, "volatile value 'now'"},
		{`date('now')`, "volatile value 'now'"},
		{`(SELECT v FROM copied)`, "materialized view public.copied"},
		{`(SELECT v FROM outside)`, "foreign table public.outside"},
		{`(SELECT v FROM scratch)`, "unlogged or system table public.scratch"},
		{`xmin::text`, "column xmin"},
		{`note = 'today' AND age(due, due) > '1 day' AND to_char(due, 'YYYY') = lower(note)`, ""},
	} {
		text := report(findings(t, db, feedtest.Prefixes+queryMap("q", "SELECT id AS s, "+c[0]+" AS o FROM t")))
		if c[1] != "" {
			wantText(t, text, "can change with no event, through "+c[1], "--refresh-every")
		} else if strings.Contains(text, "no event") {
			t.Errorf("%s is traceable, but check says:\n%s", c[0], text)
		}
	}
}

func TestMappingSQLCannotWrite(t *testing.T) {
	t.Parallel()
	db := newDB(t, `CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (1); CREATE SEQUENCE n;
		CREATE FUNCTION wipe() RETURNS int LANGUAGE sql AS 'DELETE FROM t RETURNING id'`)
	for sql, want := range map[string]string{
		`SELECT 1 AS s, wipe() AS o`:                                                "read-only transaction",
		`SELECT 1 AS s, nextval('n') AS o`:                                          "read-only transaction",
		`DELETE FROM t RETURNING id AS s, id AS o`:                                  "PostgreSQL refuses the query",
		`WITH d AS (DELETE FROM t RETURNING id) SELECT id AS s, id AS o FROM d`:     "PostgreSQL refuses the query",
		`SELECT 1 AS s, 1 AS o; DELETE FROM t`:                                      "must be one SELECT statement",
		`SELECT set_config('transaction_read_only', 'off', true) AS s, wipe() AS o`: "read-write mode",
	} {
		result := command(t, "materialize", db.PrimaryURL, feedtest.Prefixes+queryMap("q", sql))
		wantExit(t, result, 1)
		wantText(t, result.Stderr, "<#q>", want)
	}
	var untouched bool
	testenv.Must(t, db.QueryRow(`SELECT EXISTS (TABLE t) AND NOT is_called FROM n`).Scan(&untouched))
	if !untouched {
		t.Error("a mapping has written to the database")
	}
}

func TestASubjectFromNoTable(t *testing.T) {
	t.Parallel()
	db := newDB(t, "CREATE TABLE t (id int PRIMARY KEY); INSERT INTO t VALUES (7)")
	s := streamtest.New(t, db, streamtest.Options{Sync: true, Mapping: mappingOf([]shape{
		{"bare", traced, "SELECT 1 AS s, 2 AS o"},
		{"series", traced, "SELECT 1 AS s, o FROM generate_series(3, 4) o"},
		{"table", traced, "SELECT 1 AS s, id AS o FROM t"},
	})})
	s.StartSync(t, t.TempDir())
	db.Exec(t, "INSERT INTO t VALUES (8)")
	if s.Check(t); len(s.Graph) != 8 {
		t.Errorf("want 8 quads, got:\n%s", s.Graph)
	}
}
