package kafkatest

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/scratch"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

// Durable is a fake broker that keeps its data on disk, and so can lose some of it.
type Durable struct {
	*kfake.Cluster
	Addr string

	dir  string
	port int
}

// NewDurable starts a broker of the test's own.
func NewDurable(t testing.TB) *Durable {
	t.Helper()
	ports, err := scratch.FreePorts(1)
	testenv.Must(t, err)
	d := &Durable{dir: t.TempDir(), port: ports[0]}
	d.start(t)
	d.Addr = d.ListenAddrs()[0]
	t.Cleanup(func() { d.Close() })
	return d
}

func (d *Durable) start(t testing.TB) {
	var err error
	d.Cluster, err = kfake.NewCluster(kfake.Ports(d.port), kfake.DataDir(d.dir))
	testenv.Must(t, err)
}

// Flush marks what the first partitions of some topics hold now as safe on disk. cutPower takes them back to that.
// Both restart the broker.
func (d *Durable) Flush(t testing.TB, topics ...string) (cutPower func()) {
	t.Helper()
	saved := t.TempDir()
	replace := func(to, from string) {
		epochs := map[string]int32{}
		for _, topic := range topics {
			epochs[topic] = d.PartitionInfo(topic, 0).Epoch
		}
		d.Close()
		for _, topic := range topics {
			partition := filepath.Join("partitions", topic+"-0")
			testenv.Must(t, os.RemoveAll(filepath.Join(to, partition)))
			testenv.Must(t, os.CopyFS(filepath.Join(to, partition), os.DirFS(filepath.Join(from, partition))))
		}
		d.start(t)
		// A real broker comes back as the leader of a new epoch.
		for topic, epoch := range epochs {
			for d.PartitionInfo(topic, 0).Epoch <= epoch {
				testenv.Must(t, d.MoveTopicPartition(topic, 0, 0))
			}
		}
	}
	replace(saved, d.dir)
	return func() { replace(d.dir, saved) }
}

// ListStale makes a cluster list the ends that its topics have now, as a leader does that is cut off from the controller.
// That begins when the result is called, holds for questions about one topic, and lasts until a client writes to that.
func ListStale(t testing.TB, cluster *kfake.Cluster, topic string) (begin func()) {
	t.Helper()
	client, err := kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...))
	testenv.Must(t, err)
	defer client.Close()
	ends, err := kadm.NewClient(client).ListEndOffsets(t.Context())
	testenv.Must(t, err)
	return func() {
		writes := cluster.Fault(kfake.Fault{Keys: []kmsg.Key{kmsg.Produce}, Topic: topic, Observe: true, Count: -1})
		cluster.ControlKey(kmsg.ListOffsets.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
			cluster.KeepControl()
			request, response := r.(*kmsg.ListOffsetsRequest), r.ResponseKind().(*kmsg.ListOffsetsResponse)
			stale := false
			for _, asked := range request.Topics {
				answer := kmsg.ListOffsetsResponseTopic{Topic: asked.Topic}
				for _, p := range asked.Partitions {
					stale = stale || asked.Topic == topic && p.Timestamp == -1
					answer.Partitions = append(answer.Partitions, kmsg.ListOffsetsResponseTopicPartition{Partition: p.Partition, Offset: ends[asked.Topic][p.Partition].Offset})
				}
				response.Topics = append(response.Topics, answer)
			}
			return response, nil, stale && writes.Hits() == 0
		})
	}
}
