package replica

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
)

// ErrSnapshotLost says that a shared snapshot could not be joined, or could no longer be trusted.
var ErrSnapshotLost = errors.New("the connection that held the snapshot was ended")

// Export names the snapshot, so that Join can read it on other connections while it is open.
// It must come before any other query.
func (s *Snapshot) Export(ctx context.Context) (name string, err error) {
	err = s.Run(ctx, Query{SQL: exportSQL, Row: func(row [][]byte) error { name = string(row[0]); return nil }})
	return name, err
}

// Join calls read with a snapshot that another connection has exported.
func (db *DB) Join(ctx context.Context, name string, read func(*Snapshot) error) error {
	var process, local uint32
	if _, err := fmt.Sscanf(name, "%X-%X-", &process, &local); err != nil {
		return fmt.Errorf("the server has named a snapshot %q, which does not tell its holder: %w", name, err)
	}
	return db.transact(ctx, func(conn *pgconn.PgConn) error {
		if err := conn.Exec(ctx, beginSnapshotSQL+"; SET TRANSACTION SNAPSHOT "+literal(name)+db.pool.local+"; "+impatientSQL).Close(); IsDataError(err) || Code(err) == "42704" {
			return ErrSnapshotLost
		} else if err != nil {
			return err
		}
		return read(&Snapshot{db: db, conn: conn, guard: &guard{holder: fmt.Sprint(process, "/", local)}})
	})
}

// guard watches over a read that has joined a snapshot on a standby.
//
// Before replay removes old rows, it lists the transactions that can see them, and waits for those alone. One that joins
// during that wait is not listed: once the holder has gone, it misses rows and gets no error. So its rows count only while
// the holder lives, until replay is seen to be idle or at a later record, whose list will have it.
type guard struct {
	// holder is the virtual ID of the transaction that exported the snapshot.
	holder string
	// replayed is the first position that was seen after joining.
	replayed string
}

const holderLivesSQL = `SELECT CASE WHEN pg_is_in_recovery() THEN EXISTS (SELECT FROM pg_catalog.pg_lock_status()
WHERE virtualxid = $1 AND mode = 'ExclusiveLock' AND granted) ELSE true END`

// trustQueries follow a read's own, and fail if its rows may not be the snapshot's.
func (s *Snapshot) trustQueries() []Query {
	g := s.guard
	if g == nil {
		return []Query{overtakenQuery}
	}
	var listed bool
	return []Query{overtakenQuery, {SQL: "SELECT " + s.db.log.lsn + ", " + s.db.log.idle, anyPlan: true, Row: func(row [][]byte) error {
		if g.replayed == "" {
			g.replayed = string(row[0])
		}
		listed = string(row[0]) != g.replayed || string(row[1]) == "t"
		return nil
	}}, {SQL: holderLivesSQL, anyPlan: true, Parameters: [][]byte{[]byte(g.holder)}, Row: func(row [][]byte) error {
		if string(row[0]) != "t" {
			return ErrSnapshotLost
		} else if listed {
			s.guard = nil
		}
		return nil
	}}}
}

// Secure gives replay a moment to learn of a read that has joined, so that the read can outlast the snapshot's holder.
func (s *Snapshot) Secure(ctx context.Context) error {
	for pause := time.Millisecond; s.guard != nil && pause < 32*time.Millisecond; pause *= 2 {
		time.Sleep(pause)
		if err := s.Run(ctx, Query{SQL: "SELECT"}); err != nil {
			return err
		}
	}
	return nil
}
