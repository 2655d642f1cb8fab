package stream

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"github.com/twmb/franz-go/pkg/kversion"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/topology"
)

// itemFeed is a feed of one partition that has made its first load.
type itemFeed struct {
	*streamtest.Stream
	t               *testing.T
	capture, worker *feedtest.Task
	stateDir        string
}

func startItemFeed(t *testing.T, brokers ...string) *itemFeed {
	t.Parallel()
	f := &itemFeed{t: t, stateDir: t.TempDir(), Stream: streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping, Partitions: 1, Brokers: brokers})}
	f.capture = f.StartCapture(t, f.Feed.SourcePrefix)
	f.start()
	f.Check(t)
	return f
}

func (f *itemFeed) start()                   { f.worker = f.StartWorker(f.t, f.stateDir) }
func (f *itemFeed) topic(kind string) string { return string(f.Feed.Name) + "." + kind }
func (f *itemFeed) events() string           { return f.Feed.SourcePrefix + ".public.item" }

func (f *itemFeed) rename(id int, name string) {
	f.DB.Exec(f.t, "UPDATE item SET name = $2 WHERE id = $1", id, name)
}

// captured runs SQL, and returns once capture has confirmed it.
func (f *itemFeed) captured(sql string) {
	f.DB.Exec(f.t, sql)
	lsn, err := f.Primary.EmitMessage(f.t.Context())
	testenv.Must(f.t, err)
	testenv.Eventually(f.t, func() error {
		return f.DB.QueryRow("SELECT FROM pg_replication_slots WHERE slot_name = $1 AND confirmed_flush_lsn >= $2::text::pg_lsn", f.Feed.Slot, lsn.String()).Scan()
	})
}

func (f *itemFeed) sweep() {
	request := &kgo.Record{Topic: f.topic("inbox"), Value: control.Encode(control.SweepAll("the test asks"))}
	testenv.Must(f.t, client(f.t, f.Stream).ProduceSync(f.t.Context(), request).FirstErr())
}

func wantError(t *testing.T, err error, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if err == nil || !strings.Contains(err.Error(), text) {
			t.Errorf("got %v, want an error with %q", err, text)
		}
	}
}

func TestALeaderThatListsAnOldEnd(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"ledger", "control"} {
		t.Run(kind, func(t *testing.T) {
			cluster := kafkatest.Fake(t)
			f := startItemFeed(t, cluster.ListenAddrs()...)
			f.worker.Stop(t)
			goStale := kafkatest.ListStale(t, cluster, f.topic(kind))
			f.start()
			f.rename(1, "uno")
			f.sweep()
			f.Check(t)
			f.worker.Stop(t)

			goStale()
			f.rename(1, "eins")
			f.start()
			wantChange(t, f.Stream, itemQuad(1, "name", `"uno"`), itemQuad(1, "name", `"eins"`))
			wantSweeps(t, f.Stream, 2)
		})
	}
}

func TestLostTailsThatASweepMakesUpFor(t *testing.T) {
	t.Parallel()
	for kind, reason := range map[string]string{"marks": "has lost its last marks", "inbox": "has lost its last messages", "control": "why=first load", "events": "are gone before they were read"} {
		// Once new records have the lost offsets, only their epoch shows the loss.
		for _, refilled := range []bool{false, true} {
			if refilled && kind == "control" {
				continue
			}
			t.Run(fmt.Sprint(kind, " refilled ", refilled), func(t *testing.T) {
				broker := kafkatest.NewDurable(t)
				f := startItemFeed(t, broker.Addr)
				topic := f.topic(kind)
				if kind == "events" {
					topic = f.events()
				}
				f.worker.Stop(t)
				cutPower := broker.Flush(t, topic)
				f.start()
				f.rename(1, "uno")
				f.sweep()
				f.Check(t)
				f.worker.Stop(t)
				f.capture.Stop(t)
				before := ends(t, f.Stream, topic)
				cutPower()

				// Copies of an earlier record do no harm.
				last, _, err := f.Feed.Kafka.ReadLast(t.Context(), client(t, f.Stream), kafka.Partition{Topic: topic})
				testenv.Must(t, err)
				for refilled && ends(t, f.Stream, topic).Behind(before) > 0 {
					testenv.Must(t, client(t, f.Stream).ProduceSync(t.Context(), &kgo.Record{Topic: topic, Value: last.Value}).FirstErr())
				}
				// This change has no event, as if that had been lost too.
				f.DB.Exec(t, "DELETE FROM item WHERE id = 2")
				testenv.Eventually(t, func() error {
					return f.DB.QueryRow("SELECT FROM pg_replication_slot_advance($1, pg_current_wal_lsn())", f.Feed.Slot).Scan()
				})
				f.StartCapture(t, f.Feed.SourcePrefix)
				f.start()
				wantChange(t, f.Stream, itemQuad(2, "name", `"two"`), "")
				if sweeps := f.Log.Sweeps(); !strings.Contains(strings.Join(sweeps[2:], "\n"), reason) {
					t.Errorf("the sweeps are %q", sweeps)
				}
				f.rename(3, "tres")
				wantChange(t, f.Stream, itemQuad(3, "name", `"three"`), itemQuad(3, "name", `"tres"`))
			})
		}
	}
}

