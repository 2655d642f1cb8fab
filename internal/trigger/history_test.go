package trigger

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

// firmSchema has cascades, a cycle of them, a table with no key, two levels of
// partitions, inheritance, a view, and triggers of the user's that write.
const firmSchema = `
CREATE TABLE dept (id int PRIMARY KEY, name text, head int, unmapped text);
CREATE TABLE emp (id int PRIMARY KEY, name varchar(40), boss int REFERENCES emp ON DELETE SET NULL ON UPDATE CASCADE,
  dept int REFERENCES dept ON DELETE CASCADE ON UPDATE CASCADE, loud text GENERATED ALWAYS AS (upper(name)) STORED);
ALTER TABLE dept ADD FOREIGN KEY (head) REFERENCES emp ON DELETE SET NULL ON UPDATE CASCADE;
CREATE TABLE skill (emp bigint REFERENCES emp ON DELETE CASCADE ON UPDATE CASCADE, name text);
CREATE INDEX ON skill (emp);
CREATE TABLE task (id int, year int, emp int REFERENCES emp ON DELETE CASCADE ON UPDATE CASCADE, title text, PRIMARY KEY (id, year)) PARTITION BY RANGE (year);
CREATE TABLE task_early (title text, emp int, year int NOT NULL, id int NOT NULL);
ALTER TABLE task ATTACH PARTITION task_early FOR VALUES FROM (MINVALUE) TO (3);
CREATE TABLE task_late PARTITION OF task DEFAULT PARTITION BY HASH (id);
CREATE TABLE task_a PARTITION OF task_late FOR VALUES WITH (MODULUS 2, REMAINDER 0);
CREATE TABLE task_b PARTITION OF task_late FOR VALUES WITH (MODULUS 2, REMAINDER 1);
CREATE TABLE note (dept int, body text);
CREATE TABLE memo (urgent bool) INHERITS (note);
CREATE TABLE seat (id int PRIMARY KEY DEFERRABLE INITIALLY DEFERRED, emp int);
CREATE TABLE inbox (emp int, name text);
CREATE VIEW idle (who) AS SELECT id FROM emp WHERE NOT EXISTS (SELECT FROM task WHERE task.emp = emp.id);

CREATE FUNCTION meddle() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
  IF pg_trigger_depth() = 1 THEN EXECUTE TG_ARGV[0] USING NEW; END IF;
  RETURN NEW;
END $$;
CREATE TRIGGER a BEFORE INSERT ON skill FOR EACH ROW WHEN (NEW.name = 'a') EXECUTE FUNCTION meddle('UPDATE emp SET name = ''b'' WHERE id = $1.emp');
CREATE TRIGGER a AFTER UPDATE ON emp FOR EACH ROW WHEN (NEW.name = 'c') EXECUTE FUNCTION meddle('UPDATE emp SET name = ''d'', boss = $1.id WHERE id IN ($1.id, $1.boss)');
CREATE TRIGGER z AFTER INSERT ON dept FOR EACH STATEMENT EXECUTE FUNCTION meddle('DELETE FROM note WHERE body = ''a''');
CREATE TRIGGER a AFTER INSERT ON inbox FOR EACH ROW EXECUTE FUNCTION meddle('INSERT INTO skill SELECT id, $1.name FROM emp WHERE id = $1.emp');
CREATE CONSTRAINT TRIGGER a AFTER INSERT ON seat INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION meddle('UPDATE dept SET name = ''e'' WHERE head = $1.emp');
`

