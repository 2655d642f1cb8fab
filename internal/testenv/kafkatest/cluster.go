package kafkatest

import (
	"context"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// Cluster is three brokers and a controller. Topics have three replicas, of which two must be in sync.
type Cluster struct {
	// Brokers have the node IDs 0, 1 and 2.
	Brokers []*Broker

	cutOff    [3]atomic.Bool
	intercept atomic.Pointer[func(Request) bool]
}

var clusterDefaults = map[string]string{
	"listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,REPLICAS:PLAINTEXT",
	"inter.broker.listener.name":     "REPLICAS",

	"default.replication.factor":               "3",
	"min.insync.replicas":                      "2",
	"offsets.topic.replication.factor":         "3",
	"offsets.topic.num.partitions":             "3",
	"transaction.state.log.replication.factor": "3",
	"transaction.state.log.min.isr":            "2",
	"transaction.state.log.num.partitions":     "3",

	"broker.session.timeout.ms":               "4000",
	"replica.lag.time.max.ms":                 "6000",
	"leader.imbalance.check.interval.seconds": "5",
}

// NewCluster starts a cluster of the test's own. It has no secure listeners.
func NewCluster(t testing.TB, options Options) *Cluster {
	t.Helper()
	c, java, addrs := &Cluster{}, options.kafka(t), testenv.FreeAddrs(t, 11)
	shared := map[string]string{"controller.quorum.voters": "9@" + addrs[0]}
	gate(t, addrs[0], addrs[1], func(r Request) bool {
		// A broker's clients are named after its node.
		node, err := strconv.Atoi(strings.TrimPrefix(r.ClientID, "raft-client-"))
		return err != nil || node >= len(c.cutOff) || !c.cutOff[node].Load()
	})
	controller := testenv.NewProcess(t, testenv.AfterTest(t), java.Command("kafka.Kafka", "server.properties"), func(ctx context.Context) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", addrs[1])
		if err != nil {
			return err
		}
		return conn.Close()
	})
	format(t, java, controller, nil, clusterDefaults, shared, map[string]string{"node.id": "9", "process.roles": "controller", "listeners": "CONTROLLER://" + addrs[1]}, options.Properties)
	controller.Start(t)
	for node := range len(c.cutOff) {
		front, behind, replicas := addrs[2+3*node], addrs[3+3*node], addrs[4+3*node]
		gate(t, front, behind, func(r Request) bool {
			admit := c.intercept.Load()
			return admit == nil || *admit == nil || (*admit)(r)
		})
		b := &Broker{Addr: front}
		b.Process = testenv.NewProcess(t, testenv.AfterTest(t), java.Command("kafka.Kafka", "server.properties"), b.ready)
		format(t, java, b.Process, nil, clusterDefaults, shared, map[string]string{"node.id": strconv.Itoa(node), "process.roles": "broker",
			"listeners":            "PLAINTEXT://" + behind + ",REPLICAS://" + replicas,
			"advertised.listeners": "PLAINTEXT://" + front + ",REPLICAS://" + replicas,
		}, options.Properties)
		b.Start(t)
		c.Brokers = append(c.Brokers, b)
	}
	return c
}

// Addrs returns the brokers' addresses.
func (c *Cluster) Addrs() (addrs []string) {
	for _, b := range c.Brokers {
		addrs = append(addrs, b.Addr)
	}
	return addrs
}

// CutOff keeps a broker from the controller until mend is called. It still answers clients and the other brokers.
// It returns once another broker knows that this one is fenced.
func (c *Cluster) CutOff(t testing.TB, node int) (mend func()) {
	t.Helper()
	c.cutOff[node].Store(true)
	c.await(t, (node+1)%len(c.Brokers), func(m kadm.Metadata) bool { return !slices.Contains(m.Brokers.NodeIDs(), int32(node)) })
	return func() { c.cutOff[node].Store(false) }
}

// AwaitInSync waits until each broker knows of three brokers, and of every replica being in sync.
func (c *Cluster) AwaitInSync(t testing.TB) {
	t.Helper()
	for node := range c.Brokers {
		c.await(t, node, func(m kadm.Metadata) bool {
			whole := len(m.Brokers) == len(c.Brokers)
			m.Topics.EachPartition(func(p kadm.PartitionDetail) { whole = whole && len(p.ISR) == len(p.Replicas) })
			return whole
		})
	}
}

func (c *Cluster) await(t testing.TB, node int, done func(kadm.Metadata) bool) {
	t.Helper()
	testenv.Eventually(t, func() error {
		// A client's first request goes to its seed.
		client, err := kgo.NewClient(kgo.SeedBrokers(c.Brokers[node].Addr), kgo.RequestRetries(0))
		testenv.Must(t, err)
		defer client.Close()
		metadata, err := kadm.NewClient(client).Metadata(t.Context())
		if err == nil && !done(metadata) {
			err = fmt.Errorf("broker %d knows of brokers %v, and of the topics %v", node, metadata.Brokers.NodeIDs(), metadata.Topics)
		}
		return err
	})
}

// Intercept shows each request of a client to admit, which may hold it up, or refuse it and so close its connection. nil ends that.
func (c *Cluster) Intercept(admit func(Request) bool) { c.intercept.Store(&admit) }
