package trigger

import (
	"context"
	"errors"
	"fmt"
	"math"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Position names an entry. After a restore or a failover an ID may be used again, by another transaction.
type Position struct {
	ID   int64 `json:"id"`
	TxID int64 `json:"txid"`
}

// Entry is a row of the outbox, or of the rejects if Reject is set.
type Entry struct {
	Position
	Changeset changeset.Changeset
	Reject    *reject.Reject
}

const beforeAll int64 = math.MinInt64

// entriesSQL reads up to 5,000 entries, and stops after 4 MiB. One is under 1 MiB.
const entriesSQL = `SELECT id, txid, rejected, a, b, c, d, (extract(epoch FROM made_at) * 1000)::bigint FROM (
  SELECT *, sum(size) OVER (ORDER BY id) - size AS before FROM (
    (SELECT id, txid, false, subject, removed, added, lsn::text, made_at, octet_length(removed) + octet_length(added) FROM %[1]soutbox WHERE id > $1 ORDER BY id LIMIT 5000)
    UNION ALL (SELECT id, txid, true, source_row, cause, triples_map, place, made_at, octet_length(source_row) + octet_length(cause) FROM %[1]srejects WHERE id > $1 ORDER BY id LIMIT 5000)
    ORDER BY id LIMIT 5000
  ) AS next(id, txid, rejected, a, b, c, d, made_at, size)
) AS sized WHERE before < 4 * 1024 * 1024 ORDER BY id`

func readEntries(ctx context.Context, conn *pgx.Conn, prefix string, after int64) ([]Entry, error) {
	rows, _ := conn.Query(ctx, fmt.Sprintf(entriesSQL, prefix), after)
	return pgx.CollectRows(rows, func(row pgx.CollectableRow) (e Entry, err error) {
		var rejected bool
		var a, b, c, d string
		var ms int64
		if err = row.Scan(&e.ID, &e.TxID, &rejected, &a, &b, &c, &d, &ms); rejected {
			e.Reject = &reject.Reject{Kind: "row", Row: a, Cause: b, TriplesMap: c, Place: d, TimeMS: ms}
		} else {
			e.Changeset = changeset.Changeset{Subject: a, Removed: b, Added: c, LSN: d, TimeMS: ms}
		}
		return e, err
	})
}

// Installation describes the installed triggers.
type Installation struct {
	Digest string
	Form   changeset.Form
	// Feed and Load name the feed that the outbox serves, and its first load. They are empty until there is one.
	Feed, Load string
}

// Errors that trying again does not mend.
var (
	ErrNotInstalled = errors.New("the database has no triggers: run quadfeed triggers --install")
	ErrNewerFormat  = errors.New("the installed triggers have a newer format")
	ErrOtherLoad    = errors.New("the outbox no longer continues this feed: the triggers were dropped, or another feed has taken them over")
)

// Outbox is the installed triggers' outbox, for its one reader.
type Outbox struct{ Conn *pgx.Conn }

// TryLock makes this session the reader until it ends, unless another is.
func (o Outbox) TryLock(ctx context.Context) (locked bool, err error) {
	const key = 0x7175616466656564 // "quadfeed"
	err = o.Conn.QueryRow(ctx, "SELECT pg_try_advisory_lock($1)", key).Scan(&locked)
	return locked, err
}

// Installation reads what is installed.
func (o Outbox) Installation(ctx context.Context) (in Installation, err error) {
	const undefinedTable = "42P01"
	var format int
	// The format comes alone, since another may have other columns.
	switch err = o.Conn.QueryRow(ctx, "SELECT format FROM quadfeed.installation").Scan(&format); {
	case replica.Code(err) == undefinedTable:
		return in, ErrNotInstalled
	case err != nil:
		return in, err
	case format > Format:
		return in, fmt.Errorf("%w, %d, and this quadfeed knows formats up to %d: upgrade it", ErrNewerFormat, format, Format)
	}
	err = o.Conn.QueryRow(ctx, "SELECT digest, form, coalesce(feed, ''), coalesce(load, '') FROM quadfeed.installation").Scan(&in.Digest, &in.Form, &in.Feed, &in.Load)
	return in, err
}

// Unwatched lists the program's tables and partitions on which a trigger is missing or disabled.
func (o Outbox) Unwatched(ctx context.Context, p *Program) ([]string, error) {
	var ids []uint32
	for _, t := range p.tables {
		for _, member := range t.Family() {
			ids = append(ids, member.OID)
		}
	}
	rows, _ := o.Conn.Query(ctx, `SELECT id::regclass::text FROM unnest($1::oid[]) AS id
WHERE (SELECT count(*) FROM pg_trigger WHERE tgrelid = id AND tgname ~ '^quadfeed_(before|insert|update|delete|truncate)$' AND tgenabled IN ('A', 'O')) < 5`, ids)
	return pgx.CollectRows(rows, pgx.RowTo[string])
}

// Load gives the outbox to a feed: in one transaction, all that it holds is
// replaced by the whole view. Writers go on meanwhile, and their entries follow.
func (o Outbox) Load(ctx context.Context, p *Program, feed, load string) error {
	return pgx.BeginTxFunc(ctx, o.Conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead}, func(tx pgx.Tx) error {
		// The lock comes before the snapshot, which a TRUNCATE would not respect.
		if _, err := tx.Exec(ctx, "SET LOCAL statement_timeout = 0; LOCK TABLE "+p.Names()+" IN ACCESS SHARE MODE"); err != nil {
			return err
		}
		if _, err := tx.Exec(ctx, "UPDATE quadfeed.installation SET feed = $1, load = $2, pruned = NULL", feed, load); err != nil {
			return err
		}
		_, err := tx.Exec(ctx, "SELECT quadfeed.load()")
		return p.blame(err)
	})
}

