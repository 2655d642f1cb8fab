package stream

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/systest/workload"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/topology"
)

// rowsRead waits until the standby has no other client, and so has counted all.
func rowsRead(t *testing.T, db *pgtest.DB) (rows int) {
	conn := connect(t, db.StandbyURL)
	testenv.Eventually(t, func() error {
		var others int
		err := conn.QueryRow(t.Context(), "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() AND pid <> pg_backend_pid()").Scan(&others)
		if others > 0 {
			return errors.New("the standby still has clients")
		}
		return err
	})
	testenv.Must(t, conn.QueryRow(t.Context(), workload.RowsReadSQL).Scan(&rows))
	testenv.Must(t, conn.Close(t.Context()))
	return rows
}

func TestAChangeUnderThreeTablesReadsTheSameRowsAtAnySize(t *testing.T) {
	t.Parallel()
	var read []int
	for _, shelves := range []int{1000, 10_000} {
		db, stateDir := pgtest.New(t), t.TempDir()
		db.Exec(t, workload.DepotSchema(shelves))
		s := streamtest.New(t, db, streamtest.Options{Mapping: workload.DepotMapping})
		s.StartCapture(t, s.Feed.SourcePrefix)
		worker := s.StartWorker(t, stateDir)
		s.Check(t)
		worker.Stop(t)
		before := rowsRead(t, db)

		// The worker meets the event in one batch, so that what it reads does not depend on timing.
		db.Exec(t, "UPDATE shelf SET number = 77 WHERE id = 512")
		worker = s.StartWorker(t, stateDir)
		if removed, added := feedtest.Quads(s.Check(t)); len(removed) != 2 || len(added) != 2 {
			t.Errorf("removed\n%sand added\n%s", removed, added)
		}
		worker.Stop(t)
		read = append(read, rowsRead(t, db)-before)
		wantSweeps(t, s, 1)
	}
	t.Logf("rows read: %d", read)
	// The planner may look at the ends of an index, and may join in another order.
	if read[0] == 0 || read[0] > 150 || read[1] > 150 {
		t.Errorf("a change to one row read %d rows of 1,000 shelves, and %d of 10,000", read[0], read[1])
	}
}

// Else a later mark could be read from an earlier state, on another standby, and bring the row back for good.
func TestAKeyMovesEveryPartitionOnEvenIfItFindsNothing(t *testing.T) {
	t.Parallel()
	db, stateDir := pgtest.New(t), t.TempDir()
	db.Exec(t, workload.DepotSchema(50)+"INSERT INTO shelf VALUES (99, 99, 0, 'in no hall')")
	s := streamtest.New(t, db, streamtest.Options{Mapping: workload.DepotMapping, Partitions: 3})
	s.StartCapture(t, s.Feed.SourcePrefix)
	worker := s.StartWorker(t, stateDir)
	s.Check(t)
	var deleted int64
	testenv.Must(t, db.QueryRow("DELETE FROM shelf WHERE id = 99 RETURNING (pg_current_wal_insert_lsn() - '0/0')::int8").Scan(&deleted))
	wantChange(t, s, "", "")
	worker.Stop(t)

	cache, err := ledger.Open(stateDir, slog.New(slog.DiscardHandler))
	testenv.Must(t, err)
	for partition := range s.Partitions {
		checkpoint, err := cache.Partition(partition).Checkpoint()
		if testenv.Must(t, err); checkpoint.Position.LSN < replica.LSN(deleted) {
			t.Errorf("partition %d stands at %s, before the delete at %s", partition, checkpoint.Position.LSN, replica.LSN(deleted))
		}
	}
	testenv.Must(t, cache.Close())
}

// Keys come and go with the table's replica identity, and subscribers see nothing of that.
func TestMusicBrainzWithAndWithoutKeys(t *testing.T) {
	t.Parallel()
	streamtest.OnBoth(t, func(t *testing.T, sync bool) {
		db := musicDB(t)
		identity := func(kind string) {
			var sql string
			for table := range strings.FieldsSeq("artist artistcredit release releasegroup medium track recording") {
				sql += fmt.Sprintf("ALTER TABLE %s REPLICA IDENTITY %s;", table, kind)
			}
			db.Exec(t, sql)
		}
		identity("DEFAULT")
		s := streamtest.Start(t, db, streamtest.Options{Mapping: musicbrainz.Mapping, Sync: sync})
		s.Check(t)
		db.Exec(t, musicbrainz.Update)
		wantChange(t, s, exampleRemoved, exampleAdded)
		for _, sql := range []string{
			"UPDATE artist SET gid = 'renamed' WHERE aid = 'a2'",
			"DELETE FROM recordingtag WHERE sid = 's1'; DELETE FROM recording WHERE sid = 's1'; UPDATE artistcredit SET aid = 'a3' WHERE cid = 'c1'",
			"DELETE FROM track; DELETE FROM medium; DELETE FROM release; DELETE FROM artistcredit WHERE aid = 'a1'; DELETE FROM artist WHERE aid = 'a1'",
		} {
			if db.Exec(t, sql); len(s.Check(t)) == 0 {
				t.Errorf("nothing came of %s", sql)
			}
		}
		wantSweeps(t, s, 1)
		for i, kind := range []string{"FULL", "DEFAULT"} {
			identity(kind)
			s.Log.Await(t, fmt.Sprint("generation begins generation=", 2+i))
			wantChange(t, s, "", "")
			if db.Exec(t, "UPDATE artist SET gid = gid || '-2'"); len(s.Check(t)) == 0 {
				t.Errorf("with identity %s, nothing came of new subjects", kind)
			}
		}
	})
}

// A mark by key names no subject, yet verify must tell a delete that is on its way from one that was lost.
func TestVerifyWhileRowsGoByKey(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(t, workload.DepotSchema(2000)+"CREATE SEQUENCE turn")
	s := streamtest.New(t, db, streamtest.Options{Mapping: workload.DepotMapping})
	capture := s.StartCapture(t, s.Feed.SourcePrefix)
	s.StartWorker(t, t.TempDir())
	s.Check(t)
	capture.Stop(t)
	db.Exec(t, "DELETE FROM shelf WHERE id = 0")
	testenv.Eventually(t, func() error {
		var lsn string
		return db.QueryRow("SELECT end_lsn::text FROM pg_replication_slot_advance($1, pg_current_wal_lsn())", s.Feed.Slot).Scan(&lsn)
	})
	s.StartCapture(t, s.Feed.SourcePrefix)

	conn := connect(t, db.PrimaryURL)
	deleter := feedtest.Go(t, func(ctx context.Context) error {
		for supervisor.Sleep(ctx, 10*time.Millisecond) == nil {
			if _, err := conn.Exec(t.Context(), "DELETE FROM shelf WHERE id = (SELECT nextval('turn'))"); err != nil {
				return err
			}
		}
		return nil
	})
	var wrong []topology.Difference
	o := topology.VerifyOptions{View: s.On(t, db.StandbyURL), OnWrong: func(d []topology.Difference) error { wrong = d; return nil }}
	o.Feed, o.Source = s.Where()
	_, err := topology.Verify(t.Context(), o)
	deleter.Stop(t)
	if want := (topology.Difference{Subject: "<http://example.com/site0/hall0/0>", Extra: 2}); err != nil || len(wrong) != 1 || wrong[0] != want {
		t.Errorf("verify finds %v (%v), want only %v", wrong, err, want)
	}
}
