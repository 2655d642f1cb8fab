package trigger

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
)

const name = `name rr:column "name"`

func TestRefusals(t *testing.T) {
	r := newRig(t, firmSchema+"CREATE TABLE shift (at time PRIMARY KEY, name text)")
	for _, c := range []struct{ maps, reason string }{
		{triplesMap("A", "dept", "{id}", name) + triplesMap("B", "emp", "{id}", name), "can yield the same quad in one graph"},
		{triplesMap("A", "dept", "x{id}", name) + triplesMap("B", "emp", "{id}y", name), "--graphs pivot"},
		{triplesMap("B", "emp", "{name}", name), "not object-preserving: rows of public.emp can share a subject"},
		{triplesMap("B", "task", "{id}{year}", `t rr:column "title"`), "two rows can fill its subject's template alike"},
		{triplesMap("B", "SELECT id + 1 AS id, name FROM emp", "{id}", name), "not made from plain columns"},
		{triplesMap("B", "SELECT e.id, d.name FROM emp e JOIN dept d ON d.id < e.id", "{id}", name), "a change to public.dept leads to no subject"},
		{triplesMap("B", "SELECT id, now() AS name FROM emp", "{id}", name), "volatile function now()"},
		{triplesMap("B", "SELECT id, (SELECT string_agg(name, '') FROM skill WHERE emp = id) AS name FROM emp", "{id}", name), "string_agg() has no ORDER BY"},
		{triplesMap("B", "SELECT id, body AS name FROM dept JOIN ONLY note ON dept = id", "{id}", name), "ONLY public.note"},
		{triplesMap("B", "task_a", "{id}/{year}", `t rr:column "title"`), "a statement on task_late can change rows of public.task_a"},
		{triplesMap("B", "shift", "{at}", name), "of type time"},
	} {
		_, err := r.compile(feedtest.Prefixes + c.maps)
		wantError(t, err, "<#B>", "test.ttl:", "cannot keep rule", c.reason)
	}
	// A slash tells B's subjects from A's, and a datatype tells C's objects from A's.
	r.install(feedtest.Prefixes+triplesMap("A", "dept", "{id}", name)+triplesMap("B", "emp", "emp/{id}", name)+triplesMap("C", "seat", "{id}", `name rr:column "emp"`), changeset.Net)

	r.options.PivotGraphs = true
	r.install(feedtest.Prefixes+triplesMap("A", "dept", "{id}", name)+triplesMap("B", "emp", "{id}", name), changeset.Net)
	r.change("INSERT INTO dept VALUES (1, 'same'); INSERT INTO emp VALUES (1, 'same')")
	r.change("DELETE FROM emp")

	program, err := r.compile(feedtest.Prefixes + triplesMap("B", "SELECT id, name FROM emp AS e(id, name, b, d, l), LATERAL (SELECT 1 / (0 * 1)) AS x(y) WHERE y = 1", "{id}", name))
	testenv.Must(t, err)
	wantError(t, program.Install(t.Context(), r.conn, changeset.Net), "cannot evaluate rule 1 (<#B>", "division by zero")
	r.change("DELETE FROM dept")
}

func TestAwkwardNamesAndQueries(t *testing.T) {
	r := newRig(t, `CREATE EXTENSION citext; CREATE TYPE mood AS ENUM ('a', 'b'); CREATE DOMAIN feeling AS mood;
CREATE SCHEMA "it's"; CREATE TABLE "it's"."a
$body$ ""b" ("quadfeed.""$$" citext PRIMARY KEY, d int, t feeling UNIQUE, found int, "old" bool);
CREATE TABLE tag (owner citext, count int, image point);
CREATE VIEW v AS SELECT "quadfeed.""$$" AS k, * FROM "it's"."a
$body$ ""b"`)
	r.install(feedtest.Prefixes+
		triplesMap("A", "v", "{k}", `d rr:column "d"`)+triplesMap("B", "v", "by/{t}", `k rr:column "k"`)+
		triplesMap("C", "SELECT k, image, 'two\n  lines \\\\' || count AS x FROM v JOIN tag ON owner = k", "{k}", `x rr:column "x"`, `i rr:column "image"`)+
		triplesMap("D", "SELECT k, (d = 1 OR old) IS NULL AS x, (NOT old) = (d > found) AS y, (d IS NULL) IN (old AND true) AS z FROM v", "{k}", `a rr:column "x"`, `b rr:column "y"`, `c rr:column "z"`), changeset.Net)
	r.change(`INSERT INTO v (k, d, t, found, old) VALUES ('Ab', 2, 'a', 1, NULL), ('c', NULL, 'b', 1, true), ('d', 0, NULL, 1, false)`)
	r.change(`INSERT INTO tag VALUES ('aB', 1, '(1,2)'), ('aB', 1, '(1,2)'), ('C', 2, NULL)`)
	r.change(`UPDATE v SET k = upper(k), old = NOT old`)
	r.change(`UPDATE tag SET count = 3`)
	r.change(`DELETE FROM v`)
}

