// Package replica reads PostgreSQL: its catalog, and its rows from a snapshot
// that lies behind a fence. It works on a standby and on a primary alike.
package replica

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
)

// TextSettings fix the text that PostgreSQL prints for a value. Bindings and terms depend on them.
var TextSettings = map[string]string{
	"client_encoding":    "UTF8",
	"DateStyle":          "ISO",
	"TimeZone":           "UTC",
	"IntervalStyle":      "iso_8601",
	"bytea_output":       "hex",
	"extra_float_digits": "3",
	"lc_monetary":        "C",
}

var readSettings = map[string]string{
	"default_transaction_read_only": "on",
	"standard_conforming_strings":   "on",
	// A policy that hides rows must be an error, not a smaller graph.
	"row_security": "off",
	// Both cost more to start than a batch of lookups takes.
	"jit":                             "off",
	"max_parallel_workers_per_gather": "0",
	// Lookups touch few rows, mostly cached: the default makes the planner scan whole tables for them.
	"random_page_cost": "1.1",
}

// MinVersion is the oldest major version of PostgreSQL that works.
const MinVersion = 15

// DB is a pool of read-only connections to one server.
type DB struct {
	pool *pgxpool.Pool
	// Primary, if set, settles whether a transaction that a fence waits for was lost in a failover.
	Primary *DB
	// Waiting, if set, is told about once a second what a slow fence waits for.
	Waiting func(reason string)
}

// Open connects. Its errors say what to do, and hold no password.
func Open(ctx context.Context, url string, connections int) (*DB, error) {
	config, err := pgxpool.ParseConfig(url)
	if err != nil {
		// The parser's message may quote the password.
		return nil, errors.New("the PostgreSQL URL cannot be used: write postgres://user:password@host:5432/database, with special characters percent-encoded, and check any certificate files that it names")
	}
	conn := config.ConnConfig
	for name := range conn.RuntimeParams {
		for pinned := range TextSettings {
			if strings.EqualFold(name, pinned) {
				delete(conn.RuntimeParams, name)
			}
		}
	}
	maps.Copy(conn.RuntimeParams, TextSettings)
	maps.Copy(conn.RuntimeParams, readSettings)
	if conn.RuntimeParams["application_name"] == "" {
		conn.RuntimeParams["application_name"] = "quadfeed"
	}
	if conn.ConnectTimeout == 0 {
		conn.ConnectTimeout = 10 * time.Second
	}
	config.MaxConns = int32(connections)
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), config)
	if err != nil {
		return nil, err
	}
	var version int
	err = pool.QueryRow(ctx, "SELECT current_setting('server_version_num')::int / 10000").Scan(&version)
	if err != nil {
		err = connectError(&conn.Config, err)
	} else if version < MinVersion {
		err = fmt.Errorf("the server runs PostgreSQL %d: quadfeed needs %d or later", version, MinVersion)
	}
	if err != nil {
		pool.Close()
		return nil, err
	}
	return &DB{pool: pool}, nil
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

var errSnapshotLost = errors.New("the connection that held the snapshot was ended")

// IsConflict reports whether a standby has ended a read that was in the way of its replay.
func IsConflict(err error) bool { return Code(err) == "40001" || errors.Is(err, errSnapshotLost) }

// ErrTypeChanged says that a result's types are not those that its query was planned for.
var ErrTypeChanged = errors.New("a column's type has changed")

// MayBeStale reports whether an error could come from DDL that a plan does not know of yet.
func MayBeStale(err error) bool {
	return errors.Is(err, ErrTypeChanged) || IsDataError(err) || strings.HasPrefix(Code(err), "42")
}