// No worker has seen these events, so only capture can tell.
func TestLostEventsThatWereNeverRead(t *testing.T) {
	broker := kafkatest.NewDurable(t)
	f := startItemFeed(t, broker.Addr)
	f.worker.Stop(t)
	cutPower := broker.Flush(t, f.events())
	f.captured("DELETE FROM item WHERE id = 1")
	cutPower()
	f.captured("DELETE FROM item WHERE id = 2")
	f.start()
	wantChange(t, f.Stream, itemQuad(1, "name", `"one"`)+itemQuad(2, "name", `"two"`), "")
}

func TestLostTailsThatStopTheFeed(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		lost       []string
		keepsCache bool
	}{
		"ledger":     {[]string{"ledger"}, false},
		"changesets": {[]string{"changesets"}, false},
		"both alike": {[]string{"ledger", "changesets"}, true},
	} {
		t.Run(name, func(t *testing.T) {
			broker := kafkatest.NewDurable(t)
			f := startItemFeed(t, broker.Addr)
			f.worker.Stop(t)
			var topics []string
			for _, kind := range c.lost {
				topics = append(topics, f.topic(kind))
			}
			cutPower := broker.Flush(t, topics...)
			f.start()
			f.rename(1, "uno")
			f.Check(t)
			f.worker.Stop(t)
			if cutPower(); !c.keepsCache {
				f.stateDir = t.TempDir()
			}
			for range 3 { // What a start writes must not hide the loss from the next.
				f.start()
				wantError(t, f.worker.Await(t), "has lost the last records of "+topics[0]+"[0]", "new --name")
			}
		})
	}
}

// A worker with no cache cannot see that both topics have gone back alike. The cache of another must not outlive that.
func TestACacheOfALostLedgerIsRebuilt(t *testing.T) {
	broker := kafkatest.NewDurable(t)
	f := startItemFeed(t, broker.Addr)
	f.worker.Stop(t)
	cutPower := broker.Flush(t, f.topic("ledger"), f.topic("changesets"))
	f.start()
	f.DB.Exec(t, "INSERT INTO item VALUES (4, 'lost')")
	f.Wait(t)
	f.worker.Stop(t)
	cutPower()
	f.DB.Exec(t, "DELETE FROM item WHERE id = 4")
	other := f.StartWorker(t, t.TempDir())
	for i := range 3 {
		f.rename(1, fmt.Sprint(i))
		f.Check(t)
	}
	other.Stop(t)
	f.start()
	f.DB.Exec(t, "INSERT INTO item VALUES (4, 'lost')")
	wantChange(t, f.Stream, "", itemQuad(4, "name", `"lost"`))
}

func TestExpiredOrRemadeChangesetsAreNoLoss(t *testing.T) {
	cluster := kafkatest.Fake(t)
	f := startItemFeed(t, cluster.ListenAddrs()...)
	for i, empty := range []func(){
		func() { expire(t, f.Stream, f.topic("changesets")) },
		func() { testenv.Must(t, cluster.DeleteTopic(f.topic("changesets"))) },
	} {
		f.worker.Stop(t)
		empty()
		f.start()
		before := ends(t, f.Stream, f.topic("changesets"))
		f.rename(1, fmt.Sprint(i))
		f.Wait(t)
		if before.Behind(ends(t, f.Stream, f.topic("changesets"))) == 0 {
			t.Error("nothing was published")
		}
	}
}

func TestASourceTopicThatIsMadeAnew(t *testing.T) {
	cluster := kafkatest.Fake(t)
	f := startItemFeed(t, cluster.ListenAddrs()...)
	f.worker.Stop(t)
	f.captured("DELETE FROM item WHERE id = 1")
	f.capture.Stop(t)
	testenv.Must(t, cluster.DeleteTopic(f.events()))
	f.StartCapture(t, f.Feed.SourcePrefix)
	f.captured("UPDATE item SET name = name")
	f.start()
	wantChange(t, f.Stream, itemQuad(1, "name", `"one"`), "")
	f.Log.Await(t, "topic "+f.events()+" was deleted")
}

