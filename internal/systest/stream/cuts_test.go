package stream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/topology"
)

const (
	accountSchema  = `CREATE TABLE account (id int PRIMARY KEY, balance int); INSERT INTO account SELECT generate_series(1, 20), 100`
	accountMapping = feedtest.Prefixes + `<#Account> rr:logicalTable [ rr:tableName "account" ] ; rr:subjectMap [ rr:template "http://example.com/account{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:balance ; rr:objectMap [ rr:column "balance" ] ] .
<#Richest> rr:logicalTable [ rr:sqlQuery "SELECT id, balance FROM account ORDER BY balance DESC, id LIMIT 1" ] ; rr:subjectMap [ rr:constant ex:bank ] ;
  rr:predicateObjectMap [ rr:predicate ex:top ; rr:objectMap [ rr:column "balance" ] ] .`
)

// cutFeed replays a feed cut by cut. At each, the balances must add up, and the rule that sweeps must agree with them.
type cutFeed struct {
	*streamtest.Stream
	t     *testing.T
	every time.Duration
	// read is the offset in the cuts topic, and last the cut that graph is at.
	read  int64
	last  cut.Point
	off   bool
	graph *feedtest.Subscriber
}

func newCutFeed(t *testing.T, db *pgtest.DB) *cutFeed {
	db.Exec(t, accountSchema)
	f := &cutFeed{t: t, every: 50 * time.Millisecond}
	f.Stream = streamtest.New(t, db, streamtest.Options{Mapping: accountMapping, Partitions: 3, Configure: func(o *topology.WorkerOptions) { o.Cuts = f.every }})
	f.graph = feedtest.NewSubscriber(f.Feed.Kafka, f.Feed.Name, changeset.Net)
	f.StartCapture(t, f.Feed.SourcePrefix)
	return f
}

// pay moves money until stop is called.
func (f *cutFeed) pay() (stop func()) {
	task := feedtest.Go(f.t, func(ctx context.Context) error {
		for i := 0; supervisor.Sleep(ctx, 5*time.Millisecond) == nil; i++ {
			f.DB.Exec(f.t, fmt.Sprintf("UPDATE account SET balance = balance - %[1]d WHERE id = %[2]d; UPDATE account SET balance = balance + %[1]d WHERE id = %[3]d", 1+i%9, 1+i*7%20, 1+i*i%19))
		}
		return nil
	})
	return func() { task.Stop(f.t) }
}

// follow judges the new cuts, and returns their number.
func (f *cutFeed) follow() (count int) {
	t, topic := f.t, f.Feed.Name.Cuts()
	ends, err := kafka.StableEnds(t.Context(), client(t, f.Stream), topic)
	if err != nil {
		return 0
	}
	changesets := follow.Topic{Name: f.Feed.Name.Changesets(), Kafka: f.Feed.Kafka.Options()}
	testenv.Must(t, f.Feed.Kafka.Read(t.Context(), topic, 0, f.read, ends[topic][0], func(records []*kgo.Record, next int64) error {
		for _, record := range records {
			if f.off = string(record.Value) == `{"off":true}`; f.off {
				continue
			}
			var p cut.Point
			if testenv.Must(t, json.Unmarshal(record.Value, &p)); p.Cut <= f.last.Cut {
				t.Fatalf("cut %d follows cut %d", p.Cut, f.last.Cut)
			}
			from := follow.Offsets{0: f.last.Offsets[0], 1: f.last.Offsets[1], 2: f.last.Offsets[2]}
			testenv.Must(t, changesets.Read(t.Context(), from, p.Offsets, func(r follow.Record) error { return f.graph.Apply(r.Changeset) }))
			f.judge(p)
			f.last, count = p, count+1
		}
		f.read = next
		return nil
	}))
	return count
}

func (f *cutFeed) judge(p cut.Point) {
	var total, richest int
	var top []int
	for line := range f.graph.Graph {
		n, err := strconv.Atoi(strings.Split(line, `"`)[1])
		if testenv.Must(f.t, err); strings.Contains(line, "/top>") {
			top = append(top, n)
		} else {
			total, richest = total+n, max(richest, n)
		}
	}
	if total != 2000 || len(f.graph.Graph) != 21 || !slices.Equal(top, []int{richest}) {
		f.t.Fatalf("cut %d has %d in all, and %v for the top balance of %d:\n%s", p.Cut, total, top, richest, f.graph.Graph)
	}
}

