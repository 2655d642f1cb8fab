package materialize_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestMain(m *testing.M) { os.Exit(pgtest.Main(m)) }

const table = "CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES (1, 'old');"

func open(t *testing.T, url string) materialize.View {
	t.Helper()
	path := t.TempDir() + "/m.ttl"
	testenv.Must(t, os.WriteFile(path, []byte(`@prefix rr: <http://www.w3.org/ns/r2rml#> .
<http://e/m> rr:logicalTable [ rr:tableName "t" ]; rr:subjectMap [ rr:template "http://e/{id}" ];
rr:predicateObjectMap [ rr:predicate <http://e/v>; rr:objectMap [ rr:column "v" ] ] .`), 0o600))
	mapping, err := r2rml.Read(path)
	testenv.Must(t, err)
	source, err := compiler.Open(t.Context(), compiler.View{Mapping: mapping, Database: url}, materialize.Connections())
	testenv.Must(t, err)
	t.Cleanup(source.DB.Close)
	compiled, err := source.Compile(t.Context())
	testenv.Must(t, err)
	return materialize.View{Plan: compiled.Plan, DB: source.DB, OnDataError: func(e *rule.DataError) error { return e }}
}

func expect(t *testing.T, v materialize.View, want string) {
	t.Helper()
	var out strings.Builder
	if _, err := v.Write(t.Context(), &out); err != nil || strings.Count(out.String(), "\n") != 1 || !strings.Contains(out.String(), want) {
		t.Errorf("got %q, %v; want one quad with %s", &out, err, want)
	}
}

func connect(t *testing.T, url string) *pgx.Conn {
	conn, err := pgx.Connect(t.Context(), url)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// lookUp reads t, after calling first in the open snapshot.
func lookUp(t *testing.T, db *replica.DB, first func()) (values []string, err error) {
	err = db.Read(t.Context(), replica.Position{}, func(s *replica.Snapshot) error {
		first()
		return s.Run(t.Context(), replica.Query{SQL: "SELECT v FROM t", Row: func(row [][]byte) error { values = append(values, string(row[0])); return nil }})
	})
	return values, err
}

func TestReadsWaitForLocksAndNameTheirHolder(t *testing.T) {
	pgtest.Each(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(t, table)
		v, app := open(t, db.PrimaryURL), connect(t, db.PrimaryURL)
		hold := func(sql string) {
			testenv.Must(t, app.PgConn().Exec(t.Context(), "BEGIN; "+sql).Close())
			var once sync.Once
			v.DB.Waiting = func(reason string) {
				if !strings.Contains(reason, fmt.Sprint("process ", app.PgConn().PID())) {
					t.Errorf("waits for %s", reason)
				}
				once.Do(func() { _ = app.PgConn().Exec(t.Context(), "COMMIT").Close() })
			}
		}
		hold("TRUNCATE t; INSERT INTO t VALUES (1, 'new')")
		expect(t, v, `"new"`)
		hold("LOCK t")
		if got, err := lookUp(t, v.DB, func() {}); err != nil || !slices.Equal(got, []string{"new"}) {
			t.Errorf("got %q, %v", got, err)
		}
	})
}

func TestOvertakenLookupFails(t *testing.T) {
	pgtest.Each(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(t, table)
		v := open(t, db.PrimaryURL)
		const parted = "CREATE TABLE t (id int, v text) PARTITION BY LIST (id); CREATE TABLE p PARTITION OF t DEFAULT; INSERT INTO t VALUES (1, 'old');"
		for _, c := range []struct {
			setup, ddl string
			overtakes  bool
		}{
			{table, "TRUNCATE t; INSERT INTO t VALUES (1, 'new')", true},
			{table, "ALTER TABLE t ALTER id TYPE int8", true},
			{table, "CREATE TABLE p AS TABLE t; DROP TABLE t; ALTER TABLE p RENAME TO t", true},
			{table + "CREATE TABLE p (v text)", "DROP TABLE t; ALTER TABLE p RENAME TO t", true},
			{parted, "TRUNCATE p", true},
			{parted, "ALTER TABLE t DETACH PARTITION p", true},
			{table + "CREATE TABLE p ()", "TRUNCATE p; CREATE INDEX ON t (v); GRANT SELECT ON t TO PUBLIC; UPDATE t SET v = 'new'", false},
			{parted, "GRANT SELECT ON t, p TO PUBLIC", false},
		} {
			db.Exec(t, "DROP TABLE IF EXISTS t, p; "+c.setup)
			got, err := lookUp(t, v.DB, func() { db.Exec(t, c.ddl) })
			if errors.Is(err, replica.ErrOvertaken) != c.overtakes || !c.overtakes && (err != nil || !slices.Equal(got, []string{"old"})) {
				t.Errorf("%s: got %q, %v", c.ddl, got, err)
			}
		}
	})
}

