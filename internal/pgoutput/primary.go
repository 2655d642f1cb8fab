package pgoutput

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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
	protocolViolation     = "08P01"
	undefinedObject       = "42704"
	untranslatable        = "22P05"
	invalidBytes          = "22021"
)

func sqlState(err error) string {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		return e.Code
	}
	return ""
}

// streamSettings are laid over those that fix a value's text, which pgoutput prints as its session would.
var streamSettings = map[string]string{
	"IntervalStyle": "postgres", "search_path": "pg_catalog", "default_transaction_read_only": "off",
	// From PostgreSQL 18, changes that are left out for want of a publication bring only a warning.
	"client_min_messages": "warning",
	// Reports are a tick apart while the outlet blocks.
	"wal_sender_timeout": "60s",
}

// newStream prepares the one connection that both sets up and streams.
func newStream(url string) (*Stream, error) {
	config, err := replica.ParseURL(url)
	if err != nil {
		return nil, errors.New("the primary's URL cannot be read: write it as postgres://user:password@host:port/database, and check the files that it names")
	}
	config.DefaultQueryExecMode = pgx.QueryExecModeSimpleProtocol
	if config.ConnectTimeout == 0 {
		config.ConnectTimeout = patience
	}
	settings := replica.TakeSettings(&config.Config, replica.TextSettings, streamSettings)
	config.RuntimeParams["replication"] = "database"
	config.RuntimeParams["application_name"] = cmp.Or(config.RuntimeParams["application_name"], "quadfeed capture")
	return &Stream{primary: config, settings: settings}, nil
}

func needsDirect(address string) error {
	return fmt.Errorf("%s is a pooler that does not pass replication on: capture needs a direct connection, so give the primary's own address as --primary", address)
}

// connect reaches the primary and checks that it can decode its log.
func (c *Stream) connect(ctx context.Context) (*pgx.Conn, error) {
	address := net.JoinHostPort(c.primary.Host, strconv.Itoa(int(c.primary.Port)))
	conn, err := pgx.ConnectConfig(ctx, c.primary)
	if refusal, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch refusal.Code {
		case protocolViolation:
			if strings.Contains(refusal.Message, "replication") {
				return nil, needsDirect(address)
			}
		case cannotConnectNow:
			return nil, fmt.Errorf("PostgreSQL at %s says %q", address, refusal.Message)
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
	var standby, direct bool
	// Settings must not be left on a pooler's connection, which others go on to use.
	results, err := conn.PgConn().Exec(ctx, `SELECT current_setting('wal_level'), pg_is_in_recovery(), backend_type = 'walsender'
		FROM pg_catalog.pg_stat_activity WHERE pid = pg_backend_pid()`).ReadAll()
	if err == nil {
		facts := results[0].Rows[0]
		if level, standby, direct = string(facts[0]), string(facts[1]) == "t", string(facts[2]) == "t"; direct {
			err = conn.PgConn().Exec(ctx, c.settings.SQL(replica.ServerVersion(conn.PgConn()), false)).Close()
		}
	}
	switch {
	case err != nil:
		err = fmt.Errorf("reading the settings of PostgreSQL at %s: %w", address, err)
	case !direct:
		err = needsDirect(address)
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
