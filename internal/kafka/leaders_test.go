package kafka_test

import (
	"log/slog"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
)

func TestABrokerThatIsCutOffIsNotBelieved(t *testing.T) {
	const topic = "t"
	cluster := kafkatest.Fake(t, kfake.NumBrokers(3), kfake.SeedTopics(1, topic))
	testenv.Must(t, cluster.MoveTopicPartition(topic, 0, 0))
	connect := func() *kgo.Client {
		client, err := kafka.Config{Brokers: cluster.ListenAddrs()[:1]}.Client()
		testenv.Must(t, err)
		t.Cleanup(client.Close)
		return client
	}
	old, err := (&kmsg.MetadataRequest{}).RequestWith(t.Context(), connect())
	testenv.Must(t, err)
	testenv.Must(t, cluster.MoveTopicPartition(topic, 0, 1))
	testenv.Must(t, connect().ProduceSync(t.Context(), &kgo.Record{Topic: topic}).FirstErr())
	cluster.Control(func(r kmsg.Request) (kmsg.Response, error, bool) {
		cluster.KeepControl()
		switch response := r.ResponseKind().(type) {
		case *kmsg.MetadataResponse:
			return old, nil, cluster.CurrentNode() == 0
		case *kmsg.ListOffsetsResponse:
			response.Topics = []kmsg.ListOffsetsResponseTopic{{Topic: topic, Partitions: []kmsg.ListOffsetsResponseTopicPartition{{Offset: 0}}}}
			return response, nil, cluster.CurrentNode() == 0
		}
		return nil, nil, false
	})
	if believed, err := kadm.NewClient(connect()).ListEndOffsets(t.Context(), topic); err != nil || believed[topic][0].Offset != 0 {
		t.Fatalf("the broker does not mislead a plain client: %v, %v", believed, err)
	}
	for range 10 {
		if ends, err := kafka.Ends(t.Context(), connect(), topic); err != nil || ends[topic][0] != 1 {
			t.Fatalf("got %v, %v", ends, err)
		}
	}
}

func TestRiskySettingsAreNamed(t *testing.T) {
	client, err := kafka.Config{Brokers: kafkatest.Fake(t, kfake.NumBrokers(3)).ListenAddrs()}.Client()
	testenv.Must(t, err)
	defer client.Close()
	for _, c := range []struct {
		replicas    int16
		least, want string
	}{{3, "2", ""}, {3, "1", "min.insync.replicas=1"}, {1, "1", "one replica"}, {2, "3", "may refuse every write"}} {
		topic, log := kafkatest.Name(), &strings.Builder{}
		_, err := kadm.NewClient(client).CreateTopic(t.Context(), 1, c.replicas, map[string]*string{"min.insync.replicas": &c.least}, topic)
		testenv.Must(t, err)
		kafka.WarnOfRisks(t.Context(), client, slog.New(slog.NewTextHandler(log, nil)), topic)
		if got := log.String(); !strings.Contains(got, c.want) || (got == "") != (c.want == "") {
			t.Errorf("%+v: the log is %q", c, got)
		}
	}
}
