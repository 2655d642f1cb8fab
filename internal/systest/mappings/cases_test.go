package mappings

import (
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

// tableMap maps table t to subjects ex:{id}, with each object map under ex:p.
func tableMap(subjectExtra string, objects ...string) string {
	text := `<#T> rr:logicalTable [ rr:tableName "t" ] ; rr:subjectMap [ rr:template "http://example.com/{id}" ; ` + subjectExtra + ` ]`
	for _, object := range objects {
		text += ` ;
  rr:predicateObjectMap [ rr:predicate ex:p ; rr:objectMap [ ` + object + ` ] ]`
	}
	return text + " .\n"
}

func overQuery(mapping, sql string) string {
	return strings.Replace(mapping, `rr:tableName "t"`, `rr:sqlQuery "`+sql+`"`, 1)
}

const itemTable = `CREATE TABLE t (id int, unitcost int); INSERT INTO t VALUES (1, 3)`

// Faults that other engines have had. A step is SQL and the graph after it.
var cases = []struct {
	name, setup, mapping, want string
	steps                      [][2]string
}{
	{name: "NULL in a template",
		setup:   `CREATE TABLE t (id int, part text); INSERT INTO t VALUES (1, 'k'), (2, NULL), (NULL, 'k'), (3, '')`,
		mapping: tableMap("rr:class ex:C", `rr:template "http://example.com/{id}/{part}"`),
		want: `<ex:1> a <ex:C> .
			<ex:2> a <ex:C> .
			<ex:3> a <ex:C> .
			<ex:1> <ex:p> <ex:1/k> .
			<ex:3> <ex:p> <ex:3/> .`},
	{name: "NULL in a column of any type",
		setup: `CREATE TABLE t (id int, len float8, r real, n numeric, b bool, d date, at timestamptz, y bytea);
			INSERT INTO t (id, len) VALUES (1, 1.5), (2, NULL)`,
		mapping: tableMap("", `rr:column "len"`, `rr:column "r"`, `rr:column "n"`, `rr:column "b"`, `rr:column "d"`, `rr:column "at"`, `rr:column "y"`),
		want:    `<ex:1> <ex:p> "1.5E0"^^<xsd:double> .`},
	{name: "encoding is for IRI templates alone",
		setup:   `CREATE TABLE t (id int, v text, url text); INSERT INTO t VALUES (1, 'a@b c', 'http://example.com/a@b%20c')`,
		mapping: tableMap("", `rr:template "ref:{v}" ; rr:termType rr:Literal`, `rr:template "ref:{v}"`, `rr:column "url" ; rr:termType rr:IRI`),
		want: `<ex:1> <ex:p> "ref:a@b c" .
			<ex:1> <ex:p> <ref:a%40b%20c> .
			<ex:1> <ex:p> <ex:a@b%20c> .`},
	{name: "booleans and dateTimes",
		setup:   `CREATE TABLE t (id int, done bool, due timestamp); INSERT INTO t VALUES (1, true, '2021-06-07 08:09:10')`,
		mapping: tableMap("", `rr:column "done"`, `rr:column "due"`, `rr:template "{done} {due}" ; rr:termType rr:Literal`),
		want: `<ex:1> <ex:p> "true"^^<xsd:boolean> .
			<ex:1> <ex:p> "2021-06-07T08:09:10"^^<xsd:dateTime> .
			<ex:1> <ex:p> "true 2021-06-07T08:09:10" .`},
	{name: "zone offsets, whatever the database's settings",
		setup: `CREATE TABLE t (id int, a timestamp, b timestamptz, x float8, y bytea);
			INSERT INTO t VALUES (1, '2020-02-03 04:05:06', '2020-02-03 04:05:06+00', 0.30000000000000004, '\x0aff');
			DO $$ DECLARE s text; BEGIN
			FOREACH s IN ARRAY ARRAY['TimeZone = ''Asia/Kolkata''', 'DateStyle = German', 'extra_float_digits = -3', 'bytea_output = escape']
			LOOP EXECUTE format('ALTER DATABASE %I SET %s', current_database(), s); END LOOP; END $$`,
		mapping: tableMap("", `rr:column "a"`, `rr:column "b"`, `rr:column "x"`, `rr:column "y"`),
		want: `<ex:1> <ex:p> "2020-02-03T04:05:06"^^<xsd:dateTime> .
			<ex:1> <ex:p> "2020-02-03T04:05:06Z"^^<xsd:dateTime> .
			<ex:1> <ex:p> "3.0000000000000004E-1"^^<xsd:double> .
			<ex:1> <ex:p> "0AFF"^^<xsd:hexBinary> .`},
	{name: "constants keep their tag and datatype",
		setup:   `CREATE TABLE t (id int); INSERT INTO t VALUES (1)`,
		mapping: tableMap("", `rr:constant "8"^^xsd:integer`, `rr:constant "rouge"@fr`),
		want: `<ex:1> <ex:p> "8"^^<xsd:integer> .
			<ex:1> <ex:p> "rouge"@fr .`},
	{name: "an unquoted name on a table", setup: itemTable,
		mapping: tableMap("", `rr:column "unitCost"`), want: `<ex:1> <ex:p> "3"^^<xsd:integer> .`},
	{name: "an unquoted name on a query", setup: itemTable,
		mapping: overQuery(tableMap("", `rr:column "unitCost"`), "SELECT * FROM t"), want: `<ex:1> <ex:p> "3"^^<xsd:integer> .`},
	{name: "a quoted name on a query", setup: itemTable,
		mapping: overQuery(tableMap("", `rr:column "\"unitCost\""`), "SELECT * FROM t"), want: `<ex:1> <ex:p> "3"^^<xsd:integer> .`},
	{name: "an exact name comes first on a query", setup: itemTable,
		mapping: overQuery(tableMap("", `rr:column "unitCost"`), `SELECT *, 4 AS \"unitCost\" FROM t`), want: `<ex:1> <ex:p> "4"^^<xsd:integer> .`},
	{name: "a self-join",
		setup:   `CREATE TABLE t (id int, up int); INSERT INTO t VALUES (1, NULL), (2, 1), (3, 3)`,
		mapping: tableMap("", `rr:parentTriplesMap <#T> ; rr:joinCondition [ rr:child "up" ; rr:parent "id" ]`),
		want: `<ex:2> <ex:p> <ex:1> .
			<ex:3> <ex:p> <ex:3> .`},
	{name: "a join of queries that end in semicolons",
		setup: `CREATE TABLE t (id int, b_id int); CREATE TABLE b (id int); INSERT INTO t VALUES (1, 9); INSERT INTO b VALUES (9)`,
		mapping: overQuery(tableMap("", `rr:parentTriplesMap <#B> ; rr:joinCondition [ rr:child "b_id" ; rr:parent "id" ]`), "SELECT * FROM t;") +
			`<#B> rr:logicalTable [ rr:sqlQuery "SELECT id, ';--' FROM b ; -- all" ] ; rr:subjectMap [ rr:template "http://example.com/{id}" ] .`,
		want: `<ex:1> <ex:p> <ex:9> .`},
	{name: "a graph map on a predicate-object map",
		setup:   `CREATE TABLE t (id int, name text); INSERT INTO t VALUES (1, 'N')`,
		mapping: strings.Replace(tableMap("rr:class ex:C ; rr:graph ex:G1", `rr:column "name"`), "rr:predicate ", "rr:graph ex:G2 ; rr:predicate ", 1),
		want: `<ex:1> a <ex:C> <ex:G1> .
			<ex:1> <ex:p> "N" <ex:G1> .
			<ex:1> <ex:p> "N" <ex:G2> .`},
	{name: "a row moves between graphs",
		setup:   `CREATE TABLE t (id int PRIMARY KEY, org text, title text); INSERT INTO t VALUES (1, 'a', 'T')`,
		mapping: tableMap(`rr:graphMap [ rr:template "http://example.com/{org}" ]`, `rr:column "title"`),
		want:    `<ex:1> <ex:p> "T" <ex:a> .`,
		steps:   [][2]string{{`UPDATE t SET org = 'b'`, `<ex:1> <ex:p> "T" <ex:b> .`}, {`UPDATE t SET org = NULL`, ``}}},
	{name: "quote marks in a literal template",
		setup:   `CREATE TABLE t (id int, title text); INSERT INTO t VALUES (1, 'Dune')`,
		mapping: tableMap("", `rr:template "\"{title}\"" ; rr:termType rr:Literal`, `rr:template "\\{{title}\\}\\\\" ; rr:termType rr:Literal`),
		want: `<ex:1> <ex:p> "\"Dune\"" .
			<ex:1> <ex:p> "{Dune}\\" .`},
	{name: "a triple that two rows yield",
		setup:   `CREATE TABLE t (id int PRIMARY KEY, city text); INSERT INTO t VALUES (1, 'Oslo'), (2, 'Oslo')`,
		mapping: strings.Replace(tableMap("rr:class ex:C"), "{id}", "{city}", 1),
		want:    `<ex:Oslo> a <ex:C> .`,
		steps:   [][2]string{{`DELETE FROM t WHERE id = 1`, `<ex:Oslo> a <ex:C> .`}, {`DELETE FROM t WHERE id = 2`, ``}}},
	{name: "a subject that two bindings make",
		setup:   `CREATE TABLE t (a text, b text); INSERT INTO t VALUES ('x-y', 'z'), ('x', 'y-z')`,
		mapping: strings.Replace(tableMap("rr:class ex:C"), "{id}", "{a}-{b}", 1),
		want:    `<ex:x-y-z> a <ex:C> .`,
		steps:   [][2]string{{`DELETE FROM t WHERE a = 'x'`, `<ex:x-y-z> a <ex:C> .`}}},
}

func TestCases(t *testing.T) {
	t.Parallel()
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			db, mapping := newDB(t, c.setup), feedtest.Prefixes+c.mapping
			result := command(t, "materialize", db.PrimaryURL, mapping)
			wantExit(t, result, 0)
			wantGraph(t, feedtest.GraphOf(result.Stdout), c.want)
			if lines, quads := strings.Count(result.Stdout, "\n"), len(feedtest.GraphOf(c.want)); lines != quads {
				t.Errorf("%d lines hold %d quads", lines, quads)
			}
			throughStream(t, db, streamtest.Options{Mapping: mapping}, func(s *streamtest.Stream) {
				wantGraph(t, s.Graph, c.want)
				for _, step := range c.steps {
					db.Exec(t, step[0])
					s.Check(t)
					wantGraph(t, s.Graph, step[1])
				}
				wantOnlyFirstLoad(t, s)
			})
		})
	}
}

