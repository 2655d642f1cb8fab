package mappings

import (
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

// Each of these queries looks as if it had a path that it lacks, and its change
// is one that such a path would miss. Random rows will not do for most: which of
// two equal values a merge keeps is up to PostgreSQL, until only one is left.
// A trap's tables start with $.
var traps = []struct{ name, setup, sql, change string }{
	{"merged-citext",
		`CREATE TABLE $t (v citext); INSERT INTO $t VALUES ('A'), ('a')`,
		`SELECT DISTINCT v AS s, 1 AS o FROM $t`, `DELETE FROM $t WHERE v::text = 'A'`},
	{"merged-under-cast",
		`CREATE TABLE $t (v text); INSERT INTO $t VALUES ('A'), ('a')`,
		`SELECT v::text AS s, 1 AS o FROM (SELECT DISTINCT v::citext FROM $t) x`, `DELETE FROM $t WHERE v = 'A'`},
	{"merged-by-collation",
		`CREATE TABLE $t (v text); INSERT INTO $t VALUES ('A'), ('a')`,
		`SELECT v COLLATE "C" AS s, 1 AS o FROM (SELECT DISTINCT v COLLATE caseless AS v FROM $t) x`, `DELETE FROM $t WHERE v = 'A'`},
	{"merged-scale",
		`CREATE TABLE $t (n numeric); INSERT INTO $t VALUES (1.0), (1.00)`,
		`SELECT n::text AS s, 1 AS o FROM $t GROUP BY n`, `DELETE FROM $t WHERE scale(n) = 1`},
	{"merged-then-joined",
		`CREATE TABLE $t (v citext); CREATE TABLE $u (id int, v text); INSERT INTO $t VALUES ('A'), ('a'); INSERT INTO $u VALUES (1, 'A'), (2, 'a')`,
		`SELECT id AS s, 1 AS o FROM $u u JOIN (SELECT DISTINCT v FROM $t) x ON x.v = u.v`, `DELETE FROM $t WHERE v::text = 'A'`},
	{"retyped-by-union",
		`CREATE TABLE $t (v varchar); CREATE TABLE $u (v text); CREATE TABLE $w (id int, v char(2)); INSERT INTO $w VALUES (1, 'a')`,
		`SELECT id AS s, 1 AS o FROM $w w JOIN (SELECT v FROM $t UNION ALL SELECT v FROM $u) x ON x.v = w.v`, `INSERT INTO $u VALUES ('a ')`},
	{"converted-twice",
		`CREATE TABLE $t (v char(2)); CREATE TABLE $u (v varchar); CREATE TABLE $w (v text)`,
		`SELECT v AS s, 1 AS o FROM $w UNION ALL (SELECT v, 1 FROM $t UNION ALL SELECT v, 1 FROM $u)`, `INSERT INTO $u VALUES ('a ')`},
	{"null-in-heir",
		`CREATE TABLE $t (id int NOT NULL); CREATE TABLE $u (k int NOT NULL); CREATE TABLE $w () INHERITS ($u);
		ALTER TABLE $w ALTER k DROP NOT NULL; INSERT INTO $t VALUES (1)`,
		`SELECT id AS s, 1 AS o FROM $t WHERE id NOT IN (SELECT k FROM $u)`, `INSERT INTO $w VALUES (NULL)`},
	{"implied-name",
		`CREATE TABLE $t (id int, "greatest" int); CREATE TABLE $u (k int); INSERT INTO $t VALUES (1, 9)`,
		`SELECT id AS s, 1 AS o FROM $t WHERE EXISTS (SELECT FROM $u, (SELECT greatest(1, 2)) x WHERE k = "greatest")`, `INSERT INTO $u VALUES (2)`},
	{"star-in-row",
		`CREATE TABLE $t (x int, y int); CREATE TABLE $u (x int, y int); INSERT INTO $t VALUES (1, 2)`,
		`SELECT t.x AS s, 1 AS o FROM $t t JOIN $u u ON ROW(t.*, t.x, 2) = ROW(1, u.y, u.*)`, `INSERT INTO $u VALUES (1, 2)`},
	{"precedence",
		`CREATE TABLE $t (x bool, y bool)`,
		`SELECT n IS NULL AS s, 1 AS o FROM (SELECT NOT x AS n FROM $t) q UNION ALL SELECT n IN (true), 2 FROM (SELECT x AND y AS n FROM $t) q`,
		`INSERT INTO $t VALUES (NULL, true), (NULL, NULL)`},
	{"precedence-in-test",
		`CREATE TABLE $t (x bool, y bool)`,
		`SELECT (x OR y) IS NOT TRUE AS s, 1 AS o FROM $t`, `INSERT INTO $t VALUES (true, true)`},
	{"key-out-of-range",
		`CREATE TABLE $t (id int2); CREATE TABLE $u (t_id int8); INSERT INTO $t VALUES (1)`,
		`SELECT id AS s, 1 AS o FROM $t JOIN $u ON t_id = id`, `INSERT INTO $u VALUES (1), (9000000000)`},
	{"many-branches",
		`CREATE TABLE $t (id int, k int); CREATE TABLE $u (k int); CREATE TABLE $w (id int); INSERT INTO $w VALUES (7)`,
		`SELECT t.id AS s, w.id AS o FROM $t t, $w w WHERE ` +
			strings.Repeat(`EXISTS (SELECT 1 FROM $u u WHERE u.k = t.k AND u.k = w.id UNION SELECT 1) AND `, 9) + `true`, `INSERT INTO $t VALUES (1, 1)`},
	{"guarded-cast",
		`CREATE TABLE $t (v text); INSERT INTO $t VALUES ('x')`,
		`SELECT v::int AS s, 1 AS o FROM $t WHERE v ~ '^\d+\Z'`, `INSERT INTO $t VALUES ('y'), ('7')`},
	{"cast-guarded-by-join",
		`CREATE TABLE $t (kind int, v text); CREATE TABLE $u (kind int); INSERT INTO $u VALUES (1); INSERT INTO $t VALUES (2, 'x')`,
		`SELECT v::int AS s, 1 AS o FROM $t JOIN $u USING (kind)`, `INSERT INTO $t VALUES (1, '7')`},
}

func TestQueriesThatOnlySeemToHaveAPath(t *testing.T) {
	t.Parallel()
	setup := `CREATE EXTENSION citext; CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level2', deterministic = false);`
	mapping, changes := feedtest.Prefixes, ""
	for _, trap := range traps {
		own := strings.NewReplacer("$", strings.ReplaceAll(trap.name, "-", "_")+"_").Replace
		setup, changes = setup+own(trap.setup)+";", changes+own(trap.change)+";"
		mapping += queryMap(trap.name, own(trap.sql))
	}
	db := newDB(t, setup+identityFull)
	s := streamtest.Start(t, db, streamtest.Options{Mapping: mapping})
	s.Check(t)
	db.Exec(t, changes)
	changed := map[string]bool{}
	for _, c := range s.Check(t) {
		changed[strings.Split(c.Subject, "/")[3]] = true
	}
	for _, trap := range traps {
		if !changed[trap.name] {
			t.Errorf("the change of %s changed nothing", trap.name)
		}
	}
}
