package sink

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// childVariable makes the test binary an applier, which a test can kill.
const childVariable = "SINK_TEST_APPLIER"

type child struct {
	Broker, Topic string
	Store         store.Settings
}

func TestMain(m *testing.M) {
	var c child
	if json.Unmarshal([]byte(os.Getenv(childVariable)), &c) != nil {
		os.Exit(testenv.Main(m))
	}
	topic := follow.Topic{Name: c.Topic, Kafka: []kgo.Opt{kgo.SeedBrokers(c.Broker)}}
	c.Store.BatchQuads = 20
	fmt.Println(Apply(context.Background(), Options{Topic: topic, Store: c.Store, SessionTimeout: 2 * time.Second}))
	os.Exit(1)
}

// A publisher stands in for the workers: it keeps a view, and publishes its changes.
type publisher struct {
	t      testing.TB
	topic  follow.Topic
	client *kgo.Client
	random *rand.Rand

	mu   sync.Mutex
	view map[string]bool // lines of N-Quads
}

func newPublisher(t testing.TB, broker string, partitions int32) *publisher {
	topic := follow.Topic{Name: kafkatest.Name() + ".changesets", Kafka: []kgo.Opt{kgo.SeedBrokers(broker)}}
	client, err := kgo.NewClient(kgo.SeedBrokers(broker), kgo.TransactionalID(topic.Name), kgo.DefaultProduceTopic(topic.Name),
		kgo.ProducerLinger(0), kgo.MetadataMinAge(50*time.Millisecond))
	testenv.Must(t, err)
	t.Cleanup(client.Close)
	_, err = kadm.NewClient(client).CreateTopic(t.Context(), partitions, 1, nil, topic.Name)
	testenv.Must(t, err)
	return &publisher{t: t, topic: topic, client: client, random: rand.New(rand.NewPCG(1, 2)), view: map[string]bool{}}
}

func fakeBroker(t testing.TB) string {
	return kafkatest.Fake(t, kfake.GroupMinSessionTimeout(time.Second)).ListenAddrs()[0]
}

func (p *publisher) transaction(end kgo.TransactionEndTry, records ...*kgo.Record) {
	testenv.Must(p.t, p.client.BeginTransaction())
	testenv.Must(p.t, p.client.ProduceSync(p.t.Context(), records...).FirstErr())
	testenv.Must(p.t, p.client.EndTransaction(p.t.Context(), end))
}

func (p *publisher) Register(context.Context, string) (int, error) { return 1, nil }

// toggling returns a record, in any format, that adds a line or else removes it.
func (p *publisher) toggling(view map[string]bool, line string) *kgo.Record {
	subject, _, _ := strings.Cut(line, " ")
	c := changeset.Changeset{Subject: subject, Added: line + "\n"}
	if view[line] = !view[line]; !view[line] {
		c.Removed, c.Added = c.Added, ""
		delete(view, line)
	}
	formats := []changeset.Format{changeset.JSON, changeset.Avro, changeset.RDFPatch, changeset.SPARQLUpdate, changeset.JSONLD}
	encoder, err := changeset.NewEncoder(p.t.Context(), formats[p.random.IntN(len(formats))], changeset.Options{Registry: p})
	testenv.Must(p.t, err)
	values, err := encoder.Encode(c)
	testenv.Must(p.t, err)
	return &kgo.Record{Key: []byte(subject), Value: values[0],
		Headers: []kgo.RecordHeader{{Key: changeset.ContentTypeHeader, Value: []byte(encoder.ContentType())}}}
}

// toggle commits a changeset for each line.
func (p *publisher) toggle(lines ...string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	var records []*kgo.Record
	for _, line := range lines {
		records = append(records, p.toggling(p.view, line))
	}
	p.transaction(kgo.TryCommit, records...)
}

