package stream

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/systest/workload"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

func connect(t *testing.T, url string) *pgx.Conn {
	t.Helper()
	conn, err := pgx.Connect(t.Context(), url)
	testenv.Must(t, err)
	t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

func client(t *testing.T, s *streamtest.Stream) *kgo.Client {
	t.Helper()
	c, err := s.Feed.Kafka.Client()
	testenv.Must(t, err)
	t.Cleanup(c.Close)
	return c
}

// courier stands between capture and the workers, and delivers events when and how a test likes.
type courier struct {
	s      *streamtest.Stream
	client *kgo.Client
	read   kafka.Offsets
	topic  string
}

const heldPrefix = "held"

func newCourier(t *testing.T, s *streamtest.Stream) *courier {
	c := &courier{s: s, client: client(t, s), read: kafka.Offsets{}, topic: s.Feed.SourcePrefix + ".all"}
	_, err := kafka.Ensure(t.Context(), c.client, 0, kafka.Topic{Name: c.topic, Partitions: 3})
	testenv.Must(t, err)
	s.StartCapture(t, heldPrefix)
	return c
}

// collect returns the events of all that has been committed since the last call.
func (c *courier) collect(t *testing.T) (events [][]byte) {
	t.Helper()
	lsn, err := c.s.Primary.EmitMessage(t.Context())
	testenv.Must(t, err)
	testenv.Eventually(t, func() error {
		if slots, err := c.s.Primary.Slots(t.Context()); err != nil || len(slots) == 0 || slots[0].Confirmed < lsn {
			return fmt.Errorf("capture has not reached %s: %v, %v", lsn, slots, err)
		}
		return nil
	})
	topics, err := kadm.NewClient(c.client).ListTopics(t.Context())
	testenv.Must(t, err)
	names := slices.DeleteFunc(topics.Names(), func(name string) bool { return !strings.HasPrefix(name, heldPrefix+".") })
	ends, err := kafka.Ends(t.Context(), c.client, names...)
	testenv.Must(t, err)
	for _, name := range names {
		testenv.Must(t, c.s.Feed.Kafka.Read(t.Context(), name, 0, c.read[name][0], ends[name][0], func(records []*kgo.Record, _ int64) error {
			for _, record := range records {
				events = append(events, record.Value)
			}
			return nil
		}))
	}
	c.read = ends
	return events
}

func (c *courier) deliver(t *testing.T, events ...[]byte) {
	t.Helper()
	var records []*kgo.Record
	for i, event := range events {
		records = append(records, &kgo.Record{Topic: c.topic, Partition: int32(i % 3), Value: event})
	}
	testenv.Must(t, c.client.ProduceSync(t.Context(), records...).FirstErr())
}

// The central test. What must not matter varies with the seed.
func TestRandomHistories(t *testing.T) {
	for seed, options := range []streamtest.Options{
		{},
		{Partitions: 3, Budget: 600},
		{Partitions: 1, Form: changeset.Full},
		{Partitions: 4},
	} {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			t.Parallel()
			options.Mapping = workload.Mapping
			randomHistory(t, uint64(seed), options)
		})
	}
}

// A read of a whole large cell serves the marks of earlier events, and never those of later ones.
func TestMarksThatALargeCellHasServed(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(t, workload.Schema+"INSERT INTO dept VALUES (1); INSERT INTO person SELECT i, 'n', 'c' || i, 1 FROM generate_series(1, 200) i")
	s := streamtest.New(t, db, streamtest.Options{Mapping: workload.TableMapping, Partitions: 1})
	c := newCourier(t, s)
	s.StartWorker(t, t.TempDir())
	s.Check(t)
	for i := range 6 {
		db.Exec(t, "DELETE FROM person WHERE id = $1", 10+i)
		held := c.collect(t)
		db.Exec(t, "UPDATE dept SET id = id + 1; UPDATE dept SET id = id - 1")
		c.deliver(t, c.collect(t)...)
		s.Wait(t)
		db.Exec(t, "DELETE FROM person WHERE id = $1", 100+i)
		c.deliver(t, held...)
		s.Wait(t)
		c.deliver(t, c.collect(t)...)
		s.Check(t)
	}
}

func randomHistory(t *testing.T, seed uint64, options streamtest.Options) {
	db := pgtest.NewCluster(t)
	db.Exec(t, workload.Schema)
	g, conn := workload.New(seed, 6), connect(t, db.PrimaryURL)
	transact := func(count int) {
		for range count {
			testenv.Must(t, g.Transaction(t.Context(), conn))
		}
	}
	transact(30)
	s := streamtest.New(t, db, options)
	c := newCourier(t, s)
	s.StartWorker(t, t.TempDir())
	s.Check(t)

	var held, delivered [][]byte
	published := 0
	for range 12 {
		for range 4 {
			if g.IntN(3) > 0 {
				db.PauseReplay(t)
			}
			transact(1 + g.IntN(4))
			held = append(held, c.collect(t)...)
			g.Shuffle(len(held), func(i, j int) { held[i], held[j] = held[j], held[i] })
			now := len(held) - g.IntN(len(held)/2+1)
			delivered = append(delivered, held[:now]...)
			c.deliver(t, held[:now]...)
			held = held[now:]
			for range min(len(delivered), 3) {
				c.deliver(t, delivered[g.IntN(len(delivered))])
			}
			time.Sleep(time.Duration(g.IntN(60)) * time.Millisecond) // A chance to read too early.
			if g.IntN(3) > 0 {
				db.ResumeReplay(t)
			}
		}
		c.deliver(t, held...)
		held = nil
		db.ResumeReplay(t)
		published += len(s.Check(t))
	}
	if published < 100 {
		t.Errorf("only %d changesets: the history proves little", published)
	}
	// A sweep would hide a wrong path.
	for _, sweep := range s.Log.Sweeps()[1:] {
		if !strings.Contains(sweep, "rules=1 ") || !strings.Contains(sweep, "public.note") {
			t.Errorf("only the rule over note should sweep: %s", sweep)
		}
	}
}
