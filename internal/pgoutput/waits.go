package pgoutput

import (
	"cmp"
	"context"
	"time"

	"github.com/jackc/pgx/v5"
)

// cannotConnectNow is the SQLSTATE of a server that is shutting down.
const cannotConnectNow = "57P03"

// aside calls use with an ordinary connection, for questions that the stream's own is too busy for.
func (c *Stream) aside(ctx context.Context, use func(*pgx.Conn) error) error {
	config := c.primary.Copy()
	delete(config.RuntimeParams, "replication")
	ctx, cancel := context.WithTimeout(ctx, tickInterval)
	defer cancel()
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return err
	}
	defer disconnect(conn)
	return use(conn)
}

// shuttingDown reports whether the primary is. It does not finish until every stream has confirmed all or gone.
func (c *Stream) shuttingDown(ctx context.Context) bool {
	return sqlState(c.aside(ctx, func(*pgx.Conn) error { return nil })) == cannotConnectNow
}

// nameDelays logs, from time to time until stop is called, whom a slow step is waiting for.
func (c *Stream) nameDelays(ctx context.Context, step string, find func(*pgx.Conn) (string, error)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	done := make(chan struct{})
	go func() {
		defer close(done)
		for pause := 2 * time.Second; sleep(ctx, pause); pause = patience {
			var who string
			_ = c.aside(ctx, func(conn *pgx.Conn) (err error) { who, err = find(conn); return err }) // The line can do without a name.
			if ctx.Err() == nil {
				c.config.Log.Warn("capture is waiting for open transactions to end before it can "+step, "waits_for", cmp.Or(who, "unknown"))
			}
		}
	}()
	return func() { cancel(); <-done }
}