func TestWaitSeesThroughAWrongPrefix(t *testing.T) {
	f := startItemFeed(t)
	feed, source := f.Where()
	source.Prefix = "mistaken"
	// Its own mistake does not matter, as the workers say which topics they read.
	for i := range 5 {
		f.rename(1, fmt.Sprint(i))
		testenv.Must(t, topology.Wait(t.Context(), topology.WaitOptions{Feed: feed, Source: source}))
		if fresh := f.Replay(t); len(fresh) != 1 {
			t.Fatalf("wait has returned, and the changesets are %v", fresh)
		}
	}
	f.worker.Stop(t)
	f.Configure = func(o *topology.WorkerOptions) { o.Source = source }
	f.start()
	wantError(t, topology.Wait(t.Context(), topology.WaitOptions{Feed: feed, Source: source}), "table public.item", "--source-prefix")
}

func TestADeadCaptureIsNamed(t *testing.T) {
	f := startItemFeed(t)
	feed, source := f.Where()
	trouble := func(source topology.Source) string {
		status, err := topology.ReadStatus(t.Context(), topology.StatusOptions{Feed: feed, Source: source})
		testenv.Must(t, err)
		return strings.Join(status.Trouble, "\n")
	}
	if got := trouble(source); got != "" {
		t.Errorf("a sound feed has trouble: %s", got)
	}
	f.capture.Stop(t)
	f.rename(1, "uno")
	const dead = "capture, which is not connected to slot"
	f.Log.Await(t, "waiting for "+dead)
	if got := trouble(source); !strings.Contains(got, dead) {
		t.Errorf("the trouble is %q", got)
	}
	o := topology.VerifyOptions{View: f.On(t, f.DB.StandbyURL), Feed: feed, Source: source}
	_, err := topology.Verify(t.Context(), o)
	wantError(t, err, dead)

	// Without the primary, its silence shows it.
	o.Source.Primary = ""
	testenv.Eventually(t, func() error {
		if got := trouble(o.Source); !strings.Contains(got, "no event or heartbeat since") {
			return fmt.Errorf("the trouble is %q", got)
		}
		return nil
	})
	_, err = topology.Verify(t.Context(), o)
	wantError(t, err, "no event or heartbeat since")
}

func TestTooFewReplicasAreNamed(t *testing.T) {
	cluster := kafkatest.Fake(t)
	f := startItemFeed(t, cluster.ListenAddrs()...)
	_, err := kadm.NewClient(client(t, f.Stream)).AlterTopicConfigs(t.Context(), []kadm.AlterConfig{{Name: "min.insync.replicas", Value: new("2")}}, f.topic("changesets"))
	testenv.Must(t, err)
	refusal := cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Topic: f.topic("changesets"), Err: kerr.NotEnoughReplicas, Count: -1})
	f.rename(1, "uno")
	f.Log.Await(t, "waiting for more in-sync replicas of "+f.topic("changesets")+"[0]: it has 1 of 1, and min.insync.replicas is 2")
	refusal.Remove()
	wantChange(t, f.Stream, itemQuad(1, "name", `"one"`), itemQuad(1, "name", `"uno"`))
}

// The broker is as managed services are: it lacks requests, refuses settings, and is slow to know a new topic.
func TestARestrictedService(t *testing.T) {
	versions := kversion.Stable()
	versions.SetMaxKeyVersion(kmsg.DescribeProducers.Int16(), -1)
	cluster := kafkatest.Fake(t, kfake.MaxVersions(versions), kfake.NumBrokers(3))
	cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.CreateTopics}, Err: kerr.PolicyViolation, Count: -1, When: func(r kmsg.Request) bool {
		return slices.ContainsFunc(r.(*kmsg.CreateTopicsRequest).Topics[0].Configs, func(c kmsg.CreateTopicsRequestTopicConfig) bool { return c.Name == "segment.bytes" })
	}})
	var created time.Time
	cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.CreateTopics}, Observe: true, Count: -1, When: func(kmsg.Request) bool { created = time.Now(); return false }},
		kfake.Fault{Keys: []kmsg.Key{kmsg.Metadata, kmsg.ListOffsets, kmsg.Produce, kmsg.DescribeConfigs}, Nodes: []int32{0, 1}, Err: kerr.UnknownTopicOrPartition, Count: -1,
			When: func(kmsg.Request) bool { return time.Since(created) < 700*time.Millisecond }})
	f := startItemFeed(t, cluster.ListenAddrs()...)
	f.rename(1, "uno")
	wantChange(t, f.Stream, itemQuad(1, "name", `"one"`), itemQuad(1, "name", `"uno"`))
	f.Log.Await(t, "the broker refuses a setting")
	for topic, want := range map[string]map[string]string{
		f.topic("ledger"): {"cleanup.policy": "compact", "delete.retention.ms": "86400000", "min.insync.replicas": "2"},
		f.events():        {"min.insync.replicas": "2"},
	} {
		for key, value := range want {
			if got := cluster.TopicInfo(topic).Configs[key]; got == nil || *got != value {
				t.Errorf("%s lacks %s=%s", topic, key, value)
			}
		}
	}
}