func TestLongReadGivesWayToDDL(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, table)
	v := open(t, db.PrimaryURL)
	err := v.DB.Share(t.Context(), replica.Position{}, 1, []replica.Query{{SQL: "TABLE t"}}, func(ctx context.Context, s *replica.Snapshot) error {
		db.Exec(t, "TRUNCATE t") // It returns only once the read lets go.
		return s.Run(ctx, replica.Query{SQL: "TABLE t"})
	})
	if err == nil || !strings.Contains(err.Error(), "gave way to process") {
		t.Errorf("got %v", err)
	}
}

func TestPoolersAndDefaultsChangeNothing(t *testing.T) {
	pgtest.Each(t, func(t *testing.T, db *pgtest.DB) {
		db.Exec(t, `CREATE SCHEMA s; CREATE TABLE s.one AS SELECT 1 AS id; CREATE VIEW s.t AS SELECT id, '1 day'::interval || ' ' || (1::real / 3)::real AS v FROM s.one, pg_sleep(0.3)`)
		defaults := []string{"extra_float_digits = 0", "default_transaction_isolation = serializable", "idle_in_transaction_session_timeout = 250", "statement_timeout = 250"}
		if db.Version >= 17 {
			defaults = append(defaults, "transaction_timeout = 290")
		}
		for _, setting := range defaults {
			db.Exec(t, "ALTER DATABASE "+db.Name+" SET "+setting)
		}
		db.Sync(t)
		pooled := pgtest.PgBouncer(t, db.PrimaryURL, "pool_mode = transaction")
		for _, url := range []string{
			db.StandbyURL + "&search_path=s", pooled + "&options=-c%20search_path%3Ds",
			pgtest.PgBouncer(t, db.PrimaryURL, "ignore_startup_parameters = extra_float_digits,intervalstyle,search_path") + "&search_path=s",
			fmt.Sprintf("jdbc:postgresql://127.0.0.1:%d/%s?user=postgres&password=%s&currentSchema=s&prepareThreshold=0", db.Primary.Port, db.Name, db.Primary.Password),
		} {
			expect(t, open(t, url), `"P1D 0.33333334"`)
		}
		if err := connect(t, pooled).PgConn().Exec(t.Context(), "CREATE TEMP TABLE written ()").Close(); err != nil {
			t.Errorf("the application's next write through the pooler: %v", err)
		}
	})
}

func TestByteThatIsNoCharacterSpoilsOneQuad(t *testing.T) {
	db := pgtest.New(t)
	for encoding, values := range map[string]string{"SQL_ASCII": `(1, E'\xe9'), (2, E'\xc3\xa9')`, "WIN1252": `(1, E'\x81'), (2, E'\xe9')`} {
		name := db.Name + strings.ToLower(encoding)
		db.Exec(t, "CREATE DATABASE "+name+" TEMPLATE template0 ENCODING '"+encoding+"'")
		testenv.Must(t, connect(t, db.Primary.URL(name)).PgConn().Exec(t.Context(), "CREATE TABLE t (id int PRIMARY KEY, v text); INSERT INTO t VALUES "+values).Close())
		v, invalid := open(t, db.Primary.URL(name)), 0
		v.OnDataError = func(*rule.DataError) error { invalid++; return nil }
		if expect(t, v, `"é"`); invalid != 1 {
			t.Errorf("%s: %d data errors, want 1", encoding, invalid)
		}
	}
}

func TestNoReplicationFunctionIsNeeded(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, table+`CREATE ROLE managed LOGIN PASSWORD '`+db.Primary.Password+`'; GRANT SELECT ON t TO managed`)
	for i, functions := range []string{"pg_stat_get_wal_receiver", "pg_last_wal_replay_lsn, pg_last_wal_receive_lsn, pg_current_wal_lsn, pg_control_system, pg_control_checkpoint"} {
		db.Exec(t, "REVOKE EXECUTE ON FUNCTION "+functions+" FROM PUBLIC")
		db.Sync(t)
		v := open(t, strings.Replace(db.StandbyURL, "//postgres:", "//managed:", 1))
		expect(t, v, `"old"`)
		if _, err := v.DB.Reach(t.Context(), replica.Position{LSN: 1}); (err == nil) != (i == 0) {
			t.Errorf("a fence without %s: %v", functions, err)
		}
	}
}

func TestURLNeverMeansAnotherServer(t *testing.T) {
	for _, url := range []string{"jdbc:mysql://h/d?user=u", "h:5432/d?sslmode=disable", "postgresql+psycopg://h/d?a=b", "hostaddr=127.0.0.1", "Host=h;Port=1"} {
		if config, err := replica.ParseURL(url); err == nil {
			t.Errorf("%s means host %s", url, config.Host)
		}
	}
}
