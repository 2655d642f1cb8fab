package replica

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/jackc/pgx/v5/pgconn"
	"golang.org/x/sync/errgroup"
)

// giveWayAfter is how long a long read lets the application's DDL wait. All other statements on that table queue behind the DDL.
const giveWayAfter = 5 * time.Second

// Share calls read on n connections at once, all with one snapshot from behind the fence. It needs one more connection for itself.
//
// It is for a read that cannot be repeated once it has begun. Every connection first locks all that the given queries read,
// so that no DDL can overtake it or deadlock with it. On a primary it fails rather than hold DDL up for long.
// A query that cannot even be planned is named by a QueryError.
func (db *DB) Share(ctx context.Context, fence Position, n int, queries []Query, read func(context.Context, *Snapshot) error) error {
	probes := make([]Query, len(queries))
	for i, q := range queries {
		probes[i] = lockOnly(q)
	}
	return db.transact(ctx, func(conn *pgconn.PgConn) error {
		for wait := (lockWait{db: db}); ; {
			if _, err := db.await(ctx, conn, fence); err != nil {
				return err
			}
			begun, err := db.shareOnce(ctx, &Snapshot{db: db, conn: conn}, n, probes, read)
			failure, _ := errors.AsType[*QueryError](err)
			if begun || failure == nil || Code(err) != lockNotAvailable && !errors.Is(err, ErrOvertaken) {
				return err
			}
			if err := conn.Exec(ctx, "ROLLBACK").Close(); err != nil {
				return err
			}
			if err := wait.sleep(ctx, conn, probes[failure.Index].SQL); err != nil {
				return err
			}
		}
	})
}

// shareOnce reports whether read was called.
func (db *DB) shareOnce(ctx context.Context, holder *Snapshot, n int, probes []Query, read func(context.Context, *Snapshot) error) (begun bool, err error) {
	name, err := holder.Export(ctx)
	if err != nil {
		return false, err
	}
	reading, giveWay := context.WithCancelCause(ctx)
	defer giveWay(nil)
	readers, reading := errgroup.WithContext(reading)
	var mu sync.Mutex
	var pids []string
	locked := make(chan struct{})
	for range n {
		readers.Go(func() error {
			return db.Join(reading, name, func(s *Snapshot) error {
				err := s.lock(reading, probes, func(pid string) {
					mu.Lock()
					defer mu.Unlock()
					if pids = append(pids, pid); len(pids) == n {
						close(locked)
					}
				})
				if err != nil {
					return err
				}
				select {
				case <-locked:
					return read(reading, s)
				case <-reading.Done():
					return reading.Err()
				}
			})
		})
	}
	var yielded error
	select {
	case <-reading.Done():
	case <-locked:
		// A reader that is blocked in its output would keep its locks, so the server ends it.
		var watching sync.WaitGroup
		watching.Go(func() {
			if yielded = holder.watchWaiters(ctx, reading.Done(), pids); yielded != nil {
				giveWay(yielded)
			}
		})
		_ = readers.Wait() // It is asked again below.
		watching.Wait()
	}
	if err = readers.Wait(); err != nil && yielded != nil {
		err = yielded
	}
	return len(pids) == n, err
}

// lock takes the locks of some queries until the transaction ends, and then tells of its process.
func (s *Snapshot) lock(ctx context.Context, probes []Query, done func(pid string)) error {
	var pid string
	last := append(s.trustQueries(), Query{SQL: "SELECT pg_backend_pid()", Row: func(row [][]byte) error { pid = string(row[0]); return nil }})
	if failed, _, err := s.send(ctx, append(probes[:len(probes):len(probes)], last...)); err != nil {
		return &QueryError{max(0, min(failed, len(probes)-1)), err}
	}
	done(pid)
	return nil
}

// watchWaiters ends the readers' sessions, and returns an error, once they have kept another process waiting for too long.
func (s *Snapshot) watchWaiters(ctx context.Context, stop <-chan struct{}, readers []string) error {
	pids := []byte("{" + strings.Join(readers, ",") + "}")
	sql := fmt.Sprintf(`WITH found AS (SELECT pid, ', which needs to lock ' || relation::regclass AS note FROM pg_catalog.pg_locks
WHERE NOT granted AND mode = 'AccessExclusiveLock' AND waitstart < clock_timestamp() - interval '%d ms' AND NOT pg_is_in_recovery()
AND pg_blocking_pids(pid) && $1::int[] LIMIT 1)`, giveWayAfter.Milliseconds()) + processesSQL
	for {
		select {
		case <-stop:
			return nil
		case <-time.After(time.Second / 2):
		}
		var who string
		_, _, err := s.send(ctx, []Query{{SQL: "SELECT pg_stat_clear_snapshot()"}, {SQL: sql, Parameters: [][]byte{pids},
			Row: func(row [][]byte) error { who = string(row[0]); return nil }}})
		if err != nil {
			return nil // The readers have the snapshot, and will meet any lasting fault themselves.
		}
		if who != "" {
			// Only a process that is in the way is ended: behind a pooler, a finished reader's may be serving someone else.
			_, _, _ = s.send(ctx, []Query{{SQL: `SELECT pg_terminate_backend(pid) FROM pg_catalog.pg_stat_activity WHERE pid = ANY ($1::int[])
AND application_name = current_setting('application_name') AND backend_xmin = (SELECT backend_xmin FROM pg_catalog.pg_stat_activity WHERE pid = pg_backend_pid())`, Parameters: [][]byte{pids}}})
			return fmt.Errorf("the read gave way to %s: try again, or read a standby", who)
		}
	}
}
