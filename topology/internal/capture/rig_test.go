package capture_test

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/topology/internal/capture"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// rig is a database, a broker and the configuration that joins them.
type rig struct {
	t      testing.TB
	db     *pgtest.DB
	config capture.Config
	log    logBuffer
	// read is how far events has got in each partition.
	read map[string]map[int32]int64
}

type logBuffer struct {
	mu   sync.Mutex
	text strings.Builder
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.Write(p)
}

func (b *logBuffer) String() string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.text.String()
}

func newRig(t testing.TB, db *pgtest.DB, brokers []string, ddl string, tables ...string) *rig {
	db.Exec(t, ddl)
	name := kafkatest.Name()
	r := &rig{t: t, db: db, read: map[string]map[int32]int64{}}
	r.config = capture.Config{
		PrimaryURL: db.PrimaryURL, Kafka: []kgo.Opt{kgo.SeedBrokers(brokers...)}, Partitions: 1,
		Prefix: name, Slot: name, Publication: name, Log: slog.New(slog.NewTextHandler(&r.log, nil)),
	}
	for _, table := range tables {
		r.config.Tables = append(r.config.Tables, r.relation(table))
	}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(r.log.String())
		}
	})
	return r
}

// quickRig has the shared primary and an in-process broker.
func quickRig(t *testing.T, ddl string, tables ...string) *rig {
	return newRig(t, pgtest.New(t), kafkatest.Fake(t).ListenAddrs(), ddl, tables...)
}

func (r *rig) relation(name string) *schema.Relation {
	primary, err := replica.Open(r.t.Context(), r.db.PrimaryURL, 1)
	testenv.Must(r.t, err)
	defer primary.Close()
	found, err := primary.Catalog(r.t.Context(), replica.Publications{}).Relation(schema.Name{Schema: "public", Name: name})
	testenv.Must(r.t, err)
	return found
}

// start runs a capture until the test ends or stop is called.
func (r *rig) start() (stop func()) {
	r.t.Helper()
	c, err := capture.Start(r.t.Context(), r.config)
	testenv.Must(r.t, err)
	done := make(chan error, 1)
	go func() { done <- c.Run(context.Background()) }()
	stop = sync.OnceFunc(func() { testenv.Must(r.t, errors.Join(c.Close(), <-done)) })
	r.t.Cleanup(stop)
	return stop
}

func (r *rig) emit() (lsn string) {
	testenv.Must(r.t, r.db.QueryRow(`SELECT pg_logical_emit_message(true, 'quadfeed', '')::text`).Scan(&lsn))
	return lsn
}

func (r *rig) holds(condition string, args ...any) (holds bool) {
	r.t.Helper()
	testenv.Must(r.t, r.db.QueryRow("SELECT "+condition, args...).Scan(&holds))
	return holds
}

func (r *rig) confirmed(lsn string) bool {
	return r.holds(`EXISTS (SELECT FROM pg_replication_slots WHERE slot_name = $1 AND confirmed_flush_lsn > $2::text::pg_lsn)`, r.config.Slot, lsn)
}

func (r *rig) waitUntil(what string, holds func() bool) {
	r.t.Helper()
	testenv.Eventually(r.t, func() error {
		if !holds() {
			return errors.New("still waiting until " + what)
		}
		return nil
	})
}

func (r *rig) waitForLog(text string) {
	r.t.Helper()
	r.waitUntil("the log says "+text, func() bool { return strings.Contains(r.log.String(), text) })
}

func (r *rig) barrier() {
	r.t.Helper()
	lsn := r.emit()
	r.waitUntil("the slot is confirmed", func() bool { return r.confirmed(lsn) })
}

func (r *rig) ends() kadm.ListedOffsets {
	client, err := kgo.NewClient(r.config.Kafka...)
	testenv.Must(r.t, err)
	defer client.Close()
	ends, err := kadm.NewClient(client).ListEndOffsets(r.t.Context())
	testenv.Must(r.t, err)
	for topic := range ends {
		if !strings.HasPrefix(topic, r.config.Prefix+".") {
			delete(ends, topic)
		}
	}
	return ends
}

// events returns the events that are in Kafka now and were not returned before, by table.
func (r *rig) events() []debezium.Event {
	r.t.Helper()
	var left int64
	from := map[string]map[int32]kgo.Offset{}
	r.ends().Each(func(end kadm.ListedOffset) {
		testenv.Must(r.t, end.Err)
		if r.read[end.Topic] == nil {
			r.read[end.Topic] = map[int32]int64{}
		}
		if from[end.Topic] == nil {
			from[end.Topic] = map[int32]kgo.Offset{}
		}
		from[end.Topic][end.Partition] = kgo.NewOffset().At(r.read[end.Topic][end.Partition])
		left += end.Offset - r.read[end.Topic][end.Partition]
		r.read[end.Topic][end.Partition] = end.Offset
	})
	client, err := kgo.NewClient(append(slices.Clone(r.config.Kafka), kgo.ConsumePartitions(from), kgo.FetchMaxWait(50*time.Millisecond))...)
	testenv.Must(r.t, err)
	defer client.Close()
	ctx, cancel := context.WithTimeout(r.t.Context(), testenv.Patience)
	defer cancel()
	decoder := debezium.NewDecoder(debezium.Options{})
	var events []debezium.Event
	for left > 0 {
		fetches := client.PollFetches(ctx)
		testenv.Must(r.t, fetches.Err())
		for _, record := range fetches.Records() {
			event, err := decoder.Decode(ctx, debezium.Message{Topic: record.Topic, Value: record.Value})
			testenv.Must(r.t, err)
			if want := capture.Topic(r.config.Prefix, event.Table); record.Topic != want {
				r.t.Errorf("an event for %s is on %s", want, record.Topic)
			}
			events, left = append(events, event), left-1
		}
	}
	slices.SortStableFunc(events, func(a, b debezium.Event) int { return strings.Compare(a.Table.Name, b.Table.Name) })
	return events
}

// expect passes the barrier and compares the new events. Each is written as its
// before image, its after image and the columns that it proves unchanged.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	r.barrier()
	var got []string
	for _, event := range r.events() {
		var before, after, unchanged []string
		show := func(list *[]string, v debezium.Value, c *schema.Column) {
			if v.State == debezium.Null {
				v.Text = "NULL"
			}
			if v.State != debezium.Unknown {
				*list = append(*list, fmt.Sprintf("%s=%.4s", c.Name, v.Text))
			}
		}
		for _, c := range r.relation(event.Table.Name).Columns {
			show(&before, event.Before.Value(c), c)
			show(&after, event.After.Value(c), c)
			if debezium.Unchanged(event.Before, event.After, c) {
				unchanged = append(unchanged, c.Name)
			}
		}
		got = append(got, fmt.Sprint(event.Op, " ", event.Table.Name, " ", before, after, unchanged))
	}
	if !slices.Equal(got, want) {
		r.t.Fatalf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}
