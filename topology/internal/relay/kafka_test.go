package relay

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
)

func (r *rig) cuts() (points []cut.Point) {
	r.t.Helper()
	client, err := r.Kafka.Client()
	testenv.Must(r.t, err)
	defer client.Close()
	ends, err := kafka.Ends(r.t.Context(), client, r.Name.Cuts())
	testenv.Must(r.t, err)
	testenv.Must(r.t, r.Kafka.Read(r.t.Context(), r.Name.Cuts(), 0, 0, ends[r.Name.Cuts()][0], func(records []*kgo.Record, _ int64) error {
		for _, record := range records {
			points = append(points, cut.Point{})
			testenv.Must(r.t, json.Unmarshal(record.Value, &points[len(points)-1]))
		}
		return nil
	}))
	return points
}

// The load and each update take more than a batch, so batches end within transactions.
func TestCutsAreStatesThatTheDatabaseHad(t *testing.T) {
	r := newRig(t, 5200, kafkatest.Fake(t).ListenAddrs()...)
	db := feedtest.Open(t, r.Database)
	var states []feedtest.Graph
	for _, transactions := range [][]string{
		{"SELECT"},
		{"UPDATE t SET n = 1", "UPDATE t SET n = 2 WHERE id < 3; UPDATE t SET n = 3", "DELETE FROM t WHERE id > 10"},
		{}, // A start with nothing to send makes no cut.
	} {
		for _, sql := range transactions {
			r.db.Exec(t, sql)
			states = append(states, feedtest.Materialize(t, db, mappingText, rule.Options{}))
		}
		testenv.Must(t, r.drain())
	}
	points := r.cuts()
	if len(points) != len(states) {
		t.Fatalf("%d transactions have the cuts %+v", len(states), points)
	}
	topic, from := follow.Topic{Name: r.Name.Changesets(), Kafka: r.Kafka.Options()}, follow.Offsets{0: 0, 1: 0}
	for i, point := range points {
		testenv.Must(t, topic.Read(t.Context(), from, point.Offsets, func(record follow.Record) error { return r.Apply(record.Changeset) }))
		if from = point.Offsets; r.Graph.Diff(states[i]) != "" || point.Cut != int64(i+1) || point.LSN == "0/0" || point.TimeMS == 0 {
			t.Fatalf("cut %+v:\n%s", point, r.Graph.Diff(states[i]))
		}
	}
}

func TestAUserWhoMayNotWriteCuts(t *testing.T) {
	for _, refused := range []kmsg.Key{kmsg.Metadata, kmsg.CreateTopics, kmsg.Produce} {
		cluster := kafkatest.Fake(t)
		r := newRig(t, 3, cluster.ListenAddrs()...)
		cluster.Fault(kfake.Fault{Keys: []kmsg.Key{refused}, Topic: r.Name.Cuts(), Err: kerr.TopicAuthorizationFailed, Count: -1})
		testenv.Must(t, r.drain())
		r.check(mappingText)
		r.log.Await(t, "makes no cuts")
	}
}

func TestALeaderThatListsAnOldEnd(t *testing.T) {
	cluster := kafkatest.Fake(t)
	r := newRig(t, 3, cluster.ListenAddrs()...)
	testenv.Must(t, r.drain())
	goStale := kafkatest.ListStale(t, cluster, r.Name.Relay())
	for _, before := range []func(){func() {}, goStale} {
		before()
		r.db.Exec(t, "UPDATE t SET n = n + 1")
		testenv.Must(t, r.drain())
	}
	r.check(mappingText)
}

func TestLostChangesetsStopTheRelay(t *testing.T) {
	broker := kafkatest.NewDurable(t)
	r := newRig(t, 20, broker.Addr)
	testenv.Must(t, r.drain())
	cutPower := broker.Flush(t, r.Name.Changesets())
	r.db.Exec(t, "UPDATE t SET n = n + 1")
	testenv.Must(t, r.drain())
	cutPower()
	if err := r.drain(); err == nil || !strings.Contains(err.Error(), "has lost the last records of "+r.Name.Changesets()) {
		t.Errorf("got %v", err)
	}
}