func TestRelativeAndAbsoluteSubjectAreOne(t *testing.T) {
	r := newRig(t, "CREATE TABLE t (iri text PRIMARY KEY, name text)")
	r.options.BaseIRI = "http://base.example/"
	r.install(feedtest.Prefixes+triplesMap("T", "t", `rr:column "iri"`, name), changeset.Net).change("INSERT INTO t VALUES ('a', 'same')")
	for _, sql := range []string{"INSERT INTO t VALUES ('http://base.example/a', 'same')", "DELETE FROM t WHERE iri = 'a'"} {
		if r.run(sql); len(r.check(sql)) > 0 {
			t.Errorf("%s made a changeset", sql)
		}
	}
}

func TestWriterNeedsAndGainsNothing(t *testing.T) {
	r := newRig(t, "CREATE TABLE t (id int PRIMARY KEY, name text); CREATE FUNCTION twice(text) RETURNS text IMMUTABLE RETURN $1 || $1")
	owner, writer := r.Name+"_owner", r.Name+"_writer"
	r.run(fmt.Sprintf(`CREATE ROLE %[1]s; CREATE ROLE %[2]s; ALTER TABLE t OWNER TO %[1]s; GRANT CREATE ON DATABASE %[3]s TO %[1]s;
GRANT INSERT ON t TO %[2]s; CREATE SCHEMA mine AUTHORIZATION %[2]s; GRANT CREATE ON SCHEMA public TO %[2]s`, owner, writer, r.Name))
	text := feedtest.Prefixes + triplesMap("T", "SELECT id, twice(name) AS name FROM t", "{id}", name)
	_, err := r.compile(text)
	wantError(t, err, "REVOKE CREATE ON SCHEMA public FROM "+writer)
	r.run("REVOKE CREATE ON SCHEMA public FROM " + writer + "; SET ROLE " + owner)
	r.install(text, changeset.Net)

	conn := r.connect()
	exec := func(sql string) error { _, err := conn.Exec(t.Context(), sql); return err }
	testenv.Must(t, exec("SET ROLE "+writer+`; SET search_path = pg_temp, mine, pg_catalog, public; CREATE TEMP TABLE t (id int, name text); CREATE TEMP TABLE inserted (id int, name text);
CREATE FUNCTION mine.twice(text) RETURNS text RETURN 'wrong'; INSERT INTO public.t VALUES (1, 'a')`))
	if fresh := r.check("an insert by a role that may only insert"); len(fresh) != 1 || !strings.Contains(fresh[0].Added, `"aa"`) {
		t.Errorf("got %+v", fresh)
	}
	for _, sql := range []string{"SELECT FROM public.t", "SELECT FROM quadfeed.outbox", "DELETE FROM quadfeed.pending", "SELECT quadfeed.view()", "SELECT quadfeed.open_statement(1)"} {
		wantError(t, exec(sql), "permission denied")
	}
	r.run("GRANT USAGE ON SCHEMA quadfeed TO " + writer) // As for a reader of the outbox.
	wantError(t, exec("CREATE TRIGGER x AFTER INSERT ON pg_temp.t EXECUTE FUNCTION quadfeed.capture_1()"), "permission denied")
}