func TestQuotedNameInTheWrongCase(t *testing.T) {
	t.Parallel()
	db, mapping := newDB(t, itemTable), feedtest.Prefixes+tableMap("", `rr:column "\"unitCost\""`)
	result := command(t, "materialize", db.PrimaryURL, mapping)
	wantExit(t, result, 1)
	wantText(t, result.Stderr, "mapping.ttl:5:", `table public.t has no column "unitCost"`, `Did you mean "unitcost"?`)
	wantText(t, report(findings(t, db, overQuery(mapping, "SELECT * FROM t"))), `warning: mapping.ttl:5:`, `only if case is ignored`, `Write "unitcost".`)
}

func TestInvalidTerms(t *testing.T) {
	t.Parallel()
	db := newDB(t, `CREATE TABLE t (row_id int PRIMARY KEY, id text, v text, url text);
		INSERT INTO t VALUES (41, 'bad', '1.2.3', 'http://example.com/u'), (42, 'good', '1.2', NULL)`)
	mapping := feedtest.Prefixes + tableMap("rr:class ex:C", `rr:column "v" ; rr:datatype xsd:decimal`, `rr:column "url" ; rr:termType rr:IRI`)
	const sound = `<ex:bad> a <ex:C> .
		<ex:good> a <ex:C> .
		<ex:good> <ex:p> "1.2"^^<xsd:decimal> .
		`
	result := command(t, "materialize", db.PrimaryURL, mapping)
	wantExit(t, result, 1)
	wantText(t, result.Stderr, "<#T>", "mapping.ttl:5:", `table public.t, id = "bad" (key row_id = "41")`, `"1.2.3" is not a valid xsd:decimal`, "--on-data-error skip")
	if strings.Contains(result.Stdout, "1.2.3") {
		t.Error("the ill-typed literal was printed")
	}
	result = command(t, "materialize", db.PrimaryURL, mapping, "--on-data-error", "skip")
	wantExit(t, result, 0)
	wantText(t, result.Stderr, "skipped=1")
	wantGraph(t, feedtest.GraphOf(result.Stdout), sound+`<ex:bad> <ex:p> <ex:u> .`)

	throughStream(t, db, streamtest.Options{Mapping: mapping}, func(s *streamtest.Stream) {
		wantGraph(t, s.Graph, sound+`<ex:bad> <ex:p> <ex:u> .`)
		db.Exec(t, `UPDATE t SET v = '7', url = 'http://example.com/a|b' WHERE id = 'bad'`)
		s.Check(t)
		wantGraph(t, s.Graph, sound+`<ex:bad> <ex:p> "7"^^<xsd:decimal> .`)
		var rejects string
		for _, r := range s.Rejects(t) {
			rejects += r.Kind + " " + r.TriplesMap + " " + r.Row + ": " + r.Cause + "\n"
		}
		wantText(t, rejects, `row <#T> table public.t, id = "bad": "1.2.3" is not a valid xsd:decimal`,
			`row <#T> table public.t, id = "bad": "http://example.com/a|b" is not a valid IRI`)
	})
}
