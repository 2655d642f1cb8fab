package schemas

import (
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/processor"
)

// A dependence is a change that reaches a query by a way that is easy to miss. In its SQL, # stands for
// its name, so that all can share a database and a feed.
type dependence struct {
	name          string
	since, before int
	schema, query string
	change        string
	// want has the subjects and objects after the change, as s=o, sorted.
	want string
}

const (
	mood    = `CREATE TYPE #_mood AS ENUM ('sad', 'glad'); `
	renamed = `ALTER TYPE #_mood RENAME VALUE 'sad' TO 'blue'`
	plain   = `CREATE TABLE # (id int PRIMARY KEY, v text); INSERT INTO # VALUES (1, 'a'); `
	inner   = `CREATE FUNCTION #_inner(text) RETURNS text IMMUTABLE LANGUAGE sql AS $$SELECT $1 || '1'$$; `
	replace = `CREATE OR REPLACE FUNCTION #_inner(text) RETURNS text IMMUTABLE LANGUAGE sql AS $$SELECT $1 || '2'$$`
	whole   = `SELECT id AS s, v AS o FROM #`
	emails  = `CREATE TABLE # (id int PRIMARY KEY, email ext.citext); CREATE TABLE #_b (email ext.citext PRIMARY KEY, v text); INSERT INTO # VALUES (1, 'A@x'); `
)