func (f *cutFeed) awaitCuts(count int) {
	f.t.Helper()
	testenv.Eventually(f.t, func() error {
		if count -= f.follow(); count > 0 {
			time.Sleep(200 * time.Millisecond)
			return fmt.Errorf("%d cuts have not come", count)
		}
		return nil
	})
}

func (f *cutFeed) awaitView() {
	f.t.Helper()
	f.Check(f.t)
	testenv.Eventually(f.t, func() error {
		if f.follow(); f.graph.Graph.Diff(f.Graph) != "" {
			time.Sleep(200 * time.Millisecond)
			return errors.New("the last cut is not the view")
		}
		return nil
	})
}

func TestCutsGoOnAndOffUnderLoad(t *testing.T) {
	t.Parallel()
	f := newCutFeed(t, pgtest.NewCluster(t, "autovacuum=off"))
	// A transaction that stays open keeps a standby from telling by xmin what its snapshots show.
	open, err := pgx.Connect(t.Context(), f.DB.PrimaryURL)
	testenv.Must(t, err)
	defer func() { testenv.Must(t, open.Close(context.Background())) }()
	f.every = 0
	worker := f.StartWorker(t, t.TempDir())
	f.Check(t)
	_, err = open.Exec(t.Context(), "BEGIN; SELECT pg_current_xact_id()")
	testenv.Must(t, err)
	stop := f.pay()
	for _, every := range []time.Duration{50 * time.Millisecond, 0, 50 * time.Millisecond} {
		worker.Stop(t)
		f.every = every
		if worker = f.StartWorker(t, t.TempDir()); every > 0 {
			f.awaitCuts(4)
			continue
		}
		testenv.Eventually(t, func() error {
			if f.follow(); !f.off {
				return errors.New("the subscribers are not told that cuts are off")
			}
			return nil
		})
	}
	f.StartWorker(t, t.TempDir())
	f.awaitCuts(4)
	stop()
	f.awaitView()
	if others := slices.DeleteFunc(f.Log.Sweeps()[1:], func(line string) bool { return strings.Contains(line, "rules=1 ") }); len(others) > 0 {
		t.Errorf("only the rule with a LIMIT should sweep: %q", others)
	}

	// An idle database is left alone: the pin goes, nothing is written, and the published time still advances.
	var before, after, pins int
	const look = "SELECT pg_snapshot_xmax(pg_current_snapshot())::text::int"
	standby, err := pgx.Connect(t.Context(), f.DB.StandbyURL)
	testenv.Must(t, err)
	defer func() { testenv.Must(t, standby.Close(context.Background())) }()
	testenv.Eventually(t, func() error {
		testenv.Must(t, standby.QueryRow(t.Context(), "SELECT count(*) FROM pg_stat_activity WHERE application_name = 'quadfeed' AND state LIKE 'idle in%'").Scan(&pins))
		if pins > 0 {
			return errors.New("a pin is held")
		}
		return nil
	})
	testenv.Must(t, f.DB.QueryRow(look).Scan(&before))
	awaitPublishedTime(t, f.Stream)
	if testenv.Must(t, f.DB.QueryRow(look).Scan(&after)); after != before {
		t.Errorf("%d transactions were made on an idle database", after-before)
	}
	f.pay()
	f.awaitCuts(1)
}

// unpinnedReads returns how often a worker has said that it reads past the pin.
func (f *cutFeed) unpinnedReads() int64 {
	t, topic := f.t, f.Feed.Name.Control()
	ends, err := kafka.StableEnds(t.Context(), client(t, f.Stream), topic)
	testenv.Must(t, err)
	var last []byte
	testenv.Must(t, f.Feed.Kafka.Read(t.Context(), topic, 0, 0, ends[topic][0], func(records []*kgo.Record, _ int64) error {
		for _, record := range records {
			last = record.Value
		}
		return nil
	}))
	var state control.State
	testenv.Must(t, control.Decode(topic, last, &state))
	return state.Unpinned
}

// With this budget, a few payments are more than may wait for the next pin.
func TestCutsStayWholeWhenTooManyEventsWaitForAPin(t *testing.T) {
	t.Parallel()
	f := newCutFeed(t, pgtest.New(t))
	f.Budget, f.every = 4<<10, 300*time.Millisecond
	f.StartWorker(t, t.TempDir())
	f.awaitView()
	for range 3 {
		before, stop := f.unpinnedReads(), f.pay()
		testenv.Eventually(t, func() error {
			if time.Sleep(200 * time.Millisecond); f.unpinnedReads() < before+2 {
				return errors.New("the events still wait for a pin")
			}
			return nil
		})
		stop()
		f.awaitView()
	}
}

