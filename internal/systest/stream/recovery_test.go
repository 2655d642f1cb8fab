package stream

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/systest/workload"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

// A commit fails before it takes effect, or takes effect and is then reported as failed, or its answer is lost.
func TestCommitWithUnknownOutcome(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(t, workload.Schema)
	cluster := kafkatest.Fake(t)
	s := streamtest.Start(t, db, streamtest.Options{Mapping: workload.TableMapping, Brokers: cluster.ListenAddrs()})
	s.Check(t)

	accomplice := client(t, s)
	var commits, injected atomic.Int64
	var passing atomic.Pointer[string]
	cluster.ControlKey(int16(kmsg.EndTxn), func(request kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		end := request.(*kmsg.EndTxnRequest)
		if id := passing.Load(); id != nil || commits.Add(1)%2 == 0 {
			return nil, nil, false
		}
		kind := injected.Add(1) % 3
		if kind > 0 {
			passing.Store(&end.TransactionalID)
			twin := *end
			cluster.SleepControl(func() { _, _ = twin.RequestWith(context.Background(), accomplice) })
			passing.Store(nil)
		}
		if kind == 2 {
			return nil, net.ErrClosed, true
		}
		response := end.ResponseKind().(*kmsg.EndTxnResponse)
		response.ErrorCode = kerr.UnknownServerError.Code
		return response, nil, true
	})
	g, conn := workload.New(7, 6), connect(t, db.PrimaryURL)
	for injected.Load() < 15 {
		for range 5 {
			testenv.Must(t, g.Transaction(t.Context(), conn))
		}
		s.Check(t)
	}
	s.Log.Await(t, "committing a transaction")
}

func TestRecoveryConflictIsRetried(t *testing.T) {
	t.Parallel()
	db := pgtest.NewCluster(t, "hot_standby_feedback=off", "max_standby_streaming_delay=0")
	db.Exec(t, itemSchema)
	slow := strings.Replace(itemMapping, `rr:tableName "item"`, `rr:sqlQuery "SELECT * FROM item WHERE pg_sleep(0.2)::text = ''"`, 1)
	s := streamtest.Start(t, db, streamtest.Options{Mapping: slow})
	s.Check(t)
	db.Exec(t, "UPDATE item SET name = 'uno' WHERE id = 1")
	testenv.Eventually(t, func() error {
		if len(s.Log.Matching("conflict with recovery")) > 0 {
			return nil
		}
		db.Exec(t, "INSERT INTO item VALUES (9, 'x'); DELETE FROM item WHERE id = 9")
		time.Sleep(50 * time.Millisecond)
		db.Exec(t, "BEGIN; LOCK item; COMMIT")
		return errors.New("no recovery conflict yet")
	})
	wantChange(t, s, itemQuad(1, "name", `"one"`), itemQuad(1, "name", `"uno"`))
}

// With synchronous replication, a change is decoded before the primary itself shows it.
func TestFenceOnThePrimary(t *testing.T) {
	t.Parallel()
	db := pgtest.NewCluster(t)
	db.Exec(t, itemSchema)
	s := streamtest.New(t, db, streamtest.Options{Mapping: itemMapping})
	s.StartCapture(t, s.Feed.SourcePrefix)
	s.StartWorkerOn(t, db.PrimaryURL, t.TempDir())
	s.Check(t)

	setStandbys := func(names string) {
		db.Exec(t, "ALTER SYSTEM SET synchronous_standby_names = '"+names+"'")
		db.Exec(t, "SELECT pg_reload_conf()")
	}
	setStandbys("absent")
	conn, committed := connect(t, db.PrimaryURL), make(chan error, 1)
	// The setting reaches the commit path a moment after the reload.
	for blocked := false; !blocked; {
		go func() {
			_, err := conn.Exec(t.Context(), "UPDATE item SET name = name || '!' WHERE id = 1")
			committed <- err
		}()
		testenv.Eventually(t, func() error {
			testenv.Must(t, db.QueryRow("SELECT count(*) > 0 FROM pg_stat_activity WHERE wait_event = 'SyncRep'").Scan(&blocked))
			if !blocked && len(committed) == 0 {
				return errors.New("the update is still running")
			}
			return nil
		})
		if !blocked {
			testenv.Must(t, <-committed)
		}
	}
	s.Log.Await(t, "to show transaction")
	setStandbys("")
	testenv.Must(t, <-committed)
	s.Check(t)
}

