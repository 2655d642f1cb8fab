package pgoutput

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"strconv"
	"strings"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// The SQLSTATEs that capture acts on.
const (
	insufficientPrivilege = "42501"
	objectInUse           = "55006"
	lockNotAvailable      = "55P03"
	limitExceeded         = "53400"
	tooManyConnections    = "53300"
	deadlockDetected      = "40P01"
)

func sqlState(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

// replicationConfig describes the one connection that both sets up and streams.
func replicationConfig(url string) (*pgx.ConnConfig, error) {
	config, err := replica.ParseURL(url)
	if err != nil {
		return nil, errors.New("the primary's URL cannot be read: write it as postgres://user:password@host:port/database, and check the files that it names")
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = patience
	}
	// pgoutput prints values under this session's settings. These lose nothing.
	settings := map[string]string{
		"replication": "database", "client_encoding": "UTF8", "standard_conforming_strings": "on",
		"datestyle": "ISO", "timezone": "UTC", "intervalstyle": "postgres", "extra_float_digits": "3",
		"bytea_output": "hex", "search_path": "pg_catalog", "statement_timeout": "0", "lock_timeout": "0",
	}
	maps.DeleteFunc(config.RuntimeParams, func(name, _ string) bool {
		return settings[strings.ToLower(name)] != ""
	})
	maps.Copy(config.RuntimeParams, settings)
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "quadfeed capture"
	}
	return config, nil
}

// connect reaches the primary and checks that it can decode its log.
func (c *Stream) connect(ctx context.Context) (*pgx.Conn, error) {
	address := net.JoinHostPort(c.primary.Host, strconv.Itoa(int(c.primary.Port)))
	conn, err := pgx.ConnectConfig(ctx, c.primary)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch refusal.Code {
		case insufficientPrivilege:
			role := schema.Quote(c.primary.User)
			return nil, fmt.Errorf("PostgreSQL at %s says %q: run ALTER ROLE %s REPLICATION, and grant it CONNECT", address, refusal.Message, role)
		case tooManyConnections:
			return nil, fmt.Errorf("PostgreSQL at %s says %q: set wal_level = logical, raise max_wal_senders and restart it", address, refusal.Message)
		}
		return nil, fmt.Errorf("PostgreSQL at %s says %q: check the primary's URL and pg_hba.conf", address, refusal.Message)
	}
	if err != nil {
		return nil, fmt.Errorf("cannot reach PostgreSQL at %s (%s): check the primary's URL and that the server is running", address, RootCause(err))
	}
	var level string
	var standby bool
	err = conn.QueryRow(ctx, `SELECT current_setting('wal_level'), pg_is_in_recovery()`).Scan(&level, &standby)
	switch {
	case err != nil:
		err = fmt.Errorf("reading the settings of PostgreSQL at %s: %w", address, err)
	case standby:
		err = fmt.Errorf("PostgreSQL at %s is a standby: give capture the primary's URL", address)
	case level != "logical":
		err = fmt.Errorf("PostgreSQL at %s has wal_level = %s: run ALTER SYSTEM SET wal_level = logical, and restart it", address, level)
	default:
		return conn, nil
	}
	disconnect(conn)
	return nil, err
}

// RootCause shortens a connection error, which has a line for each attempt.
func RootCause(err error) string {
	if e, ok := errors.AsType[*net.OpError](err); ok {
		return e.Err.Error()
	}
	return strings.Join(strings.Fields(err.Error()), " ")
}

func disconnect(conn *pgx.Conn) {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	_ = conn.Close(ctx) // The socket is closed either way.
}