var dependences = []dependence{
	{name: "field", schema: mood + `CREATE TYPE #_c AS (m #_mood); CREATE TABLE # (id int PRIMARY KEY, v #_c); INSERT INTO # VALUES (1, '(sad)')`,
		query: whole, change: renamed, want: `1=(blue)`},
	{name: "nested", schema: mood + `CREATE DOMAIN #_d AS #_mood[]; CREATE TYPE #_c AS (m #_d); CREATE TYPE #_cc AS (c #_c); CREATE TABLE # (id int PRIMARY KEY, v #_cc); INSERT INTO # VALUES (1, '("({sad})")')`,
		query: `SELECT id AS s, ((v).c).m[1]::text AS o FROM #`, change: renamed, want: `1=blue`},
	{name: "multirange", schema: mood + `CREATE TYPE #_range AS RANGE (subtype = #_mood, multirange_type_name = #_m); CREATE TABLE # (id int PRIMARY KEY, v #_m); INSERT INTO # VALUES (1, '{[sad,glad]}')`,
		query: whole, change: renamed, want: `1={[blue,glad]}`},
	{name: "constant", schema: mood + plain, query: `SELECT id AS s, enum_first(NULL::#_mood)::text AS o FROM #`, change: renamed, want: `1=blue`},
	{name: "viewconstant", schema: mood + plain + `CREATE VIEW #_v AS SELECT id, 'sad'::#_mood::text AS v FROM #`, query: whole + "_v", change: renamed, want: `1=blue`},
	{name: "bodytype", schema: mood + plain + `CREATE FUNCTION #_f(text) RETURNS text IMMUTABLE LANGUAGE sql RETURN 'sad'::#_mood::text`,
		query: `SELECT id AS s, #_f(v) AS o FROM #`, change: renamed, want: `1=blue`},
	{name: "callee", schema: plain + inner + `CREATE FUNCTION #_f(v text) RETURNS text IMMUTABLE LANGUAGE plpgsql AS $$BEGIN RETURN #_inner(v); END$$`,
		query: `SELECT id AS s, #_f(v) AS o FROM #`, change: replace, want: `1=a2`},
	{name: "argument", schema: plain + inner + `CREATE FUNCTION #_f(v text DEFAULT #_inner('a')) RETURNS text IMMUTABLE LANGUAGE sql RETURN v`,
		query: `SELECT id AS s, #_f() AS o FROM #`, change: replace, want: `1=a2`},
	{name: "attribute", schema: plain + inner, query: `SELECT id AS s, (v).#_inner AS o FROM #`, change: replace, want: `1=a2`},
	{name: "usercast", schema: mood + inner + `CREATE TABLE # (id int PRIMARY KEY, v #_mood); INSERT INTO # VALUES (1, 'sad');
CREATE FUNCTION #_f(#_mood) RETURNS varchar IMMUTABLE LANGUAGE sql RETURN #_inner('a'); CREATE CAST (#_mood AS varchar) WITH FUNCTION #_f`,
		query: `SELECT id AS s, v::varchar AS o FROM #`, change: replace, want: `1=a2`},
	{name: "newcast", schema: mood + `CREATE TABLE # (id int PRIMARY KEY, v #_mood); INSERT INTO # VALUES (1, 'sad')`, query: `SELECT id AS s, to_json(v)::text AS o FROM #`,
		change: `CREATE FUNCTION #_f(#_mood) RETURNS json IMMUTABLE LANGUAGE sql RETURN '7'::json; CREATE CAST (#_mood AS json) WITH FUNCTION #_f`, want: `1=7`},
	{name: "domain", schema: plain + `CREATE DOMAIN #_d AS varchar(1)`, query: `SELECT id AS s, (v || 'bc')::#_d::text AS o FROM #`,
		change: `DROP DOMAIN #_d; CREATE DOMAIN #_d AS varchar(2)`, want: `1=ab`},
	{name: "search", schema: plain + `CREATE TEXT SEARCH CONFIGURATION #_ts (COPY = english)`, query: `SELECT id AS s, strip(to_tsvector('#_ts', v || ' cats'))::text AS o FROM #`,
		change: `ALTER TEXT SEARCH CONFIGURATION #_ts ALTER MAPPING FOR asciiword WITH simple`, want: `1='a' 'cats'`},
	{name: "collation", schema: plain + `CREATE COLLATION #_c (locale = 'C')`, query: `SELECT id AS s, (v < 'B' COLLATE #_c)::text AS o FROM #`,
		change: `DROP COLLATION #_c; CREATE COLLATION #_c (provider = icu, locale = 'und')`, want: `1=true`},
	{name: "moved", schema: `CREATE SCHEMA #; CREATE TABLE #.t (id int PRIMARY KEY, v text); INSERT INTO #.t VALUES (1, 'a')`, query: whole + ".t",
		change: `ALTER SCHEMA # RENAME TO #_away; UPDATE #_away.t SET v = 'b'; ALTER SCHEMA #_away RENAME TO #`, want: `1=b`},

	{name: "ownexpression", since: 16, schema: `CREATE TABLE # (id int PRIMARY KEY, v text, g int GENERATED ALWAYS AS (id * 2) STORED) PARTITION BY LIST (id);
CREATE TABLE #_1 PARTITION OF # (g GENERATED ALWAYS AS (id * 3) STORED) DEFAULT`, query: `SELECT g AS s, v AS o FROM #`, change: `INSERT INTO # VALUES (1, 'a')`, want: `3=a`},
	{name: "ownvirtual", since: 18, schema: `CREATE TABLE # (id int PRIMARY KEY, v text, g int GENERATED ALWAYS AS (id * 2)) PARTITION BY LIST (id);
CREATE TABLE #_1 PARTITION OF # (g GENERATED ALWAYS AS (id * 3)) DEFAULT`, query: `SELECT g AS s, v AS o FROM #`, change: `INSERT INTO # VALUES (1, 'a')`, want: `2=a`},
	{name: "newexpression", since: 17, schema: `CREATE TABLE # (id int PRIMARY KEY, v text GENERATED ALWAYS AS ('a') STORED); INSERT INTO # VALUES (1)`,
		query: whole, change: `ALTER TABLE # ALTER v SET EXPRESSION AS ('b')`, want: `1=b`},
	{name: "childonly", before: 16, schema: `CREATE TABLE # (id int PRIMARY KEY, v text, g int); CREATE TABLE #_1 (id int PRIMARY KEY, v text, g int GENERATED ALWAYS AS (id * 3) STORED);
ALTER TABLE #_1 INHERIT #`, query: `SELECT g AS s, v AS o FROM #`, change: `INSERT INTO #_1 VALUES (1, 'a')`, want: `3=a`},
	{name: "replaced", schema: inner + `CREATE TABLE # (id text PRIMARY KEY, v text, g text GENERATED ALWAYS AS (#_inner(id)) STORED); INSERT INTO # VALUES ('a', 'x'), ('b', 'y'); ` + replace,
		query: `SELECT g AS s, v AS o FROM #`, change: `DELETE FROM # WHERE id = 'a'`, want: `b1=y`},
	{name: "notvalid", since: 18, schema: `CREATE TABLE # (id int PRIMARY KEY, x int); INSERT INTO # VALUES (1, NULL), (2, 2); ALTER TABLE # ADD NOT NULL x NOT VALID; CREATE TABLE #_b (y int PRIMARY KEY)`,
		query: `SELECT id AS s, 'in' AS o FROM # WHERE x NOT IN (SELECT y FROM #_b)`, change: `INSERT INTO #_b VALUES (5)`, want: `2=in`},
	{name: "joined", schema: emails + `SET LOCAL search_path = public, ext; CREATE VIEW #_v AS SELECT id, v FROM # JOIN #_b USING (email)`,
		query: whole + "_v", change: `INSERT INTO #_b VALUES ('a@X', 'found')`, want: `1=found`},
	{name: "namesake", schema: `CREATE SCHEMA #; CREATE TYPE #.int4 AS (a text); CREATE TABLE # (id #.int4 PRIMARY KEY, v text)`,
		query: whole, change: `INSERT INTO # VALUES ('(x)', 'a')`, want: `%28x%29=a`},

	{name: "keyword", before: 16, schema: `CREATE TABLE # (id int PRIMARY KEY, system_user text); INSERT INTO # VALUES (1, 'a'); ALTER TABLE # REPLICA IDENTITY FULL`,
		query: `SELECT id AS s, system_user AS o FROM #`, change: `UPDATE # SET system_user = 'b'`, want: `1=b`},
	{name: "keywordtable", before: 16, schema: `CREATE TABLE system_user (id int PRIMARY KEY, v text); CREATE VIEW # AS TABLE system_user`,
		query: whole, change: `INSERT INTO system_user VALUES (1, 'a')`, want: `1=a`},
	{name: "keywordcall", before: 17, schema: plain + inner + `CREATE FUNCTION json_scalar(text) RETURNS text IMMUTABLE LANGUAGE sql RETURN #_inner($1)`,
		query: `SELECT id AS s, JSON_SCALAR(v) AS o FROM #`, change: replace, want: `1=a2`},
	{name: "escape", before: 17, schema: plain, query: `SELECT id || E'\v' AS s, v AS o FROM #`, change: `UPDATE # SET v = 'b'`, want: `1v=b`},
}