func awaitPublishedTime(t *testing.T, s *streamtest.Stream) {
	t.Helper()
	var now int64
	testenv.Must(t, s.DB.QueryRow("SELECT ceil(extract(epoch FROM now()) * 1000)::int8").Scan(&now))
	feed, source := s.Where()
	testenv.Eventually(t, func() error {
		status, err := topology.ReadStatus(t.Context(), topology.StatusOptions{Feed: feed, Source: source})
		if time.Sleep(200 * time.Millisecond); err == nil && status.PublishedMS < now {
			err = fmt.Errorf("all is published up to %d, not %d", status.PublishedMS, now)
		}
		return err
	})
}

func TestAWorkerOnAnotherServerRefusesCuts(t *testing.T) {
	t.Parallel()
	f := newCutFeed(t, pgtest.New(t))
	on := map[string]*feedtest.Task{"standby": f.StartWorker(t, t.TempDir())}
	f.pay()
	f.awaitCuts(1)
	on["primary"] = f.StartWorkerOn(t, f.DB.PrimaryURL, t.TempDir())
	// Either may come to hold the pin.
	var refusal error
	testenv.Eventually(t, func() error {
		for _, worker := range on {
			if worker.Ended() {
				refusal = worker.Await(t)
				return nil
			}
		}
		return errors.New("both workers go on")
	})
	if !strings.Contains(fmt.Sprint(refusal), "give all workers the same --database") {
		t.Errorf("got %v", refusal)
	}
	f.follow()
	f.awaitCuts(2)
}

func TestThePublishedTimeStopsWithCapture(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(t, accountSchema)
	s := streamtest.New(t, db, streamtest.Options{Mapping: accountMapping})
	capture := s.StartCapture(t, s.Feed.SourcePrefix)
	s.StartWorker(t, t.TempDir())
	db.Exec(t, "UPDATE account SET balance = 1 WHERE id = 1")
	awaitPublishedTime(t, s)
	if s.Replay(t); s.Graph.Diff(s.View(t)) != "" {
		t.Fatal("the published time has passed a change that is not published")
	}
	capture.Stop(t)
	var changed int64
	testenv.Must(t, db.QueryRow("UPDATE account SET balance = 2 WHERE id = 1 RETURNING (extract(epoch FROM now()) * 1000)::int8 + 1000").Scan(&changed))
	s.Log.Await(t, "the published time has stood still")
	feed, source := s.Where()
	if status, err := topology.ReadStatus(t.Context(), topology.StatusOptions{Feed: feed, Source: source}); err != nil || status.PublishedMS > changed {
		t.Errorf("all is published up to %d, past a change at %d: %v", status.PublishedMS, changed, err)
	}
	s.Log.Await(t, "waiting for capture to confirm slot")
}

func TestTheAuditFindsASlotThatWasMovedOn(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(t, accountSchema)
	s := streamtest.New(t, db, streamtest.Options{Mapping: accountMapping[:strings.Index(accountMapping, "<#Richest>")], Configure: func(o *topology.WorkerOptions) { o.AuditEvery = 2 * time.Second }})
	capture := s.StartCapture(t, s.Feed.SourcePrefix)
	s.StartWorker(t, t.TempDir())
	s.Check(t)
	capture.Stop(t)
	db.Exec(t, "UPDATE account SET balance = 7 WHERE id = 1; DELETE FROM account WHERE id = 2; INSERT INTO account VALUES (21, 0)")
	testenv.Eventually(t, func() error {
		return db.QueryRow("SELECT pg_replication_slot_advance($1, pg_current_wal_lsn())::text", s.Feed.Slot).Scan(new(string))
	})
	s.StartCapture(t, s.Feed.SourcePrefix)
	drifted := 0
	testenv.Eventually(t, func() error {
		db.Exec(t, "UPDATE account SET balance = 1 - balance WHERE id BETWEEN 10 AND 15") // Changes in flight are no drift.
		drifted = 0
		for _, line := range s.Log.Matching("found drift") {
			var n int
			_, err := fmt.Sscanf(line[strings.Index(line, "subjects="):], "subjects=%d", &n)
			testenv.Must(t, err)
			drifted += n
		}
		if drifted < 3 {
			return fmt.Errorf("%d subjects have drifted", drifted)
		}
		return nil
	})
	if s.Check(t); drifted != 3 || len(s.Log.Sweeps()) != 1 {
		t.Errorf("%d subjects have drifted, with these sweeps: %q", drifted, s.Log.Sweeps())
	}
}
