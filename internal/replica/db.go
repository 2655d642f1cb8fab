// Package replica reads PostgreSQL: its catalog, and its rows from a snapshot
// that lies behind a fence. It works on a standby and on a primary alike.
package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// MinVersion is the oldest major version of PostgreSQL that works.
const MinVersion = 15

// DB is a pool of read-only connections to one server, directly or through a pooler.
type DB struct {
	pool     pool
	log      logSQL
	encoding *Encoding
	// Primary, if set, settles whether a transaction that a fence waits for was lost in a failover.
	Primary *DB
	// Waiting, if set, is told about once a second what a slow fence, or a read of a locked table, waits for.
	Waiting func(reason string)
}

// Open connects. Its errors say what to do, and hold no password.
func Open(ctx context.Context, url string, connections int) (*DB, error) {
	conn, err := ParseURL(url)
	if err != nil {
		return nil, err
	}
	settings := TakeSettings(&conn.Config, TextSettings, readSettings)
	conn.RuntimeParams["application_name"] = cmp.Or(conn.RuntimeParams["application_name"], "quadfeed")
	conn.ConnectTimeout = cmp.Or(conn.ConnectTimeout, 10*time.Second)
	first, err := pgconn.ConnectConfig(ctx, &conn.Config)
	if err != nil {
		return nil, connectError(&conn.Config, err)
	}
	defer func() { _ = first.Close(ctx) }()
	version := ServerVersion(first)
	if version < MinVersion {
		return nil, fmt.Errorf("the server runs PostgreSQL %d: quadfeed needs %d or later", version, MinVersion)
	}
	local := "; " + settings.SQL(version, true)
	results, err := first.Exec(ctx, beginReadSQL+local+"; SELECT pg_backend_pid(), current_setting('server_encoding'); ROLLBACK").ReadAll()
	if err != nil {
		return nil, connectError(&conn.Config, err)
	}
	facts := results[2].Rows[0]
	db := &DB{encoding: EncodingNamed(string(facts[1]))}
	if db.log, err = probeLog(ctx, first); err != nil {
		return nil, connectError(&conn.Config, err)
	}

	config, err := pgxpool.ParseConfig("host=unused sslmode=disable") // It insists on having made its own.
	if err != nil {
		return nil, errURL
	}
	config.ConnConfig, config.MaxConns = conn, int32(connections)
	// A pooler greets its client with a process ID of its own making.
	if uint32(number(facts[0])) != first.PID() {
		db.pool.local, conn.DefaultQueryExecMode = local, pgx.QueryExecModeCacheDescribe
	} else {
		config.AfterConnect = func(ctx context.Context, c *pgx.Conn) error {
			return c.PgConn().Exec(ctx, beginReadSQL+"; "+settings.SQL(ServerVersion(c.PgConn()), false)+"; COMMIT").Close()
		}
	}
	if db.pool.Pool, err = pgxpool.NewWithConfig(context.WithoutCancel(ctx), config); err != nil {
		return nil, err
	}
	return db, nil
}

func connectError(config *pgconn.Config, err error) error {
	where := fmt.Sprintf("PostgreSQL at %s:%d", config.Host, config.Port)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return fmt.Errorf("%s refuses the connection: %s; check the user, password and database in the URL", where, refusal.Message)
	}
	lines := strings.Split(err.Error(), "\n")
	cause := lines[len(lines)-1]
	cause = cause[strings.LastIndex(cause, ": ")+1:]
	return fmt.Errorf("cannot reach %s (%s): check that it is running, and the host, port and sslmode in the URL", where, strings.TrimSpace(cause))
}

// Close waits for connections in use, and closes all.
func (db *DB) Close() { db.pool.Close() }

// Code returns the SQLSTATE of an error that PostgreSQL sent, or "".
func Code(err error) string {
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		return refusal.Code
	}
	return ""
}

// IsDataError reports whether a value, rather than the server or the statement, is at fault.
func IsDataError(err error) bool { return strings.HasPrefix(Code(err), "22") }

// IsConflict reports whether a standby has ended a read that was in the way of its replay,
// or DDL has overtaken it. The same read may succeed in a new snapshot.
func IsConflict(err error) bool {
	return Code(err) == "40001" || errors.Is(err, ErrSnapshotLost) || errors.Is(err, ErrOvertaken)
}

// PastConflicts repeats a short read that ends in a conflict, for about five seconds.
func PastConflicts(ctx context.Context, read func() error) error {
	for pause := 10 * time.Millisecond; ; pause *= 2 {
		err := read()
		if !IsConflict(err) || pause > 3*time.Second || sleep(ctx, pause) != nil {
			return err
		}
	}
}

// sleep pauses, unless ctx ends first.
func sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(d):
		return nil
	}
}

// ErrTypeChanged says that a result's types are not those that its query was planned for.
var ErrTypeChanged = errors.New("a column's type has changed")

// MayBeStale reports whether an error could come from DDL that a plan does not know of yet.
func MayBeStale(err error) bool {
	return errors.Is(err, ErrTypeChanged) || IsDataError(err) || strings.HasPrefix(Code(err), "42")
}
