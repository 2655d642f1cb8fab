package relay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/trigger"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

const mappingText = feedtest.Prefixes + `<#T> rr:logicalTable [ rr:tableName "t" ] ; rr:subjectMap [ rr:template "http://example.com/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:n ; rr:objectMap [ rr:column "n" ] ], [ rr:predicate ex:home ; rr:objectMap [ rr:column "home" ; rr:termType rr:IRI ] ] .`

// rig has a subscriber that fails the test on a record that is repeated, lost or out of order.
type rig struct {
	Config
	*feedtest.Subscriber
	t      *testing.T
	db     *pgtest.DB
	outbox trigger.Outbox
	log    *feedtest.Log
}

func newRig(t *testing.T, rows int, brokers ...string) *rig {
	r := &rig{t: t, db: pgtest.New(t), log: feedtest.NewLog(t)}
	r.db.Exec(t, fmt.Sprintf("CREATE TABLE t (id int PRIMARY KEY, n int, home text); INSERT INTO t SELECT i, 0, CASE i WHEN 1 THEN 'no iri' END FROM generate_series(1, %d) i", rows))
	r.Config = Config{Database: r.db.PrimaryURL, Kafka: kafka.Config{Brokers: brokers}, Partitions: 2, Log: slog.New(r.log)}
	r.rename()
	var err error
	r.Encoder, err = changeset.NewEncoder(t.Context(), changeset.JSON, changeset.Options{})
	testenv.Must(t, err)
	r.outbox.Conn, err = trigger.Connect(t.Context(), r.Database)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = r.outbox.Conn.Close(context.Background()) })
	r.Program = r.compile(mappingText)
	r.install(r.Program)
	return r
}

func (r *rig) rename() {
	r.Name = kafka.FeedName(kafkatest.Name())
	r.Subscriber = feedtest.NewSubscriber(r.Kafka, r.Name, changeset.Net)
}

func (r *rig) compile(text string) *trigger.Program {
	source, _ := feedtest.Compile(r.t, feedtest.Open(r.t, r.Database), text, rule.Options{})
	program, err := trigger.Compile(r.t.Context(), source)
	testenv.Must(r.t, err)
	return program
}

func (r *rig) install(p *trigger.Program) {
	testenv.Must(r.t, p.Install(r.t.Context(), r.outbox.Conn, changeset.Net))
}

func (r *rig) drain() error {
	config := r.Config
	config.UntilEnd = true
	return Run(r.t.Context(), config)
}

func (r *rig) await(condition string) {
	r.t.Helper()
	testenv.Eventually(r.t, func() error { return r.db.QueryRow("SELECT FROM quadfeed.installation WHERE " + condition).Scan() })
}

// check waits until all is sent and pruned, and compares the subscriber's graph with the view.
func (r *rig) check(text string) {
	r.t.Helper()
	r.await("pruned IS NOT NULL AND NOT EXISTS (SELECT FROM quadfeed.outbox UNION ALL SELECT FROM quadfeed.rejects)")
	view := feedtest.Materialize(r.t, feedtest.Open(r.t, r.Database), text, rule.Options{})
	r.Replay(r.t)
	if diff := r.Graph.Diff(view); diff != "" {
		r.t.Fatal(diff)
	}
}

// keepWriting changes rows until stop is called.
func (r *rig) keepWriting() (stop func()) {
	var stopped atomic.Bool
	task := feedtest.Go(r.t, func(ctx context.Context) error {
		for i := 0; !stopped.Load() && ctx.Err() == nil; i++ {
			if err := r.db.QueryRow("WITH u AS (UPDATE t SET n = n + 1 WHERE id IN ($1, 7)) SELECT FROM pg_sleep(0.01)", 1+i%50).Scan(); err != nil {
				return err
			}
		}
		return nil
	})
	return func() { stopped.Store(true); testenv.Must(r.t, task.Await(r.t)) }
}

func TestFirstLoadBesideWritersThenANewMapping(t *testing.T) {
	r := newRig(t, 6000, kafkatest.Fake(t).ListenAddrs()...)
	stop := r.keepWriting()
	r.await("EXISTS (SELECT FROM quadfeed.outbox)")
	run := func(ctx context.Context) error { return Run(ctx, r.Config) }
	first := feedtest.Go(t, run)
	r.await("pruned > 0")
	feedtest.Go(t, run)
	r.log.Await(t, "another relay")
	first.Stop(t)
	stop()
	r.await("NOT EXISTS (SELECT FROM quadfeed.outbox)")
	testenv.Eventually(t, func() error { // The relay's session is the one with the lock.
		return r.db.QueryRow("SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_database d ON d.oid = database WHERE locktype = 'advisory' AND datname = current_database()").Scan(nil)
	})
	r.log.Await(t, "relaying failed")
	r.db.Exec(t, "UPDATE t SET home = 'http://a b' WHERE id = 2")
	r.check(mappingText)
	rejects := r.Rejects(t)
	if len(rejects) != 2 || rejects[0].Kind != "row" || rejects[0].Row != `table public.t, id = "1"` || rejects[1].TriplesMap != "<#T>" || !strings.Contains(rejects[1].Cause, "not a valid IRI") {
		t.Errorf("got %+v", rejects)
	}

	changed := strings.Replace(mappingText, `rr:tableName "t"`, `rr:sqlQuery "SELECT * FROM t WHERE id < 5500"`, 1)
	r.install(r.compile(changed))
	r.check(changed)
}