var firmMapping = feedtest.Prefixes +
	triplesMap("Dept", "dept", "dept/{id}", `name rr:column "name"`, `head rr:parentTriplesMap <#Emp> ; rr:joinCondition [ rr:child "head" ; rr:parent "id" ]`) +
	triplesMap("Emp", "emp", "emp/{id}", `name rr:column "name"`, `loud rr:column "loud"`) +
	triplesMap("Task", "task", "task/{id}/{year}", `title rr:column "title"`, `by rr:template "http://example.com/emp/{emp}"`) +
	triplesMap("Seat", "seat", "seat/{id}", `for rr:template "{emp}" ; rr:termType rr:BlankNode`) +
	triplesMap("Skill", "skill", "emp/{emp}", `name rr:column "name"`) +
	triplesMap("Idle", "idle", "emp/{who}", `is rr:constant ex:idle`) +
	triplesMap("Top", "SELECT e.id, top.name FROM emp e JOIN emp b ON b.id = e.boss JOIN emp top ON top.id = b.boss", "emp/{id}", `name rr:column "name"`) +
	triplesMap("Skills", "SELECT public.emp.id, name || '/' || n AS n FROM public.emp JOIN (SELECT emp AS who, count(*) AS n FROM skill GROUP BY 1) s ON who = id", "emp/{id}", `skills rr:column "n"`) +
	triplesMap("Size", "SELECT d.id, d.name, count(e.id) AS n FROM dept d LEFT JOIN emp e ON e.dept = d.id GROUP BY d.id", "dept/{id}", `size rr:template "{name}:{n}" ; rr:termType rr:Literal`) +
	triplesMap("Work", "WITH note AS (SELECT * FROM task) SELECT d.id, n.title FROM dept d JOIN emp e ON e.dept = d.id JOIN note n ON n.emp = e.id", "dept/{id}", `work rr:column "title"`) +
	triplesMap("Notes", "SELECT id, (SELECT string_agg(body, '''$$' ORDER BY body) FROM note WHERE dept = d.id) AS notes FROM dept d", "dept/{id}", `notes rr:column "notes"`)

// In these, # is a small number and @ a short text.
var (
	firmInserts = []string{
		"INSERT INTO dept VALUES (#, @), (#, @) ON CONFLICT DO NOTHING",
		"INSERT INTO emp SELECT i, @, (SELECT max(id) FROM emp WHERE id <= #), (SELECT max(id) FROM dept WHERE id <= #) FROM (SELECT # UNION SELECT # UNION SELECT #) n(i) ON CONFLICT (id) DO UPDATE SET name = excluded.name, boss = excluded.boss, dept = excluded.dept",
		"INSERT INTO skill SELECT id, @ FROM emp, generate_series(1, 2) WHERE id IN (#, #) OR id = (SELECT max(id) FROM emp)",
		"INSERT INTO task SELECT #, id, id, @ FROM emp WHERE id >= # ON CONFLICT (id, year) DO UPDATE SET title = excluded.title",
		"INSERT INTO note VALUES (#, @), (#, @); INSERT INTO memo VALUES (#, @, true)",
	}
	firmChanges = []string{
		"UPDATE dept SET id = # WHERE id = #", "UPDATE dept SET head = (SELECT max(id) FROM emp WHERE id <= #) WHERE id >= #", "DELETE FROM dept WHERE id = #",
		"UPDATE dept SET unmapped = @", "UPDATE emp SET id = # WHERE id = #", "UPDATE emp SET name = @ WHERE id >= #", "UPDATE emp SET name = name",
		"UPDATE emp SET boss = (SELECT min(id) FROM emp WHERE id >= #) WHERE id <= #", "DELETE FROM emp WHERE id = #",
		"DELETE FROM skill WHERE ctid = (SELECT min(ctid) FROM skill WHERE emp >= #)", "UPDATE skill SET name = @, emp = nullif(emp, #) WHERE emp <= #",
		"UPDATE task SET year = # WHERE id = #", "UPDATE task_late SET id = #, title = @ WHERE year = #", "DELETE FROM task_early WHERE id <= #", "UPDATE task_a SET title = @",
		"UPDATE note SET dept = # WHERE dept <= #", "DELETE FROM ONLY note WHERE dept = #", "UPDATE memo SET body = @",
		"INSERT INTO inbox VALUES (#, @), (#, @)", "INSERT INTO seat VALUES (#, #)", "UPDATE seat SET id = 5 - id",
		"BEGIN; INSERT INTO seat SELECT * FROM seat; DELETE FROM seat a USING seat b WHERE a.id = b.id AND a.ctid < b.ctid; COMMIT",
		"MERGE INTO emp USING (SELECT # UNION SELECT # UNION SELECT #) n(i) ON id = i WHEN MATCHED AND name = @ THEN DELETE WHEN MATCHED THEN UPDATE SET name = @, boss = id WHEN NOT MATCHED THEN INSERT VALUES (i, @)",
		"MERGE INTO task USING (SELECT #) n(i) ON year = i WHEN MATCHED THEN UPDATE SET year = # WHEN NOT MATCHED THEN INSERT VALUES (#, i, NULL, @)",
		"WITH gone AS (DELETE FROM task WHERE emp = # RETURNING *), moved AS (UPDATE emp SET dept = (SELECT min(id) FROM dept) WHERE id = #) INSERT INTO skill SELECT emp, title FROM gone",
		"WITH a AS (UPDATE emp SET name = @ WHERE id < 2), b AS (UPDATE emp SET boss = NULL WHERE id = 3), c AS (DELETE FROM emp WHERE id = 5) SELECT 1",
		"DO $$ BEGIN UPDATE emp SET name = @ WHERE id = #; BEGIN DELETE FROM dept WHERE id = #; UPDATE emp SET id = 1; EXCEPTION WHEN OTHERS THEN NULL; END; DELETE FROM skill WHERE emp = #; END $$",
		"BEGIN; SAVEPOINT s; DELETE FROM emp WHERE id >= #; ROLLBACK TO s; UPDATE task SET title = @ WHERE emp = #; SAVEPOINT s; UPDATE dept SET name = @; RELEASE s; COMMIT",
		"BEGIN; DELETE FROM dept; ROLLBACK",
	}
	firmTruncates = []string{"TRUNCATE skill, seat", "TRUNCATE task_late", "TRUNCATE task_a, ONLY note", "TRUNCATE note", "TRUNCATE dept CASCADE"}
	blanks        = regexp.MustCompile(`[#@]`)
)

