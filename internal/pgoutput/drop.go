package pgoutput

import (
	"context"
	"errors"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// madeMark is the comment on a lasting publication that quadfeed has made, and may therefore drop.
const madeMark = "Made by quadfeed"

// administer calls use with an ordinary connection to the primary.
func administer(ctx context.Context, primaryURL string, use func(*pgx.Conn) error) error {
	c, err := newStream(primaryURL)
	if err != nil {
		return err
	}
	conn, err := c.connect(ctx)
	if err != nil {
		return err
	}
	defer disconnect(conn)
	return use(conn)
}

// SlotExists reports whether the primary has a slot of this name, for any purpose.
func SlotExists(ctx context.Context, primaryURL, slot string) (exists bool, err error) {
	err = administer(ctx, primaryURL, func(conn *pgx.Conn) error {
		return conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM pg_replication_slots WHERE slot_name = $1)`, slot).Scan(&exists)
	})
	return exists, err
}

// Drop removes a slot that is not in use, and the publication if quadfeed made it. It logs what it does.
func Drop(ctx context.Context, config Config) error {
	return administer(ctx, config.PrimaryURL, func(conn *pgx.Conn) error {
		position, err := (&Stream{config: config}).findSlot(ctx, conn)
		if err == nil && position != 0 {
			if err = pglogrepl.DropReplicationSlot(ctx, conn.PgConn(), schema.Quote(config.Slot), pglogrepl.DropReplicationSlotOptions{}); err == nil {
				config.Log.Info("dropped the replication slot", "slot", config.Slot)
			}
		}
		if err != nil {
			return err
		}
		var ours bool
		err = conn.QueryRow(ctx, `SELECT coalesce(obj_description(oid, 'pg_publication') = $2, false) FROM pg_publication WHERE pubname = $1`, config.Publication, madeMark).Scan(&ours)
		switch {
		case errors.Is(err, pgx.ErrNoRows):
			return nil
		case err == nil && !ours:
			config.Log.Info("the publication stays, as quadfeed did not make it", "publication", config.Publication)
		case err == nil:
			if _, err = conn.Exec(ctx, "DROP PUBLICATION "+schema.Quote(config.Publication)); err == nil {
				config.Log.Info("dropped the publication", "publication", config.Publication)
			}
		}
		return err
	})
}
