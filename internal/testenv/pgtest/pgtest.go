// Package pgtest gives a test a database of its own, on a real PostgreSQL
// primary and a streaming standby.
package pgtest

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"

	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

// Main is testenv.Main: it ends every shared server, Kafka's too.
func Main(m *testing.M) int { return testenv.Main(m) }

// DB is one database, on a primary and its standby. Roles need a password to
// log in, and belong to the servers, not to the database.
type DB struct {
	Name                   string
	PrimaryURL, StandbyURL string
	Primary, Standby       *pgserver.Server
	// Version is the servers' major version.
	Version int

	primary, standby *pgxpool.Pool
	shared           bool
}

type cluster struct{ primary, standby *pgserver.Server }

func startCluster(options pgserver.Options) (cluster, error) {
	primary, err := pgserver.StartPrimary(context.Background(), options)
	if err != nil {
		return cluster{}, err
	}
	standby, err := primary.StartStandby(context.Background())
	if err != nil {
		return cluster{}, errors.Join(err, primary.Close())
	}
	return cluster{primary, standby}, nil
}

func (c cluster) close() error { return errors.Join(c.standby.Close(), c.primary.Close()) }

// sharedClusters has a func() (cluster, error) for each directory of programs.
var sharedClusters sync.Map

func sharedCluster(bin string) (cluster, error) {
	start, _ := sharedClusters.LoadOrStore(bin, sync.OnceValues(func() (cluster, error) {
		c, err := startCluster(pgserver.Options{Bin: bin})
		if err == nil {
			testenv.AtExit(c.close)
		}
		return c, err
	}))
	return start.(func() (cluster, error))()
}

var databases atomic.Int64

// New makes an empty database on the servers that the process's tests share.
// It is dropped, with its replication slots, when the test ends.
func New(t testing.TB) *DB {
	t.Helper()
	return newShared(t, usualBin(t))
}

func newShared(t testing.TB, bin string) *DB {
	t.Helper()
	c, err := sharedCluster(bin)
	testenv.Must(t, err)
	db := c.newDatabase(t)
	db.shared = true
	t.Cleanup(func() { db.drop(t) })
	return db
}

// NewCluster is New on servers of the test's own, which it may pause, restart
// or promote. A setting is "name=value", and applies to both servers.
func NewCluster(t testing.TB, settings ...string) *DB {
	t.Helper()
	options := pgserver.Options{Settings: map[string]string{}}
	for _, setting := range settings {
		name, value, ok := strings.Cut(setting, "=")
		if !ok {
			t.Fatalf("setting %q is not name=value", setting)
		}
		options.Settings[strings.TrimSpace(name)] = strings.TrimSpace(value)
	}
	return NewClusterWith(t, options)
}

// NewClusterWith is NewCluster with all of the servers' options.
func NewClusterWith(t testing.TB, options pgserver.Options) *DB {
	t.Helper()
	if options.Bin == "" {
		options.Bin = usualBin(t)
	}
	c, err := startCluster(options)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, c.close()) })
	return c.newDatabase(t)
}

func (c cluster) newDatabase(t testing.TB) *DB {
	t.Helper()
	name := fmt.Sprintf("test%d", databases.Add(1))
	testenv.Must(t, administer(c.primary, "CREATE DATABASE "+name))
	db := &DB{
		Name: name, Primary: c.primary, Standby: c.standby,
		PrimaryURL: c.primary.URL(name), StandbyURL: c.standby.URL(name),
		primary: newPool(t, c.primary.URL(name)), standby: newPool(t, c.standby.URL("postgres")),
	}
	testenv.Must(t, db.QueryRow("SELECT current_setting('server_version_num')::int / 10000").Scan(&db.Version))
	db.Sync(t)
	return db
}

func newPool(t testing.TB, url string) *pgxpool.Pool {
	config, err := pgxpool.ParseConfig(url)
	testenv.Must(t, err)
	// Tests restart servers and alter tables between calls.
	config.ShouldPing = func(context.Context, pgxpool.ShouldPingParams) bool { return true }
	config.ConnConfig.DefaultQueryExecMode = pgx.QueryExecModeDescribeExec
	pool, err := pgxpool.NewWithConfig(context.Background(), config)
	testenv.Must(t, err)
	t.Cleanup(pool.Close)
	return pool
}

// administer runs statements, one by one, from outside the test's database.
func administer(server *pgserver.Server, statements ...string) error {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, server.URL("postgres"))
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close(ctx) }()
	for _, sql := range statements {
		if _, err := conn.Exec(ctx, sql); err != nil {
			return err
		}
	}
	return nil
}

func (db *DB) drop(t testing.TB) {
	// Dropping a database drops its slots, but fails while one is in use.
	testenv.Eventually(t, func() error {
		return administer(db.Primary,
			"ALTER DATABASE "+db.Name+" ALLOW_CONNECTIONS false",
			"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = '"+db.Name+"'",
			"DROP DATABASE "+db.Name+" WITH (FORCE)")
	})
}

// Exec runs SQL on the primary. With no args it may hold several statements.
func (db *DB) Exec(t testing.TB, sql string, args ...any) {
	t.Helper()
	_, err := db.primary.Exec(context.Background(), sql, args...)
	if err != nil && chosen != "" && strings.Contains(err.Error(), "ICU is not supported") {
		t.Skipf("this build of PostgreSQL %s has no ICU", chosen)
	} else if err != nil {
		t.Fatalf("%v\nin: %.500s", err, sql)
	}
}

// QueryRow runs a query for one row on the primary.
func (db *DB) QueryRow(sql string, args ...any) pgx.Row {
	return db.primary.QueryRow(context.Background(), sql, args...)
}

// Sync waits until the standby shows all that the primary has committed.
func (db *DB) Sync(t testing.TB) {
	t.Helper()
	var lsn string
	testenv.Must(t, db.QueryRow("SELECT pg_current_wal_flush_lsn()::text").Scan(&lsn))
	db.awaitStandby(t, "SELECT pg_last_wal_replay_lsn() >= '"+lsn+"'")
}

// PauseReplay returns once the standby has stopped replaying. It is for
// NewCluster only: on the shared standby it would stall other tests.
func (db *DB) PauseReplay(t testing.TB) {
	t.Helper()
	if db.shared {
		t.Fatal("PauseReplay needs servers of the test's own: use pgtest.NewCluster")
	}
	_, err := db.standby.Exec(context.Background(), "SELECT pg_wal_replay_pause()")
	testenv.Must(t, err)
	db.awaitStandby(t, "SELECT pg_get_wal_replay_pause_state() = 'paused'")
}

// ResumeReplay lets the standby go on.
func (db *DB) ResumeReplay(t testing.TB) {
	t.Helper()
	_, err := db.standby.Exec(context.Background(), "SELECT pg_wal_replay_resume()")
	testenv.Must(t, err)
}

func (db *DB) awaitStandby(t testing.TB, condition string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		var holds bool
		if err := db.standby.QueryRow(context.Background(), condition).Scan(&holds); err != nil || holds {
			return err
		}
		return fmt.Errorf("false on the standby: %s", condition)
	})
}
