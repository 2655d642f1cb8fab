package replica

import (
	"errors"
	"sync"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

// pinnedRows is a pin of a standby, which shows 100 rows. Replay waits for it without end.
type pinnedRows struct {
	Pinned
	t       *testing.T
	cluster *pgtest.DB
	release func()
}

func pinRows(t *testing.T, major int) pinnedRows {
	options := pgtest.Since(t, major)
	options.Settings = map[string]string{"hot_standby_feedback": "off", "max_standby_streaming_delay": "-1", "autovacuum": "off"}
	cluster := pgtest.NewClusterWith(t, options)
	cluster.Exec(t, "CREATE TABLE item AS SELECT generate_series(1, 100)")
	cluster.Sync(t)
	db, err := Open(t.Context(), cluster.StandbyURL, 3)
	testenv.Must(t, err)
	t.Cleanup(db.Close)
	taken, released := make(chan *Pin), make(chan struct{})
	var holder sync.WaitGroup
	holder.Go(func() {
		defer close(taken)
		if err := db.Hold(t.Context(), Position{}, func(pin *Pin) error { taken <- pin; <-released; return nil }); err != nil {
			t.Error(err)
		}
	})
	release := sync.OnceFunc(func() { close(released); holder.Wait() })
	t.Cleanup(release)
	return pinnedRows{Pinned{db, <-taken}, t, cluster, release}
}

func (p pinnedRows) count(s *Snapshot) (rows uint64, err error) {
	err = s.Run(p.t.Context(), Query{SQL: "SELECT count(*) FROM item", Row: func(row [][]byte) error { rows = number(row[0]); return nil }})
	return rows, err
}

func eachVersion(t *testing.T, test func(*testing.T, pinnedRows)) {
	for name, major := range map[string]int{"usual": MinVersion, "newest": pgtest.Newest} {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(t, pinRows(t, major)) })
	}
}

func TestAReadThatJoinsWhileReplayWaitsNeverMissesRows(t *testing.T) {
	eachVersion(t, func(t *testing.T, p pinnedRows) {
		p.cluster.Exec(t, "DELETE FROM item")
		p.cluster.Exec(t, "VACUUM (TRUNCATE false) item")
		testenv.Eventually(t, func() error {
			return p.DB.pool.QueryRow(t.Context(), "SELECT FROM pg_stat_activity WHERE wait_event = 'RecoveryConflictSnapshot'").Scan()
		})
		testenv.Must(t, p.Read(t.Context(), Position{}, func(s *Snapshot) error {
			testenv.Must(t, s.Secure(t.Context()))
			if rows, err := p.count(s); rows != 100 || err != nil {
				t.Errorf("while the pin is held, it shows %d rows, with error %v", rows, err)
			}
			p.release()
			p.cluster.Sync(t)
			if rows, err := p.count(s); !errors.Is(err, ErrSnapshotLost) {
				t.Errorf("once it is released, it shows %d rows, with error %v", rows, err)
			}
			return nil
		}))
	})
}

func TestAReadThatReplayKnowsOfOutlastsItsPin(t *testing.T) {
	eachVersion(t, func(t *testing.T, p pinnedRows) {
		testenv.Must(t, p.Read(t.Context(), Position{}, func(s *Snapshot) error {
			testenv.Eventually(t, func() error {
				if testenv.Must(t, s.Secure(t.Context())); s.guard != nil {
					return errors.New("replay is not known to have seen the read")
				}
				return nil
			})
			p.release()
			p.cluster.Exec(t, "DELETE FROM item")
			p.cluster.Exec(t, "VACUUM (TRUNCATE false) item")
			rows, err := p.count(s)
			if rows != 100 {
				t.Errorf("it shows %d rows", rows)
			}
			return err
		}))
	})
}

func TestOnlyAConflictIsTriedAgain(t *testing.T) {
	cluster := pgtest.New(t)
	for code, want := range map[string]int{"40001": 3, "42501": 1} {
		tries := 0
		err := PastConflicts(t.Context(), func() error {
			if tries++; tries < 3 {
				return cluster.QueryRow("DO $$ BEGIN RAISE SQLSTATE '" + code + "'; END $$").Scan()
			}
			return nil
		})
		if tries != want || (err == nil) != (want == 3) {
			t.Errorf("with %s: %d tries, and error %v", code, tries, err)
		}
	}
}