func randomStatement(random *rand.Rand, truncates bool) string {
	choices := firmChanges
	if n := random.IntN(100); n < 35 {
		choices = firmInserts
	} else if n < 39 && truncates {
		choices = firmTruncates
	}
	return blanks.ReplaceAllStringFunc(choices[random.IntN(len(choices))], func(blank string) string {
		if blank == "#" {
			return fmt.Sprint(random.IntN(6))
		}
		return []string{"'a'", "'b'", "'c'", "''", "NULL::text", `'(",\)'`}[random.IntN(6)]
	})
}

// mayFail reports whether a random statement was refused for a reason of its own.
func mayFail(err error) bool {
	code := replica.Code(err)
	return strings.HasPrefix(code, "23") || code == "27000" || code == "21000"
}

func TestEveryStatementIsExact(t *testing.T) {
	for seed, form := range []changeset.Form{changeset.Net, changeset.Full} {
		t.Run(fmt.Sprint(form, "/seed", seed), func(t *testing.T) {
			r := newRig(t, firmSchema)
			r.install(firmMapping, form)
			random, effective := rand.New(rand.NewPCG(uint64(seed), 8)), 0
			const steps = 300
			for step := range steps {
				sql := randomStatement(random, true)
				if _, err := r.conn.Exec(t.Context(), sql); mayFail(err) {
					r.run("ROLLBACK")
				} else if err != nil {
					t.Fatalf("step %d: %s\n%#v", step, sql, err)
				}
				if len(r.check(fmt.Sprintf("step %d: %s", step, sql))) > 0 {
					effective++
				}
			}
			if left := r.text("SELECT count(*) FROM quadfeed.pending"); effective < steps/3 || left != "0" {
				t.Errorf("%d of %d statements made a changeset, and %s rows are pending", effective, steps, left)
			}
		})
	}
}

var isolationLevels = []string{"READ COMMITTED", "REPEATABLE READ", "SERIALIZABLE"}

