package pgtest

import (
	"os"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

func TestMain(m *testing.M) { os.Exit(Main(m)) }

func count(t *testing.T, url, from string) (n int) {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	testenv.Must(t, err)
	defer func() { _ = conn.Close(t.Context()) }()
	testenv.Must(t, conn.QueryRow(t.Context(), "SELECT count(*) FROM "+from).Scan(&n))
	return n
}

func TestLoadReachesTheStandbyAndCleanupDropsAll(t *testing.T) {
	schema := shared.Path(t, "data/databases/pagila/pagila-schema.sql")
	var db *DB
	t.Run("load", func(t *testing.T) {
		db = New(t)
		db.Load(t, schema)
		db.Load(t, shared.Path(t, "data/databases/pagila/pagila-data.sql"))
		db.Exec(t, "SELECT pg_create_logical_replication_slot($1, 'pgoutput')", "left_behind")
		db.Sync(t)
		if n := count(t, db.StandbyURL, "film"); n != 1000 {
			t.Errorf("the standby has %d films, want 1000", n)
		}
	})
	for _, from := range []string{"pg_replication_slots", "pg_database WHERE datname = '" + db.Name + "'"} {
		if n := count(t, db.Primary.URL("postgres"), from); n != 0 {
			t.Errorf("%d rows left in %s", n, from)
		}
	}
}

func TestPausedStandbyFallsBehind(t *testing.T) {
	db := NewCluster(t, "work_mem=5MB")
	db.Exec(t, "CREATE TABLE t (n int); INSERT INTO t VALUES (1)")
	db.Sync(t)
	db.PauseReplay(t)
	db.Exec(t, "INSERT INTO t VALUES ($1)", 2)
	if n := count(t, db.StandbyURL, "t WHERE current_setting('work_mem') = '5MB'"); n != 1 {
		t.Errorf("paused: %d rows, want 1", n)
	}
	db.ResumeReplay(t)
	testenv.Must(t, db.Primary.Restart(t.Context()))
	db.Exec(t, "INSERT INTO t VALUES (3)")
	db.Sync(t)
	if n := count(t, db.StandbyURL, "t"); n != 3 {
		t.Errorf("resumed: %d rows, want 3", n)
	}
}

func TestNewestServer(t *testing.T) {
	db := NewSince(t, Newest)
	if db.Version < Newest {
		t.Fatalf("got PostgreSQL %d", db.Version)
	}
	db.Exec(t, "CREATE EXTENSION citext; CREATE TABLE t (n int, m int GENERATED ALWAYS AS (n + 1) VIRTUAL); INSERT INTO t VALUES (1)")
	db.Sync(t)
	// A build that cannot read its time zones starts all the same.
	if n := count(t, db.StandbyURL, "t WHERE m = 2 AND now() AT TIME ZONE 'Asia/Tokyo' > now() AT TIME ZONE 'UTC'"); n != 1 {
		t.Errorf("%d rows, want 1", n)
	}
}
