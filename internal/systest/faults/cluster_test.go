//go:build linux

package faults

import (
	"bytes"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
)

var kafkaVersion = flag.String("cluster", "", "run the faults of three brokers, on this `version` of Kafka, such as 3.9.1")

// clusterFaults take the place of those of a single broker.
func (s *storm) clusterFaults() (faults []fault) {
	for node, b := range s.cluster.Brokers {
		faults = append(faults, fault{fmt.Sprintf("cluster: kill -9 of broker %d", node), 1, func() {
			b.Kill(s.t)
			s.awaitProgress()
			b.Start(s.t)
			s.cluster.AwaitInSync(s.t)
		}})
	}
	return append(faults,
		fault{"cluster: broker restarted", 1, func() { s.cluster.Brokers[s.IntN(3)].Restart(s.t); s.cluster.AwaitInSync(s.t) }},
		fault{"cluster: broker cut off from the controller", 3, s.cutOffBroker},
		fault{"cluster: too few in-sync replicas", 1, s.starveReplicas},
		fault{"cluster: crash while a hanging transaction is ended", 3, s.tearTransaction},
	)
}

func (s *storm) admin() *kadm.Client {
	client, err := s.kafka().Client()
	testenv.Must(s.t, err)
	return kadm.NewClient(client)
}

// cutOffBroker restarts workers while an old leader of the ledger still answers.
func (s *storm) cutOffBroker() {
	admin, ledger := s.admin(), kafka.FeedName(s.name).Ledger()
	defer admin.Close()
	topics, err := admin.ListTopics(s.t.Context(), ledger)
	testenv.Must(s.t, err)
	mend := s.cluster.CutOff(s.t, max(0, int(topics[ledger].Partitions[s.Int32N(stormPartitions)].Leader)))
	for range 4 {
		s.awaitProgress()
		s.restart(s.worker(), func(*process) {})
	}
	s.awaitProgress()
	s.judge()
	mend()
	s.cluster.AwaitInSync(s.t)
}

// starveReplicas stops two brokers, and expects a worker to say what is wrong.
func (s *storm) starveReplicas() {
	var logged []int
	for _, w := range s.workers {
		w.awaitLog("worker started")
		logged = append(logged, len(w.Log()))
	}
	spared := s.IntN(3)
	stopped := slices.Delete(slices.Clone(s.cluster.Brokers), spared, spared+1)
	for _, b := range stopped {
		b.Kill(s.t)
	}
	for i, w := range s.workers {
		testenv.Eventually(s.t, func() error {
			if log := w.Log()[logged[i]:]; !strings.Contains(log, "it has 1 of 3, and min.insync.replicas is 2") {
				return fmt.Errorf("the log does not name the cause:\n%s", log)
			}
			return nil
		})
	}
	for _, b := range stopped {
		b.Start(s.t)
	}
	s.cluster.AwaitInSync(s.t)
}

// tearTransaction leaves what such a crash does: a renderer's transaction that is committed in one
// partition, and that the next holder of its lock aborts in the other.
func (s *storm) tearTransaction() {
	name, number := kafka.FeedName(s.name), s.Int32N(stormPartitions)
	admin := s.admin()
	defer admin.Close()
	held, pass, over := make(chan struct{}), make(chan struct{}), make(chan struct{})
	s.cluster.Intercept(func(r kafkatest.Request) bool {
		if r.Key != kmsg.EndTxn || !bytes.Contains(r.Rest, fmt.Appendf(nil, "%s.render.%d", name, number)) {
			return true
		}
		select {
		case held <- struct{}{}:
		case <-over:
			return false
		}
		select {
		case <-pass:
			return true
		case <-over:
			return false
		}
	})
	var open []kadm.DescribedProducer
	for len(open) < 2 {
		select {
		case <-held:
		case <-time.After(testenv.Patience):
			s.t.Fatal("the partition commits nothing")
		}
		described, _ := admin.DescribeProducers(s.t.Context(), kadm.TopicsSet{name.Ledger(): {number: {}}, name.Changesets(): {number: {}}}) // The next transaction will do.
		if open = slices.DeleteFunc(described.SortedProducers(), func(p kadm.DescribedProducer) bool { return p.CurrentTxnStartOffset < 0 }); len(open) < 2 {
			pass <- struct{}{}
		}
	}
	for _, w := range s.workers {
		w.Kill()
	}
	close(over)
	s.cluster.Intercept(nil)
	p := open[s.IntN(2)]
	written, err := admin.WriteTxnMarkers(s.t.Context(), kadm.TxnMarkers{ProducerID: p.ProducerID, ProducerEpoch: p.ProducerEpoch, CoordinatorEpoch: p.CoordinatorEpoch,
		Commit: true, Topics: kadm.TopicsSet{p.Topic: {number: {}}}})
	testenv.Must(s.t, err)
	written.EachPartition(func(r kadm.TxnMarkersPartitionResponse) { testenv.Must(s.t, r.Err) })
	for _, w := range s.workers {
		w.start()
	}
	s.judge()
}

// promote fails over to a standby that lacks the last changes, and follows the steps in docs/operations.md.
func (s *storm) promote() {
	ctx, promoted := s.t.Context(), s.standbys[0]
	testenv.Must(s.t, promoted.Stop(ctx))
	time.Sleep(300*time.Millisecond + s.upTo(700))
	s.stopLoad()
	s.db.Primary.Crash()
	s.standbys[1].Crash()
	testenv.Must(s.t, promoted.Start(ctx))
	testenv.Must(s.t, promoted.Promote(ctx))
	db := *s.db
	db.Primary, db.PrimaryURL, s.db = promoted, promoted.URL(db.Name), &db
	s.standbys = []*pgserver.Server{s.newStandby(promoted), s.newStandby(promoted)}
	db.Standby, db.StandbyURL = s.standbys[0], s.standbys[0].URL(db.Name)
	s.startLoad()

	s.connect.Delete(s.t, s.connector())
	s.promotions++ // A connector of a new name has no offsets.
	s.registerDebezium()
	for _, w := range s.workers {
		w.Kill()
	}
	s.workers = nil
	s.addWorker()
	s.addWorker()
	s.judge()
}

func skipWithoutCluster(t *testing.T) {
	if *kafkaVersion == "" {
		t.Skip("it runs only with -cluster; see scripts/faults.sh")
	}
}

func ofCluster(f fault) bool { return strings.HasPrefix(f.name, "cluster: ") }

func TestFaultsOfAClusterWithCapture(t *testing.T) {
	t.Parallel()
	skipWithoutCluster(t)
	s := newClusterStorm(t, *faultSeed+2)
	s.capture = s.start("capture", "--source-partitions", "2")
	s.run(ofCluster, *faultCount)
}

func TestFaultsOfAClusterWithDebezium(t *testing.T) {
	t.Parallel()
	skipWithoutCluster(t)
	s := newClusterStorm(t, *faultSeed+3)
	s.startDebezium()
	s.run(func(f fault) bool { return f.name == promotion }, *faultCount)
}

func newClusterStorm(t *testing.T, seed uint64) *storm {
	cluster := kafkatest.NewCluster(t, kafkatest.Options{Version: *kafkaVersion})
	s := newStormOn(t, seed, cluster.Brokers...)
	s.cluster = cluster
	return s
}
