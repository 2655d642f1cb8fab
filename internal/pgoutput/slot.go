package pgoutput

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// releaseWait is how long a slot may stay in use by a process that has just died.
const releaseWait = 2 * time.Second

// findSlot returns where a usable slot stands, or 0 if there is none. It drops one that has lost its log, or is stuck.
func (c *Stream) findSlot(ctx context.Context, conn *pgx.Conn) (pglogrepl.LSN, error) {
	name := c.config.Slot
	for deadline := time.Now().Add(releaseWait); ; {
		var confirmed pglogrepl.LSN
		var ours, lost bool
		var user int
		err := conn.QueryRow(ctx, `
			SELECT coalesce(confirmed_flush_lsn, '0/0')::text, coalesce(plugin = 'pgoutput' AND database = current_database(), false),
				coalesce(wal_status = 'lost', false) OR to_jsonb(s) ->> 'invalidation_reason' IS NOT NULL, coalesce(active_pid, 0)
			FROM pg_replication_slots s WHERE slot_name = $1`, name).Scan(&confirmed, &ours, &lost, &user)
		switch {
		case errors.Is(err, pgx.ErrNoRows):
			return 0, nil
		case err != nil:
			return 0, fmt.Errorf("looking up slot %s: %w", name, err)
		case user != 0 && time.Now().Before(deadline):
			sleep(ctx, 50*time.Millisecond)
			continue
		case user != 0:
			return 0, fmt.Errorf("slot %s is in use by PostgreSQL process %d: stop the capture or connector that holds it, or choose another slot", name, user)
		case !ours || c.config.Temporary:
			return 0, fmt.Errorf("slot %s exists for another purpose: choose another slot", name)
		case !lost && !c.stuck:
			return confirmed, nil
		}
		why := "has lost its log"
		if !lost {
			why = "cannot send a change"
		}
		c.config.Log.Warn("the slot "+why+", so it is replaced and workers will read the whole view again", "slot", name)
		return 0, pglogrepl.DropReplicationSlot(ctx, conn.PgConn(), schema.Quote(name), pglogrepl.DropReplicationSlotOptions{})
	}
}

// createSlot makes the slot, and has announce tell the workers that earlier changes made no events.
//
// Invariant: a lasting slot exists only once that announcement is safe. So it
// starts as a temporary slot, which a crash takes with it, and is then copied.
func (c *Stream) createSlot(ctx context.Context, conn *pgx.Conn, announce func(pglogrepl.LSN) error) (pglogrepl.LSN, error) {
	name := c.config.Slot
	if !c.config.Temporary {
		name = fmt.Sprintf("quadfeed_new_%d", conn.PgConn().PID())
	}
	c.stuck = false
	pid := conn.PgConn().PID()
	stop := c.nameDelays(ctx, "create slot "+c.config.Slot, func(aside *pgx.Conn) (string, error) { return replica.Blockers(ctx, aside, pid) })
	created, err := pglogrepl.CreateReplicationSlot(ctx, conn.PgConn(), schema.Quote(name), "pgoutput",
		pglogrepl.CreateReplicationSlotOptions{Temporary: true, Mode: pglogrepl.LogicalReplication, SnapshotAction: "NOEXPORT_SNAPSHOT"})
	stop()
	if err != nil {
		return 0, c.slotError(err)
	}
	start, err := pglogrepl.ParseLSN(created.ConsistentPoint)
	if err == nil {
		err = announce(start)
	}
	if err != nil || c.config.Temporary {
		return start, err
	}
	if _, err := conn.Exec(ctx, `SELECT pg_copy_logical_replication_slot($1, $2, false)`, name, c.config.Slot); err != nil {
		return 0, c.slotError(err)
	}
	// A standby with sync_replication_slots then keeps a copy. A slot that was temporary cannot ask for that sooner.
	if replica.ServerVersion(conn.PgConn()) >= 17 {
		if err := conn.PgConn().Exec(ctx, "ALTER_REPLICATION_SLOT "+schema.Quote(c.config.Slot)+" (FAILOVER true)").Close(); err != nil {
			return 0, c.slotError(err)
		}
	}
	return start, pglogrepl.DropReplicationSlot(ctx, conn.PgConn(), schema.Quote(name), pglogrepl.DropReplicationSlotOptions{})
}

func (c *Stream) startReplication(ctx context.Context, conn *pgx.Conn, encoding *replica.Encoding) error {
	if encoding != nil {
		if _, err := conn.Exec(ctx, "SET client_encoding = '"+encoding.Name+"'"); err != nil {
			return err
		}
	}
	publications := string(encoding.Encode([]byte(strings.ReplaceAll(schema.Quote(c.config.Publication), "'", "''"))))
	err := pglogrepl.StartReplication(ctx, conn.PgConn(), schema.Quote(c.config.Slot), 0, pglogrepl.StartReplicationOptions{
		Mode:       pglogrepl.LogicalReplication,
		PluginArgs: []string{"proto_version '1'", "publication_names '" + publications + "'"},
	})
	if err != nil {
		return c.slotError(err)
	}
	return nil
}

func (c *Stream) slotError(err error) error {
	switch sqlState(err) {
	case limitExceeded:
		return fmt.Errorf("no room for slot %s, which needs two free slots while it is created: drop unused slots, or raise max_replication_slots", c.config.Slot)
	case objectInUse:
		return fmt.Errorf("slot %s is in use: stop the capture or connector that holds it, or choose another slot", c.config.Slot)
	}
	return fmt.Errorf("slot %s: %w", c.config.Slot, err)
}
