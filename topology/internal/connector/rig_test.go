package connector_test

import (
	"context"
	"maps"
	"os"
	"regexp"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/jvm"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/registrytest"
	"github.com/quadfeed/quadfeed/topology/internal/connector"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// rig is the real Kafka and Kafka Connect that the subtests of TestDebezium share.
type rig struct {
	broker   *kafkatest.Broker
	connect  *kafkatest.Connect
	registry *registrytest.Registry
}

func TestDebezium(t *testing.T) {
	r := rig{broker: kafkatest.Real(t), registry: registrytest.New(t)}
	// The worker inherits it. Every test database has the same password.
	t.Setenv(connector.PasswordVariable, pgtest.New(t).Primary.Password)
	r.connect = kafkatest.StartConnect(t, r.broker, kafkatest.Options{
		PluginDirs: []string{registrytest.ConverterDir(t)},
		Properties: map[string]string{
			"config.providers":           "env",
			"config.providers.env.class": "org.apache.kafka.common.config.provider.EnvVarConfigProvider",
			"producer.buffer.memory":     "4194304",
		},
		// A zone other than UTC shows any conversion that depends on it.
		JVMFlags: append([]string{"-Duser.timezone=America/St_Johns"}, jvm.QuickFlags...),
	})
	t.Run("values", r.testValues)
	t.Run("changes", r.testChanges)
	t.Run("config", r.testConfig)
}

// register starts a connector with Debezium's defaults but for these settings, and returns its prefix.
func (r rig) register(t *testing.T, db *pgtest.DB, settings ...map[string]string) string {
	t.Helper()
	prefix := kafkatest.Name()
	config := kafkatest.DebeziumConfig(db, prefix)
	config["poll.interval.ms"] = "50"
	for _, s := range settings {
		maps.Copy(config, s)
	}
	r.connect.Register(t, prefix, config)
	t.Cleanup(func() { r.connect.Delete(t, prefix) })
	return prefix
}

// read returns the messages on a prefix's topics, once enough says that they are all there.
func (r rig) read(t *testing.T, prefix string, enough func([]debezium.Message) bool) []debezium.Message {
	t.Helper()
	client, err := kgo.NewClient(kgo.SeedBrokers(r.broker.Addr), kgo.ConsumeRegex(),
		kgo.ConsumeTopics(`(^|\.)`+regexp.QuoteMeta(prefix)+`($|\.)`), kgo.FetchMaxWait(100*time.Millisecond),
		kgo.MetadataMinAge(100*time.Millisecond), kgo.MetadataMaxAge(200*time.Millisecond))
	testenv.Must(t, err)
	defer client.Close()
	var messages []debezium.Message
	for deadline := time.Now().Add(testenv.Patience); !enough(messages); {
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		records := client.PollFetches(ctx).Records()
		cancel()
		for _, record := range records {
			m := debezium.Message{Topic: record.Topic, Value: record.Value}
			for _, h := range record.Headers {
				m.Headers = append(m.Headers, debezium.Header{Key: h.Key, Value: h.Value})
			}
			messages = append(messages, m)
		}
		if len(records) == 0 {
			r.requireHealthy(t, prefix)
		}
		if time.Now().After(deadline) {
			t.Fatalf("only %d messages came for %s", len(messages), prefix)
		}
	}
	return messages
}

func (r rig) requireHealthy(t *testing.T, name string) {
	t.Helper()
	var status struct{ Tasks []struct{ Trace string } }
	// The built-in capture has no status.
	if r.connect.Call(t.Context(), "GET", "/connectors/"+name+"/status", nil, &status) != nil {
		return
	}
	for _, task := range status.Tasks {
		if task.Trace != "" {
			t.Fatalf("connector %s failed: %s", name, task.Trace)
		}
	}
}

func relation(t *testing.T, db *pgtest.DB, name string) *schema.Relation {
	t.Helper()
	primary, err := replica.Open(t.Context(), db.PrimaryURL, 1)
	testenv.Must(t, err)
	defer primary.Close()
	var anyPublication replica.Publications
	found, err := primary.Catalog(t.Context(), anyPublication).Relation(schema.Name{Schema: "public", Name: name})
	testenv.Must(t, err)
	return found
}