func TestConcurrentWriters(t *testing.T) {
	r := newRig(t, firmSchema).install(firmMapping, changeset.Net)
	for round, levels := range [][]string{{isolationLevels[0]}, {isolationLevels[1]}, {isolationLevels[2]}, isolationLevels} {
		var writers errgroup.Group
		for n := range 3 {
			conn, random := r.connect(), rand.New(rand.NewPCG(uint64(round), uint64(n)))
			writers.Go(func() error {
				for committed := 0; committed < 12; {
					sql := randomStatement(random, n == 0) + "; " + randomStatement(random, false)
					_, err := conn.Exec(t.Context(), "BEGIN ISOLATION LEVEL "+levels[n%len(levels)]+"; "+strings.NewReplacer("BEGIN;", "", "; COMMIT", "", "DELETE FROM dept; ROLLBACK", "SELECT").Replace(sql)+"; COMMIT")
					if err == nil {
						committed++
					} else if code := replica.Code(err); !mayFail(err) && code != "40001" && code != "40P01" && code != "55006" {
						return fmt.Errorf("%s: %w", sql, err)
					} else if _, err := conn.Exec(t.Context(), "ROLLBACK"); err != nil {
						return err
					}
				}
				return nil
			})
		}
		// A reader that follows the ids would lose an entry that commits behind it.
		done := make(chan error, 1)
		go func() { done <- writers.Wait() }()
		for len(done) == 0 {
			r.replay(fmt.Sprint(levels))
			r.run("SELECT pg_sleep(0.005)")
		}
		testenv.Must(t, <-done)
		r.check(fmt.Sprint(levels))
	}
}

func TestHalvesOfAPath(t *testing.T) {
	r := newRig(t, firmSchema+"INSERT INTO dept VALUES (1, 'd'); INSERT INTO emp VALUES (1, 'e')").install(firmMapping, changeset.Net)
	const work = `<http://example.com/dept/1> <http://example.com/work> "t" .`
	for _, level := range isolationLevels {
		second := r.connect()
		r.run("BEGIN; UPDATE emp SET dept = 1")
		half := "BEGIN ISOLATION LEVEL " + level + "; INSERT INTO task VALUES (1, 1, 1, 't'); COMMIT"
		done := make(chan error, 1)
		go func() { _, err := second.Exec(t.Context(), half); done <- err }()
		testenv.Eventually(t, func() error {
			return r.QueryRow("SELECT FROM pg_locks WHERE NOT granted AND pid = $1", second.PgConn().PID()).Scan()
		})
		r.run("COMMIT")
		err := <-done
		if level != "READ COMMITTED" {
			wantError(t, err, "40001")
			_, err = second.Exec(t.Context(), "ROLLBACK; "+half)
		}
		testenv.Must(t, err)
		r.check(level)
		if _, ok := r.graph[work]; !ok {
			t.Errorf("%s: the path's quad is missing", level)
		}
		r.change("DELETE FROM task; UPDATE emp SET dept = NULL")
	}
}

// AgreeWith compares the outbox with a stream, which start sets going. Only a test outside this package can import one.
func AgreeWith(t *testing.T, start func(db *pgtest.DB, mapping string, options rule.Options) (published func() feedtest.Graph)) {
	schema := firmSchema
	for _, table := range strings.Fields("dept emp skill task_early task_a task_b note memo seat") {
		schema += "ALTER TABLE " + table + " REPLICA IDENTITY FULL;"
	}
	r := newRig(t, schema)
	r.options.PivotGraphs = true
	r.install(firmMapping, changeset.Net)
	r.Sync(t)
	published := start(r.DB, firmMapping, r.options)
	random := rand.New(rand.NewPCG(7, 7))
	for range 3 {
		for range 40 {
			if _, err := r.conn.Exec(t.Context(), randomStatement(random, true)); mayFail(err) {
				r.run("ROLLBACK")
			} else {
				testenv.Must(t, err)
			}
		}
		r.replay("a random history")
		if diff := r.graph.Diff(published()); diff != "" || len(r.graph) == 0 {
			t.Fatalf("the outbox's graph of %d quads against the stream's:\n%s", len(r.graph), diff)
		}
	}
}