// Read returns the next few entries of a load's feed, in order. After is nil at the start.
func (o Outbox) Read(ctx context.Context, load string, after *Position) (entries []Entry, err error) {
	from := beforeAll
	if after != nil {
		from = after.ID
	}
	err = pgx.BeginTxFunc(ctx, o.Conn, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly}, func(pgx.Tx) error {
		in, err := o.Installation(ctx)
		if err == nil && in.Load != load {
			return ErrOtherLoad
		} else if err == nil {
			entries, err = readEntries(ctx, o.Conn, installed, from)
		}
		return err
	})
	return entries, err
}

// Holds reports whether an entry is in the outbox or was the last to be pruned.
// If one that was sent is neither, the database has gone back in time.
func (o Outbox) Holds(ctx context.Context, at Position) (holds bool, err error) {
	err = o.Conn.QueryRow(ctx, `SELECT EXISTS (SELECT FROM quadfeed.installation WHERE pruned = $1
UNION ALL SELECT FROM quadfeed.outbox WHERE id = $1 AND txid = $2 UNION ALL SELECT FROM quadfeed.rejects WHERE id = $1 AND txid = $2)`, at.ID, at.TxID).Scan(&holds)
	return holds, err
}

// Prune deletes a load's entries up to and including one.
func (o Outbox) Prune(ctx context.Context, load string, through Position) error {
	return pgx.BeginTxFunc(ctx, o.Conn, pgx.TxOptions{IsoLevel: pgx.ReadCommitted}, func(tx pgx.Tx) error {
		var from int64 // It spares a walk over the dead rows of earlier calls.
		err := tx.QueryRow(ctx, "SELECT coalesce(pruned, $2) FROM quadfeed.installation WHERE load = $1 FOR UPDATE", load, beforeAll).Scan(&from)
		if errors.Is(err, pgx.ErrNoRows) {
			return ErrOtherLoad
		} else if err != nil || from >= through.ID {
			return err
		}
		_, err = tx.Exec(ctx, `WITH a AS (DELETE FROM quadfeed.outbox WHERE id > $1 AND id <= $2), b AS (DELETE FROM quadfeed.rejects WHERE id > $1 AND id <= $2)
UPDATE quadfeed.installation SET pruned = $2`, from, through.ID)
		return err
	})
}