func TestFeedFollowsEveryDependence(t *testing.T) {
	pgtest.Each(t, func(t *testing.T, db *pgtest.DB) {
		t.Parallel()
		major := version(t, db)
		cases := slices.DeleteFunc(slices.Clone(dependences), func(d dependence) bool { return major < d.since || d.before > 0 && major >= d.before })
		db.Exec(t, "CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext")
		own := func(d dependence, sql string) string { return strings.ReplaceAll(sql, "#", "t_"+d.name) }
		mapping := feedtest.Prefixes
		for _, d := range cases {
			db.Exec(t, own(d, d.schema))
			mapping += queryMap(d.name, own(d, d.query))
		}
		s := streamtest.New(t, db, streamtest.Options{Mapping: mapping})
		findings := check(t, db.PrimaryURL, mapping, s.Feed.Slot)
		wantNoText(t, report(findings), "no event", "error:")
		db.Exec(t, processor.Fixes(findings))
		s.StartCapture(t, s.Feed.SourcePrefix)
		s.StartWorker(t, t.TempDir())
		s.Check(t)
		for _, d := range cases {
			db.Exec(t, own(d, d.change))
		}
		s.Wait(t)
		s.Replay(t)
		for _, d := range cases {
			var got []string
			for line := range s.Graph {
				if rest, ok := strings.CutPrefix(line, "<http://example.com/"+d.name+"/"); ok {
					got = append(got, strings.NewReplacer(`> <http://example.com/o> "`, "=", `" .`, "").Replace(rest))
				}
			}
			if slices.Sort(got); strings.Join(got, " ") != d.want {
				t.Errorf("%s: the feed has %q, want %s", d.name, got, d.want)
			}
		}
		s.Check(t)
	})
}

