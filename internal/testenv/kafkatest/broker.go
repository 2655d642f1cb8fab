// Package kafkatest gives a test Kafka: an in-process fake, the real broker,
// and Kafka Connect with Debezium. All listen on loopback.
package kafkatest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/jvm"
)

const (
	kafkaVersion = "4.4.0"
	logger       = "org.slf4j:slf4j-simple:1.7.36"
	clusterID    = "cXVhZGZlZWQtdGVzdHMtMQ"
)

// Main is testenv.Main: it ends every shared server, PostgreSQL's too.
func Main(m *testing.M) int { return testenv.Main(m) }

// Fake returns an in-process cluster, of one broker unless opts say otherwise.
func Fake(t testing.TB, opts ...kfake.Opt) *kfake.Cluster {
	t.Helper()
	cluster, err := kfake.NewCluster(append([]kfake.Opt{kfake.NumBrokers(1)}, opts...)...)
	testenv.Must(t, err)
	t.Cleanup(cluster.Close)
	return cluster
}

// Options describe a broker, or a Connect worker.
type Options struct {
	Properties map[string]string // override the defaults
	JVMFlags   []string          // replace jvm.QuickFlags
	Secure     bool              // a broker gets the listeners of Security too
	PluginDirs []string          // a worker loads each as a plugin; see jvm.Jars
	Version    string            // of a broker, if it is not the usual one
}

// kafka prepares the broker's JVM.
func (o Options) kafka(t testing.TB, moreFlags ...string) jvm.Program {
	t.Helper()
	if o.JVMFlags == nil {
		o.JVMFlags = jvm.QuickFlags
	}
	return jvm.New(t, slices.Concat(o.JVMFlags, moreFlags), jvm.Jars(t, logger, "org.apache.kafka:kafka_2.13:"+cmp.Or(o.Version, kafkaVersion)))
}

// Broker is Apache Kafka as a single KRaft node, or one broker of a Cluster.
type Broker struct {
	Addr     string    // the plaintext listener
	Security *Security // nil unless Options.Secure

	*testenv.Process
}

var sharedBroker struct {
	sync.Mutex
	*Broker
}

// Real returns the broker that the process's tests share, so each needs topic,
// group and transaction names of its own. See Name.
func Real(t testing.TB) *Broker {
	t.Helper()
	sharedBroker.Lock()
	defer sharedBroker.Unlock()
	if sharedBroker.Broker == nil {
		sharedBroker.Broker = startBroker(t, Options{}, testenv.AtExit)
	}
	return sharedBroker.Broker
}

var names atomic.Int64

// Name returns a name that is new in this process and a prefix of no other.
func Name() string { return fmt.Sprintf("t%05d", names.Add(1)) }

// NewBroker starts a broker of the test's own.
func NewBroker(t testing.TB, options Options) *Broker {
	t.Helper()
	return startBroker(t, options, testenv.AfterTest(t))
}

var brokerDefaults = map[string]string{
	"node.id":                        "1",
	"process.roles":                  "broker,controller",
	"controller.listener.names":      "CONTROLLER",
	"inter.broker.listener.name":     "PLAINTEXT",
	"listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT,TLS:SSL,MTLS:SSL,SASL:SASL_PLAINTEXT,SASLTLS:SASL_SSL",
	"log.dirs":                       "data",

	"offsets.topic.replication.factor":         "1",
	"offsets.topic.num.partitions":             "1",
	"transaction.state.log.replication.factor": "1",
	"transaction.state.log.min.isr":            "1",
	"transaction.state.log.num.partitions":     "1",
	"log.cleaner.dedupe.buffer.size":           "16777216",

	// Tests should not wait out production's timeouts.
	"group.initial.rebalance.delay.ms": "0",
	"group.min.session.timeout.ms":     "500",
	"broker.heartbeat.interval.ms":     "250",
	"log.cleaner.backoff.ms":           "1000",

	"transaction.abort.timed.out.transaction.cleanup.interval.ms": "1000",
}

func startBroker(t testing.TB, options Options, cleanup func(func() error)) *Broker {
	t.Helper()
	addrs := testenv.FreeAddrs(t, 6)
	b := &Broker{Addr: addrs[0]}
	advertised := "PLAINTEXT://" + b.Addr
	var flags, formatArgs []string
	var security map[string]string
	if options.Secure {
		b.Security = newSecurity(t, addrs[2:])
		advertised += b.Security.listeners()
		flags, formatArgs, security = []string{b.Security.Issuer.jvmFlag()}, b.Security.formatArgs(), b.Security.properties()
	}
	java := options.kafka(t, flags...)
	b.Process = testenv.NewProcess(t, cleanup, java.Command("kafka.Kafka", "server.properties"), b.ready)
	format(t, java, b.Process, formatArgs, security, map[string]string{
		"listeners":                advertised + ",CONTROLLER://" + addrs[1],
		"advertised.listeners":     advertised,
		"controller.quorum.voters": "1@" + addrs[1],
	}, options.Properties)
	b.Start(t)
	return b
}

// format writes a node's settings and prepares its storage. Later properties override earlier ones.
func format(t testing.TB, java jvm.Program, node *testenv.Process, args []string, properties ...map[string]string) {
	t.Helper()
	jvm.WriteProperties(t, node.Dir.Join("server.properties"), append([]map[string]string{brokerDefaults}, properties...)...)
	tool := []string{"kafka.tools.StorageTool", "format", "--cluster-id", clusterID, "--config", "server.properties"}
	testenv.Must(t, node.Dir.Run(context.Background(), java.Command(append(tool, args...)...)))
}

func (b *Broker) ready(ctx context.Context) error {
	client, err := kgo.NewClient(kgo.SeedBrokers(b.Addr), kgo.RequestRetries(0))
	if err != nil {
		return err
	}
	defer client.Close()
	brokers, err := kadm.NewClient(client).ListBrokers(ctx)
	if err == nil && len(brokers) == 0 {
		return errors.New("the broker is still fenced")
	}
	return err
}