func TestUnknownCommitOutcome(t *testing.T) {
	cluster := kafkatest.Fake(t)
	r := newRig(t, 6000, cluster.ListenAddrs()...)
	other, err := r.Kafka.Client()
	testenv.Must(t, err)
	defer other.Close()
	// In turn, a commit is dropped, happens but is answered with an error, and goes well.
	var commits, lostAnswers atomic.Int32
	var forwarding atomic.Bool
	cluster.ControlKey(int16(kmsg.EndTxn), func(request kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		if forwarding.Load() || !request.(*kmsg.EndTxnRequest).Commit {
			return nil, nil, false
		}
		switch commits.Add(1) % 3 {
		case 0:
			return nil, nil, false
		case 2:
			forwarding.Store(true)
			cluster.SleepControl(func() {
				again := *request.(*kmsg.EndTxnRequest)
				if answer, err := again.RequestWith(t.Context(), other); err == nil && answer.ErrorCode == 0 {
					lostAnswers.Add(1)
				}
			})
			forwarding.Store(false)
		}
		answer := request.ResponseKind().(*kmsg.EndTxnResponse)
		answer.ErrorCode = kerr.InvalidTxnState.Code
		return answer, nil, true
	})
	testenv.Must(t, r.drain())
	for range 2 {
		r.db.Exec(t, "UPDATE t SET n = n + 1 WHERE id < 10")
		testenv.Must(t, r.drain())
	}
	r.check(mappingText)
	if lostAnswers.Load() < 2 || len(r.Rejects(t)) != 1 {
		t.Errorf("%d answers were lost, and there are %d rejects", lostAnswers.Load(), len(r.Rejects(t)))
	}
}

func TestKilledOnRealKafka(t *testing.T) {
	broker := kafkatest.Real(t)
	r := newRig(t, 12_000, broker.Addr)
	args := []string{"relay", "--mapping", feedtest.File(t, "m.ttl", mappingText), "--database", r.Database, "--brokers", broker.Addr, "--name", string(r.Name)}
	killWhen := func(condition string) {
		cmd := exec.Command(feedtest.Binary(t), args...)
		cmd.Stderr = r.log
		testenv.Must(t, cmd.Start())
		defer func() { _, _ = cmd.Process.Kill(), cmd.Wait() }()
		r.await(condition)
	}
	stop := r.keepWriting()
	killWhen("pruned IS NOT NULL") // In the first load.

	// With this lock held, it commits to Kafka and dies before it prunes.
	tx, err := r.outbox.Conn.Begin(t.Context())
	testenv.Must(t, err)
	_, err = tx.Exec(t.Context(), "SELECT FROM quadfeed.installation FOR UPDATE")
	testenv.Must(t, err)
	killWhen("EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock' AND query LIKE '%coalesce(pruned%')")
	testenv.Must(t, tx.Rollback(t.Context()))

	stop()
	if result := feedtest.Run(t, append(args, "--until-end")...); result.ExitCode != 0 {
		t.Fatal(result.Stderr)
	}
	r.check(mappingText)
}

func TestRefusals(t *testing.T) {
	r := newRig(t, 3, kafkatest.Fake(t).ListenAddrs()...)
	refused := func(cause string) {
		t.Helper()
		if err := r.drain(); err == nil || !strings.Contains(err.Error(), cause) {
			t.Fatalf("got %v, want an error with %q", err, cause)
		}
	}
	client, err := r.Kafka.Client()
	testenv.Must(t, err)
	defer client.Close()
	write := func(topic, value string) {
		_, err := kafka.Ensure(t.Context(), client, 0, kafka.Topic{Name: topic, Partitions: 2})
		testenv.Must(t, errors.Join(err, client.ProduceSync(t.Context(), &kgo.Record{Topic: topic, Key: []byte("state"), Value: []byte(value)}).FirstErr()))
	}
	write(r.Name.Marks(), "")
	refused("belongs to the stream's workers")
	r.rename()
	write(r.Name.Changesets(), "")
	refused("does not say that a relay wrote them")
	r.rename()
	write(r.Name.Relay(), `{"format": 2, "sent": "x"}`)
	refused("has format 2")

	r.rename()
	sound := r.Config
	r.Form = changeset.Full
	refused("the triggers write the net form")
	r.Form, r.Program = "", r.compile(strings.Replace(mappingText, "ex:n", "ex:m", 1))
	refused("another view")
	r.Config = sound
	testenv.Must(t, r.drain())

	r.rename()
	refused("serves feed " + string(sound.Name))
	r.TakeOver = true
	testenv.Must(t, r.drain())
	r.check(mappingText)

	r.db.Exec(t, "UPDATE quadfeed.installation SET pruned = pruned - 1")
	refused("after a restore")
	r.db.Exec(t, "UPDATE quadfeed.installation SET format = 2")
	refused("newer format")
	r.db.Exec(t, "UPDATE quadfeed.installation SET format = 1")
	testenv.Must(t, trigger.Drop(t.Context(), r.outbox.Conn))
	refused("run quadfeed triggers --install")
	r.install(r.Program)
	refused("the triggers were dropped")

	_, err = kadm.NewClient(client).UpdatePartitions(t.Context(), 3, r.Name.Changesets())
	testenv.Must(t, err)
	r.Partitions = 0
	refused("made with 2 partitions")
}