func TestReadsNeverGoBackInTime(t *testing.T) {
	t.Parallel()
	db := pgtest.NewCluster(t)
	db.Exec(t, itemSchema)
	s := streamtest.New(t, db, streamtest.Options{Mapping: itemMapping, Partitions: 1})
	c := newCourier(t, s)
	db.Exec(t, "UPDATE item SET name = 'first' WHERE id = 1")
	early := c.collect(t)
	ahead := s.StartWorkerOn(t, db.PrimaryURL, t.TempDir())
	s.Check(t)
	db.Sync(t)
	db.PauseReplay(t)
	db.Exec(t, "UPDATE item SET name = 'second' WHERE id = 1")
	c.deliver(t, c.collect(t)...)
	s.Check(t)
	ahead.Stop(t)

	// The standby shows the repeated event, and the name that was current then.
	s.StartWorkerOn(t, db.StandbyURL, t.TempDir())
	c.deliver(t, early[len(early)-1])
	s.Log.Await(t, "waiting for the replica to replay up to")
	db.ResumeReplay(t)
	wantChange(t, s, "", "")
}

func TestPromotedStandbyThatLacksPublishedChanges(t *testing.T) {
	t.Parallel()
	db := pgtest.NewCluster(t)
	db.Exec(t, itemSchema)
	s := streamtest.New(t, db, streamtest.Options{Mapping: itemMapping})
	capture := s.StartCapture(t, s.Feed.SourcePrefix)
	dir := t.TempDir()
	worker := s.StartWorkerOn(t, db.PrimaryURL, dir)
	db.Sync(t)
	testenv.Must(t, db.Standby.Stop(t.Context()))
	db.Exec(t, "DELETE FROM item WHERE id = 1; INSERT INTO item VALUES (4, 'lost')")
	s.Check(t)
	worker.Stop(t)

	// These events are left unread, with transactions that the new primary will never have had.
	events := s.Feed.SourcePrefix + ".public.item"
	for range 50 {
		db.Exec(t, "SELECT txid_current()")
	}
	before := ends(t, s, events)
	db.Exec(t, "INSERT INTO item VALUES (5, 'unread')")
	awaitEnd(t, s, events, before)
	capture.Stop(t)
	testenv.Must(t, db.Primary.Stop(t.Context()))
	testenv.Must(t, db.Standby.Start(t.Context()))
	testenv.Must(t, db.Standby.Promote(t.Context()))

	promoted := *db
	promoted.PrimaryURL = db.StandbyURL
	s.DB, s.Primary = &promoted, feedtest.Open(t, db.StandbyURL)
	s.StartWorkerOn(t, db.StandbyURL, dir)
	s.Log.Await(t, "waiting for a replication slot")
	s.StartCapture(t, s.Feed.SourcePrefix)
	wantChange(t, s, itemQuad(4, "name", `"lost"`), itemQuad(1, "name", `"one"`))
	s.Log.Await(t, "new timeline")
}

func TestChangedPartitionCountIsRefused(t *testing.T) {
	t.Parallel()
	s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping, Brokers: kafkatest.Fake(t, kfake.DefaultNumPartitions(1)).ListenAddrs()})
	s.StartCapture(t, s.Feed.SourcePrefix)
	worker := s.StartWorker(t, t.TempDir())
	s.Check(t)
	wantRefusal := func(err error) {
		t.Helper()
		if err == nil || !strings.Contains(err.Error(), "number of partitions cannot change") || !strings.Contains(err.Error(), "new --name") {
			t.Errorf("got %v", err)
		}
	}
	s.Partitions = 5
	wantRefusal(s.StartWorker(t, t.TempDir()).Await(t))

	_, err := kadm.NewClient(client(t, s)).CreatePartitions(t.Context(), 1, s.Feed.Name.Marks(), s.Feed.Name.Ledger(), s.Feed.Name.Changesets())
	testenv.Must(t, err)
	wantRefusal(worker.Await(t))
	s.Partitions = 0
	wantRefusal(s.StartWorker(t, t.TempDir()).Await(t))
}

func TestARelaysNameIsRefused(t *testing.T) {
	t.Parallel()
	s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping})
	_, err := kafka.Ensure(t.Context(), client(t, s), 0, kafka.Topic{Name: s.Feed.Name.Relay(), Partitions: 1})
	testenv.Must(t, err)
	if err := s.StartWorker(t, t.TempDir()).Await(t); !strings.Contains(fmt.Sprint(err), "published by quadfeed relay") {
		t.Errorf("got %v", err)
	}
}

func TestAnotherDatabaseIsRefused(t *testing.T) {
	t.Parallel()
	s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping})
	s.StartCapture(t, s.Feed.SourcePrefix)
	s.StartWorker(t, t.TempDir())
	s.Check(t)
	err := s.StartWorkerOn(t, itemDB(t).PrimaryURL, t.TempDir()).Await(t)
	if !strings.Contains(fmt.Sprint(err), "follows database") {
		t.Errorf("got %v", err)
	}
	s.DB.Exec(t, "DELETE FROM item WHERE id = 3")
	wantChange(t, s, itemQuad(3, "name", `"three"`), "")
}