func TestWhatCannotBeFollowedIsNamed(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, "CREATE SCHEMA ext; CREATE EXTENSION citext SCHEMA ext; CREATE EXTENSION tablefunc")
	db.Exec(t, strings.ReplaceAll(mood+emails+`CREATE TABLE other (id int PRIMARY KEY, v text, m t_mood, class regclass);
CREATE TYPE holder AS (class regclass); CREATE TABLE held (id int PRIMARY KEY, v holder);
CREATE FUNCTION reader() RETURNS text STABLE LANGUAGE sql AS 'SELECT max(v) FROM other';
CREATE FUNCTION liar() RETURNS text IMMUTABLE LANGUAGE sql AS 'SELECT reader()';
CREATE FUNCTION clock() RETURNS text IMMUTABLE LANGUAGE plpgsql AS 'BEGIN RETURN current_date; END';
CREATE FUNCTION stamp(at timestamptz DEFAULT now()) RETURNS text IMMUTABLE LANGUAGE sql RETURN 'x';
CREATE FUNCTION terse() RETURNS int IMMUTABLE LANGUAGE sql AS 'SELECT (EXISTS (TABLE other))::int';
CREATE FUNCTION ping(n int) RETURNS int IMMUTABLE LANGUAGE plpgsql AS 'BEGIN /* no table */ RETURN CASE n WHEN 0 THEN 0 ELSE ping(n - 1) END; END';
CREATE FUNCTION weight(t_mood) RETURNS int STABLE LANGUAGE sql RETURN (SELECT count(*) FROM other); CREATE CAST (t_mood AS int) WITH FUNCTION weight AS IMPLICIT;
SET LOCAL search_path = public, ext; CREATE VIEW blanked AS SELECT id, NULLIF(email, 'none') AS email FROM t`, "#", "t"))
	reader := feedtest.Open(t, db.PrimaryURL)
	for query, want := range map[string]string{
		"SELECT id AS s, liar() AS o FROM t":                    "function reader(), which may read tables",
		"SELECT id AS s, clock() AS o FROM t":                   "volatile function clock()",
		"SELECT id AS s, stamp() AS o FROM t":                   "volatile function now()",
		"SELECT id AS s, terse() AS o FROM t":                   "function terse(), which may read tables",
		"SELECT id AS s, abs(m + 1) AS o FROM other":            "cast from t_mood to integer, which may read tables",
		"SELECT id AS s, class AS o FROM other":                 "type regclass, whose values print the names of other objects",
		"SELECT id AS s, v AS o FROM held":                      "type holder, whose values print the names of other objects",
		"SELECT id AS s, id::regtype::text AS o FROM t":         "volatile type regtype",
		"SELECT email AS s, id AS o FROM blanked":               "view public.blanked, which compares with an = of schema ext that is not on the role's search_path",
		"SELECT * FROM crosstab('SELECT') AS c(s text, o text)": "function crosstab(), which may read tables",
		// What a rule does not use does not count.
		"SELECT id AS s, v AS o, * FROM other":                      "",
		"SELECT id AS s, ping(length(v)::int) AS o FROM other":      "",
		"SELECT id AS s, to_tsvector('english', v) AS o FROM other": "",
	} {
		_, compiled := feedtest.Compile(t, reader, feedtest.Prefixes+queryMap("M", query), rule.Options{})
		if got := strings.Join(compiled.Plan.Groups[0].Source.Skeleton.Untraceable, "; "); got != want {
			t.Errorf("%s: can change with no event through %q, want %q", query, got, want)
		}
	}
}

