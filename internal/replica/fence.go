package replica

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// attempt is what one try at the fence saw.
type attempt struct {
	// replayed and finished were seen before the snapshot was taken.
	replayed LSN
	finished []uint32

	xmin, xmax uint64
	position   Position
}

// await leaves the connection in a transaction whose snapshot shows all of the fence.
//
// pg_xact_status ignores snapshots, so it is asked first, in a transaction of
// its own. Nothing simpler is right: replay passes an event's LSN before it
// reaches the commit, and on a standby pg_visible_in_snapshot says true for a
// transaction that is still running.
func (db *DB) await(ctx context.Context, conn *pgconn.PgConn, fence Position) (attempt, error) {
	if db.log.missing != nil && (fence.LSN > 0 || len(fence.Transactions) > 0) {
		return attempt{}, fmt.Errorf("this server does not say how far its log has come (%s), so it cannot serve lookups: give the primary as --database", db.log.missing.Error())
	}
	pending := slices.Clone(fence.Transactions)
	var ask []uint64
	pause, nextReport := 200*time.Microsecond, time.Now().Add(time.Second)
	for first := true; ; first = false {
		seen, err := db.try(ctx, conn, ask)
		if err != nil {
			return seen, err
		}
		at := seen.position
		if fence.System != "" && (at.System != fence.System || at.Timeline > fence.Timeline) {
			return seen, ErrHistoryChanged
		}
		ask = ask[:0]
		pending = slices.DeleteFunc(pending, func(id uint32) bool {
			wide := widen(id, seen.xmax)
			_, finished := slices.BinarySearch(seen.finished, id)
			if finished || wide < seen.xmin {
				return true
			}
			if wide < seen.xmax { // Asking about a later one may be an error.
				ask = append(ask, wide)
			}
			return false
		})

		var reason string
		switch {
		case at.Timeline < fence.Timeline:
			reason = fmt.Sprintf("the replica to reach timeline %d (it reports %d; a CHECKPOINT on it brings the report up to date)", fence.Timeline, at.Timeline)
		case seen.replayed < fence.LSN:
			reason = fmt.Sprintf("the replica to replay up to %s (it is at %s)", fence.LSN, seen.replayed)
		case len(pending) > 0:
			reason = fmt.Sprintf("the replica to show transaction %d (it is at %s)", pending[0], seen.replayed)
		default:
			seen.position.Transactions = fence.Transactions
			return seen, nil
		}
		if err := conn.Exec(ctx, "ROLLBACK").Close(); err != nil {
			return seen, err
		}
		if time.Now().After(nextReport) {
			nextReport = time.Now().Add(time.Second)
			if db.Waiting != nil {
				db.Waiting(reason)
			}
			pending = db.forgetLost(ctx, conn, &fence, pending)
		}
		if !first || len(ask) == 0 {
			if err := sleep(ctx, pause); err != nil {
				return seen, err
			}
			pause = min(pause*2, 50*time.Millisecond)
		}
	}
}

// widen gives a 32-bit transaction ID the epoch that puts it nearest to a known one.
func widen(id uint32, near uint64) uint64 {
	distance := int64(int32(id - uint32(near)))
	if distance < 0 && uint64(-distance) > near {
		return uint64(id)
	}
	return near + uint64(distance)
}

func (db *DB) try(ctx context.Context, conn *pgconn.PgConn, ask []uint64) (seen attempt, err error) {
	sql := beginReadSQL + "; SELECT " + db.log.lsn
	if len(ask) > 0 {
		sql += `, array_to_string(array(SELECT id FROM unnest('` + integerArray(ask) + `'::xid8[]) AS id WHERE pg_xact_status(id) IS DISTINCT FROM 'in progress'), ' ')`
	}
	// The LSN is read after the snapshot is taken, so it is past all that the snapshot shows.
	sql += "; COMMIT; " + beginSnapshotSQL + db.pool.local + "; " + impatientSQL + `;
SELECT pg_snapshot_xmin(pg_current_snapshot()), pg_snapshot_xmax(pg_current_snapshot()), ` + db.log.lsn + `, ` + db.log.timeline + `, ` + db.log.system + ` || '/' || current_database()`
	results, err := conn.Exec(ctx, sql).ReadAll()
	if err != nil {
		return seen, err
	}
	before, after := results[1].Rows[0], results[len(results)-1].Rows[0]
	if len(ask) > 0 {
		seen.finished = parseIDs(before[1])
	}
	seen.xmin, seen.xmax = number(after[0]), number(after[1])
	seen.position.History = History{System: string(after[4]), Timeline: uint32(number(after[3]))}
	if err := seen.replayed.UnmarshalText(before[0]); err != nil {
		return seen, err
	}
	return seen, seen.position.LSN.UnmarshalText(after[2])
}

// forgetLost drops from a fence what the primary has never had. Such events
// come from before a failover, whose new timeline sweeps everything anyway.
func (db *DB) forgetLost(ctx context.Context, conn *pgconn.PgConn, fence *Position, pending []uint32) []uint32 {
	log := db.log
	if db.Primary != nil {
		primary, err := db.Primary.pool.Acquire(ctx)
		if err != nil {
			return pending // The fence keeps waiting, which is always safe.
		}
		defer primary.Release()
		conn, log = primary.Conn().PgConn(), db.Primary.log
	}
	results, err := conn.Exec(ctx, beginReadSQL+`; SELECT pg_current_wal_insert_lsn(), `+log.timeline+`,
array_to_string(array(SELECT id FROM unnest('`+integerArray(pending)+`'::xid[]) AS id WHERE age(id) <= 0), ' ') WHERE NOT pg_is_in_recovery()`).ReadAll()
	if conn.Exec(ctx, "ROLLBACK").Close() != nil || err != nil || len(results[1].Rows) == 0 {
		return pending
	}
	row := results[1].Rows[0]
	var end LSN
	if end.UnmarshalText(row[0]) != nil || uint32(number(row[1])) != fence.Timeline {
		return pending
	}
	if fence.LSN > end {
		fence.LSN = 0
	}
	lost := parseIDs(row[2])
	isLost := func(id uint32) bool { _, found := slices.BinarySearch(lost, id); return found }
	fence.Transactions = slices.DeleteFunc(slices.Clone(fence.Transactions), isLost)
	return slices.DeleteFunc(pending, isLost)
}

func integerArray[T uint32 | uint64](ids []T) string {
	text := []byte{'{'}
	for i, id := range ids {
		if i > 0 {
			text = append(text, ',')
		}
		text = strconv.AppendUint(text, uint64(id), 10)
	}
	return string(text) + "}"
}

func parseIDs(list []byte) (ids []uint32) {
	for id := range strings.FieldsSeq(string(list)) {
		ids = append(ids, uint32(number([]byte(id))))
	}
	slices.Sort(ids)
	return ids
}

// number reads an integer that PostgreSQL printed.
func number(text []byte) uint64 {
	n, _ := strconv.ParseUint(string(text), 10, 64)
	return n
}
