package replica

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strconv"
)

// Pin describes a snapshot that one connection holds open, so that others can read it. Its JSON is stored.
type Pin struct {
	// Name is what the server exports it as. It means nothing to another server.
	Name string `json:"name"`
	// Position is where the server stood just after the snapshot was taken.
	Position Position `json:"position"`
	Standby  bool     `json:"standby,omitempty"`
	// Server tells the servers of one cluster apart, and one run of a server from the next.
	Server string `json:"server"`
	// TimeMS is the server's time just before the snapshot was taken.
	TimeMS int64 `json:"ts_ms"`
	// Every transaction before Xmin had ended, and none from Xmax on had.
	Xmin uint32 `json:"xmin"`
	Xmax uint32 `json:"xmax"`
	// Ended, if set, tells more of those between the two.
	Ended *Ended `json:"ended,omitempty"`
}

// Ended is the transactions that had ended at some moment: all before Below, but for those in Except, which is sorted.
type Ended struct {
	Below  uint64   `json:"below"`
	Except []uint32 `json:"except,omitempty"`
}

func precedes(a, b uint32) bool { return int32(a-b) < 0 }

// Shows reports whether the snapshot is known to show a committed transaction.
func (p *Pin) Shows(id uint32) bool {
	if _, fenced := slices.BinarySearch(p.Position.Transactions, id); fenced || precedes(id, p.Xmin) {
		return true
	}
	if p.Ended == nil {
		return false
	}
	_, running := slices.BinarySearch(p.Ended.Except, id)
	return !running && precedes(id, uint32(p.Ended.Below))
}

// Hides reports whether the snapshot is known not to show a transaction. Of some, neither is known.
func (p *Pin) Hides(id uint32) bool { return !precedes(id, p.Xmax) }

// Passes reports whether the snapshot is known to show all of a fence.
func (p *Pin) Passes(fence Position) bool {
	return fence.History == p.Position.History && fence.LSN <= p.Position.LSN &&
		!slices.ContainsFunc(fence.Transactions, func(id uint32) bool { return !p.Shows(id) })
}

const (
	serverSQL = `extract(epoch FROM pg_postmaster_start_time()) || '/' || current_setting('port')`
	pinSQL    = `SELECT pg_export_snapshot(), pg_is_in_recovery(), ` + serverSQL + `, floor(extract(epoch FROM now()) * 1000), pg_snapshot_xmax(pg_current_snapshot())`
)

// Hold takes a snapshot behind the fence, and holds it until use returns.
// It locks no table, so it holds up no DDL. A table that is truncated or rewritten meanwhile looks empty in it.
func (db *DB) Hold(ctx context.Context, fence Position, use func(*Pin) error) error {
	return db.Read(ctx, fence, func(s *Snapshot) error {
		pin := &Pin{Position: s.Position, Xmin: s.Horizon}
		err := s.Run(ctx, Query{SQL: pinSQL, Row: func(row [][]byte) error {
			pin.Name, pin.Standby, pin.Server = string(row[0]), string(row[1]) == "t", string(row[2])
			pin.TimeMS, pin.Xmax = int64(number(row[3])), uint32(number(row[4]))
			return nil
		}})
		if err != nil {
			return err
		}
		return use(pin)
	})
}

// maxRunning bounds the transactions that an Ended lists.
const maxRunning = 2000

// EndedSince finds out which transactions have ended. A standby's snapshot does not say, so ask before it is taken.
// An earlier answer of the same server spares asking again about those that had ended then.
func (db *DB) EndedSince(ctx context.Context, earlier Ended) (now Ended, err error) {
	const sql = `SELECT xmax, array_to_string(array(SELECT id FROM (SELECT unnest($1::int8[]) UNION ALL SELECT generate_series(greatest($2::int8, xmin), xmax - 1)) AS asked(id)
WHERE CASE WHEN id < xmax THEN pg_xact_status(id::text::xid8) = 'in progress' END ORDER BY id LIMIT $3), ' ')
FROM (SELECT pg_snapshot_xmin(s)::text::int8, pg_snapshot_xmax(s)::text::int8 FROM pg_current_snapshot() AS s) AS bounds(xmin, xmax)`
	var asked []uint64
	for _, id := range earlier.Except {
		asked = append(asked, widen(id, earlier.Below))
	}
	parameters := [][]byte{[]byte(integerArray(asked)), strconv.AppendUint(nil, earlier.Below, 10), strconv.AppendInt(nil, maxRunning+1, 10)}
	err = db.Read(ctx, Position{}, func(s *Snapshot) error {
		return s.Run(ctx, Query{SQL: sql, Parameters: parameters, Row: func(row [][]byte) error {
			now.Below = number(row[0])
			for i, id := range bytes.Fields(row[1]) {
				if i == maxRunning {
					now.Below = number(id)
				} else {
					now.Except = append(now.Except, uint32(number(id)))
				}
			}
			return nil
		}})
	})
	slices.Sort(now.Except)
	return now, err
}

// Pinned reads one pin, whatever a read's fence says.
type Pinned struct {
	DB  *DB
	Pin *Pin
}

// ErrOtherServer says that a pin was taken on another server, or before this one last started.
var ErrOtherServer = errors.New("the snapshot is another server's")

// CheckServer returns ErrOtherServer unless the pin was taken on the server that a new read reaches.
func (p Pinned) CheckServer(ctx context.Context) error {
	return p.DB.Read(ctx, Position{}, func(s *Snapshot) error { return p.checkServer(ctx, s) })
}

// checkServer is needed at each read, as two servers may give their snapshots the same name.
func (p Pinned) checkServer(ctx context.Context, s *Snapshot) error {
	return s.Run(ctx, Query{SQL: "SELECT " + serverSQL, Row: func(row [][]byte) error {
		if string(row[0]) != p.Pin.Server {
			return ErrOtherServer
		}
		return nil
	}})
}

// Read calls read with the pin's snapshot. Its position has the fence's transactions, so that later reads wait for them.
func (p Pinned) Read(ctx context.Context, fence Position, read func(*Snapshot) error) error {
	return p.DB.Join(ctx, p.Pin.Name, func(s *Snapshot) error {
		if err := p.checkServer(ctx, s); err != nil {
			return err
		}
		s.Position, s.Horizon = p.Pin.Position, p.Pin.Xmin
		s.Position.Transactions = fence.Transactions
		return read(s)
	})
}

// LogEnd is where a primary's log stands.
type LogEnd struct {
	// Inserted is past every commit that any snapshot shows, even one that is not yet written. Only what is Flushed is decoded.
	Inserted, Flushed LSN
	// Ended counts the transactions that have ended, from an arbitrary start. While it stays the same, nothing has committed.
	Ended uint64
	// TimeMS is the server's time just before.
	TimeMS int64
}

// LogEnd asks a primary, which must be in the given history.
func (db *DB) LogEnd(ctx context.Context, history History) (end LogEnd, err error) {
	const sql = `SELECT pg_current_wal_insert_lsn(), pg_current_wal_flush_lsn(), floor(extract(epoch FROM now()) * 1000),
pg_snapshot_xmax(pg_current_snapshot()), (SELECT count(*) FROM pg_snapshot_xip(pg_current_snapshot()))`
	err = db.Read(ctx, Position{History: history}, func(s *Snapshot) error {
		return s.Run(ctx, Query{SQL: sql, Row: func(row [][]byte) error {
			end.TimeMS, end.Ended = int64(number(row[2])), number(row[3])-number(row[4])
			return errors.Join(end.Inserted.UnmarshalText(row[0]), end.Flushed.UnmarshalText(row[1]))
		}})
	})
	return end, err
}