func TestChangeThatWasUndoneStillShows(t *testing.T) {
	pgtest.Each(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(t, strings.ReplaceAll(mood+inner+`CREATE TYPE pair AS (m t_mood); CREATE TABLE t (id int PRIMARY KEY, v pair) PARTITION BY LIST (id); CREATE TABLE t1 PARTITION OF t DEFAULT;
CREATE FUNCTION f(text) RETURNS text IMMUTABLE LANGUAGE sql RETURN t_inner($1); CREATE VIEW shown AS SELECT id, f(v::text) AS v FROM t; CREATE PUBLICATION p FOR TABLE t`, "#", "t"))
		reader := feedtest.Open(t, db.PrimaryURL)
		mapping := feedtest.Prefixes + queryMap("M", "SELECT id AS s, v AS o FROM shown")
		for sql, want := range map[string]bool{
			"ALTER TYPE t_mood RENAME VALUE 'sad' TO 'x'; ALTER TYPE t_mood RENAME VALUE 'x' TO 'sad'":       true,
			"ALTER TYPE pair ADD ATTRIBUTE x int; ALTER TYPE pair DROP ATTRIBUTE x":                          true,
			"ALTER TABLE t RENAME TO x; ALTER TABLE x RENAME TO t":                                           true,
			"ALTER SCHEMA public RENAME TO x; ALTER SCHEMA x RENAME TO public":                               true,
			"ALTER TABLE t DETACH PARTITION t1; ALTER TABLE t ATTACH PARTITION t1 DEFAULT":                   true,
			"ALTER TABLE t1 REPLICA IDENTITY NOTHING; ALTER TABLE t1 REPLICA IDENTITY DEFAULT":               true,
			"ALTER PUBLICATION p DROP TABLE t; ALTER PUBLICATION p ADD TABLE t":                              true,
			"ALTER FUNCTION t_inner STABLE; ALTER FUNCTION t_inner IMMUTABLE":                                true,
			"INSERT INTO t VALUES (1); ANALYZE t; CREATE TABLE unrelated (m t_mood); CREATE INDEX ON t (id)": false,
		} {
			source, before := feedtest.Compile(t, reader, mapping, rule.Options{})
			db.Exec(t, sql)
			changed, err := before.Catalog.Changed(t.Context())
			testenv.Must(t, err)
			after, err := source.Compile(t.Context())
			testenv.Must(t, err)
			was, is := before.Plan.Rules[0], after.Plan.Rules[0]
			if swept := was.ID != is.ID || was.Version != is.Version; changed != want || swept != want {
				t.Errorf("%s: changed: %t, and the rule is read again: %t; want %t", sql, changed, swept, want)
			}
		}
	})
}

func TestSchemaOutsideTheSearchPathIsOneError(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, "CREATE SCHEMA app; CREATE TABLE app.a (s int, o int); CREATE TABLE app.b (s int, o int)")
	text := report(check(t, db.PrimaryURL, feedtest.Prefixes+queryMap("A", "SELECT * FROM a")+queryMap("B", "SELECT * FROM b"), ""))
	wantText(t, text, "table a and 1 more that the mapping names are in schema app", "SET search_path = app, public")
	if n := strings.Count(text, "error:"); n != 1 {
		t.Errorf("got %d errors:\n%s", n, text)
	}
}