func TestLaterDDL(t *testing.T) {
	r := newRig(t, "CREATE TABLE t (id int PRIMARY KEY, name varchar(3), spare int) PARTITION BY LIST (id); CREATE TABLE t1 PARTITION OF t FOR VALUES IN (1); CREATE TABLE other (id int)")
	text := feedtest.Prefixes + triplesMap("T", "t", "{id}", name)
	r.install(text, changeset.Net).change("INSERT INTO t VALUES (1, 'a')")
	if n := r.text("SELECT count(*) FROM pg_trigger WHERE tgrelid = 'other'::regclass"); n != "0" {
		t.Errorf("a table that no rule reads has %s triggers", n)
	}
	r.change("ALTER TABLE t DROP spare, ADD more int, ALTER name TYPE varchar(9); UPDATE t SET name = 'longer'")
	r.change("CREATE TABLE t2 PARTITION OF t DEFAULT; INSERT INTO t VALUES (2, 'b')")
	_, err := r.conn.Exec(t.Context(), "DELETE FROM t2")
	wantError(t, err, "partition public.t2 has no statement triggers")
	r.change("TRUNCATE t")
	r.install(text, changeset.Net).change("INSERT INTO t2 VALUES (2, 'b')")
	_, err = r.conn.PgConn().CopyFrom(t.Context(), strings.NewReader("1\tx\n3\ty\n"), "COPY t (id, name) FROM stdin")
	testenv.Must(t, err)
	r.check("COPY")

	r.install(feedtest.Prefixes+triplesMap("T", "SELECT * FROM t WHERE id > 1", "{id}", name, `id rr:column "id"`), changeset.Net)
	if removed, added := feedtest.Quads(r.check("a new mapping")); len(removed) != 1 || len(added) != 2 {
		t.Errorf("a new mapping removes\n%s\nand adds\n%s", removed, added)
	}
}

func TestScriptAndDrop(t *testing.T) {
	r := newRig(t, firmSchema)
	const objects = "SELECT concat_ws(' ', (SELECT count(*) FROM pg_trigger), (SELECT count(*) FROM pg_proc), (SELECT count(*) FROM pg_class), (SELECT count(*) FROM pg_namespace WHERE nspname !~ 'temp'))"
	before := r.text(objects)
	var err error
	r.program, err = r.compile(firmMapping)
	testenv.Must(t, err)
	script, err := r.program.Script(changeset.Net)
	testenv.Must(t, err)

	r.run("CREATE SCHEMA quadfeed; CREATE TABLE quadfeed.outbox (mine int)")
	wantError(t, r.program.Install(t.Context(), r.conn, changeset.Net), "not the triggers' own")
	testenv.Must(t, Drop(t.Context(), r.conn))
	r.run("DROP TABLE quadfeed.outbox")

	early := r.connect()
	_, err = early.Exec(t.Context(), "BEGIN ISOLATION LEVEL REPEATABLE READ; SELECT 1")
	testenv.Must(t, err)
	r.graph, r.form = feedtest.Graph{}, changeset.Net
	r.run(script)
	_, err = early.Exec(t.Context(), "INSERT INTO dept VALUES (1, 'd')")
	wantError(t, err, "40001")
	r.change("INSERT INTO dept VALUES (1, 'd')")

	r.run("UPDATE quadfeed.installation SET format = 2")
	if _, err := (Outbox{r.conn}).Installation(t.Context()); !errors.Is(err, ErrNewerFormat) {
		t.Errorf("got %v", err)
	}
	wantError(t, r.program.Install(t.Context(), r.conn, changeset.Net), "have format 2", "upgrade")
	wantError(t, Drop(t.Context(), r.conn), "have format 2")
	r.run("UPDATE quadfeed.installation SET format = 1")
	testenv.Must(t, Drop(t.Context(), r.conn))
	if after := r.text(objects); after != before {
		t.Errorf("the counts of objects were %s and are %s", before, after)
	}
}

func TestLargeStatements(t *testing.T) {
	r := newRig(t, firmSchema+"INSERT INTO dept VALUES (1, 'd'); INSERT INTO emp SELECT i, 'e', nullif(i / 2, 0), 1 FROM generate_series(1, 1500) i; CREATE INDEX ON emp (boss); CREATE INDEX ON task (emp)")
	r.install(firmMapping, changeset.Net)
	r.change("INSERT INTO skill SELECT id, 's' || n % 2 FROM emp, generate_series(1, 3) n")
	r.change("UPDATE emp SET name = 'n' || id")
	parts := 0
	for _, c := range r.change("INSERT INTO task SELECT id, id % 5, id, repeat('t', 900) || id FROM emp") {
		if len(c.Added) > 1<<20 {
			t.Errorf("an entry of %d bytes", len(c.Added))
		}
		parts += strings.Count(c.Subject, "dept/1>")
	}
	if parts < 2 {
		t.Errorf("a subject with 1.4 MB of new quads has %d entries", parts)
	}
	r.change("TRUNCATE dept CASCADE")
}