// churn commits n changes among so few quads that they often undo each other,
// and aborts one more.
func (p *publisher) churn(n int) {
	pick := func(from ...string) string { return from[p.random.IntN(len(from))] }
	lines := make([]string, n)
	for i := range lines {
		lines[i] = pick("<x:a>", "<x:b>", "<x:c>", "<x:d>", "<x:e>", "<x:é>", "_:b1") + pick(" <x:p> ", " <x:q> ") + pick(
			"<x:a>", "_:b2", `"plain"`, `"é😀"@fr`, `"7"^^<`+rdf.XSD+`integer>`,
			`"\" } ; DROP ALL ; INSERT DATA { <x:s> <x:p> \"\n"`, `"\\u0022 \\ \u0001 #"`) + pick(" .", " <x:g> .")
	}
	p.toggle(lines...)
	p.transaction(kgo.TryAbort, p.toggling(map[string]bool{}, `<x:a> <x:aborted> "never" .`))
}

func (p *publisher) bounds() follow.Bounds {
	bounds, err := p.topic.Bounds(p.t.Context())
	testenv.Must(p.t, err)
	return bounds
}

// expire deletes every record so far.
func (p *publisher) expire() {
	var before kadm.Offsets
	for partition, end := range p.bounds().End {
		before.AddOffset(p.topic.Name, partition, end, -1)
	}
	deleted, err := kadm.NewClient(p.client).DeleteRecords(p.t.Context(), before)
	testenv.Must(p.t, cmp.Or(err, deleted.Error()))
}

func (p *publisher) lines() []string { return slices.Sorted(maps.Keys(p.view)) }

// snapshot is a Snapshot. It stands in for the ledger.
func (p *publisher) snapshot(_ context.Context, each func(string, []byte) error) (map[int32]int64, error) {
	p.mu.Lock()
	offsets, lines := p.bounds().End, p.lines()
	p.mu.Unlock()
	for _, line := range lines {
		subject, _, _ := strings.Cut(line, " ")
		if err := each(subject, []byte(line+"\n")); err != nil {
			return nil, err
		}
	}
	return offsets, nil
}

var skolemized = store.Terms{SkolemBase: changeset.DefaultSkolemBase}

// differs holds the store's own export against the view.
func (p *publisher) differs(server *storetest.Store, terms store.Terms) error {
	want, err := rdf.ParseNQuads(strings.Join(p.lines(), "\n"))
	testenv.Must(p.t, err)
	for i, q := range want {
		want[i] = terms.Rewrite(q)
	}
	if got := viewIn(p.t, server); !rdf.Isomorphic(got, want) {
		return fmt.Errorf("the store has %d quads and the view %d:\n%.2000s\n%.2000s", len(got), len(want), fmt.Sprint(got), fmt.Sprint(want))
	}
	return nil
}

// apply runs an applier to the end of the topic.
func (p *publisher) apply(options Options) error {
	ctx, cancel := context.WithTimeout(p.t.Context(), testenv.Patience)
	defer cancel()
	options.Topic, options.UntilEnd = p.topic, true
	if options.Published == nil {
		options.Published = p.snapshot
	}
	options.Log = cmp.Or(options.Log, slog.New(slog.NewTextHandler(p.t.Output(), nil)))
	return Apply(ctx, options)
}

func assertError(t *testing.T, err, kind error, parts ...string) {
	t.Helper()
	if !errors.Is(err, kind) {
		t.Fatalf("got %v, want %v", err, kind)
	}
	for _, part := range parts {
		if !strings.Contains(err.Error(), part) {
			t.Errorf("%q does not say %q", err, part)
		}
	}
}

// assertSame reads the store through its query endpoint, as verify does.
func (p *publisher) assertSame(settings store.Settings) {
	p.t.Helper()
	got, err := store.Compare(p.t.Context(), settings, func(each func([]byte) error) error {
		return each([]byte(strings.Join(p.lines(), "\n") + "\n"))
	})
	if err != nil || got.Count > 0 {
		p.t.Errorf("the store differs in %v, error %v", got, err)
	}
}

// viewIn is the store's own export, without the bookmark.
func viewIn(t testing.TB, server *storetest.Store) []rdf.Quad {
	return slices.DeleteFunc(server.Quads(t), func(q rdf.Quad) bool { return q.Graph.Value == "urn:quadfeed:state" })
}
