package stream

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/topology"
)

const itemSchema = `CREATE TABLE item (id int PRIMARY KEY, name text); INSERT INTO item VALUES (1, 'one'), (2, 'two'), (3, 'three');`

// columnMap maps one column of a table with a key called id.
func columnMap(table, predicate, column string) string {
	return fmt.Sprintf(`[] rr:logicalTable [ rr:tableName %q ] ; rr:subjectMap [ rr:template "http://example.com/%s/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:%s ; rr:objectMap [ rr:column %q ] ] .
`, table, table, predicate, column)
}

var itemMapping = feedtest.Prefixes + columnMap("item", "name", "name")

func itemQuad(id int, predicate, object string) string {
	return fmt.Sprintf("<http://example.com/item/%d> <http://example.com/%s> %s .\n", id, predicate, object)
}

func itemDB(t *testing.T) *pgtest.DB {
	db := pgtest.New(t)
	db.Exec(t, itemSchema)
	return db
}

func wantChange(t *testing.T, s *streamtest.Stream, wantRemoved, wantAdded string) {
	t.Helper()
	removed, added := feedtest.Quads(s.Check(t))
	wantQuads(t, "removed", removed, wantRemoved)
	wantQuads(t, "added", added, wantAdded)
}

func TestChangesWithNoRowEvents(t *testing.T) {
	t.Parallel()
	db := itemDB(t)
	db.Exec(t, `CREATE TYPE mood AS ENUM ('sad', 'glad');
CREATE TABLE face (id mood PRIMARY KEY, name mood); INSERT INTO face VALUES ('sad', 'glad'), ('glad', 'sad');
CREATE VIEW shown AS SELECT id, name FROM item WHERE id > 1;
CREATE TABLE code (id text PRIMARY KEY, name text); INSERT INTO code VALUES ('x1', '007'), ('x2', '8');
CREATE TABLE log (id int PRIMARY KEY, name text) PARTITION BY RANGE (id);
CREATE TABLE log1 PARTITION OF log FOR VALUES FROM (0) TO (10); CREATE TABLE log2 PARTITION OF log FOR VALUES FROM (10) TO (20);
INSERT INTO log VALUES (1, 'a'), (11, 'b')`)
	mapping := itemMapping
	for _, table := range []string{"face", "shown", "code", "log"} {
		mapping += columnMap(table, "name", "name")
	}
	s := streamtest.Start(t, db, streamtest.Options{Mapping: mapping})
	s.Check(t)
	for _, step := range []struct {
		sql            string
		removed, added int
	}{
		{"ALTER TABLE item ADD COLUMN size int DEFAULT 5; UPDATE item SET name = 'uno' WHERE id = 1", 1, 1},
		{"ALTER TABLE item DROP COLUMN size", 0, 0},
		{"ALTER TABLE code ALTER name TYPE int USING name::int", 2, 2},
		{"UPDATE code SET name = 9; ALTER TABLE code ALTER id TYPE int USING substr(id, 2)::int", 2, 2},
		{"ALTER TABLE code ALTER name TYPE int USING name + 1", 2, 2},
		{"CREATE OR REPLACE VIEW shown AS SELECT id, name FROM item WHERE id < 3", 1, 1},
		{"ALTER TYPE mood RENAME VALUE 'sad' TO 'blue'", 2, 2},
		{"ALTER TABLE log DETACH PARTITION log2", 1, 0},
		{"INSERT INTO log2 VALUES (12, 'c'); ALTER TABLE log ATTACH PARTITION log2 FOR VALUES FROM (10) TO (20)", 0, 2},
		{"CREATE TABLE log3 PARTITION OF log FOR VALUES FROM (20) TO (30); INSERT INTO log VALUES (21, 'd')", 0, 1},
		{"TRUNCATE log1", 1, 0},
		{"TRUNCATE item; INSERT INTO item VALUES (3, 'three')", 4, 0},
	} {
		db.Exec(t, step.sql)
		if removed, added := feedtest.Quads(s.Check(t)); len(removed) != step.removed || len(added) != step.added {
			t.Errorf("%s: removed\n%sand added\n%s", step.sql, removed, added)
		}
	}
}

func TestDroppedColumnStopsTheFeedAndLosesNothing(t *testing.T) {
	t.Parallel()
	s := streamtest.Start(t, itemDB(t), streamtest.Options{Mapping: itemMapping})
	s.Check(t)
	s.DB.Exec(t, "ALTER TABLE item RENAME name TO label; UPDATE item SET label = 'deux' WHERE id = 2")
	s.Log.Await(t, "table public.item has no column name")
	if fresh := s.Replay(t); len(fresh) > 0 {
		t.Errorf("published while the mapping was broken: %v", fresh)
	}
	s.DB.Exec(t, "ALTER TABLE item RENAME label TO name")
	wantChange(t, s, itemQuad(2, "name", `"two"`), itemQuad(2, "name", `"deux"`))
}

func TestChangedMappingPublishesOnlyTheDifference(t *testing.T) {
	t.Parallel()
	oldMapping := itemMapping + columnMap("item", "old", "id")
	// The names now come from another rule, and must not flicker.
	newMapping := feedtest.Prefixes + columnMap("item", "new", "id") + strings.Replace(columnMap("item", "name", "name"), `rr:tableName "item"`, `rr:sqlQuery "SELECT * FROM item"`, 1)
	var olds, news string
	for id := 1; id <= 3; id++ {
		number := fmt.Sprintf(`"%d"^^<http://www.w3.org/2001/XMLSchema#integer>`, id)
		olds, news = olds+itemQuad(id, "old", number), news+itemQuad(id, "new", number)
	}
	s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: oldMapping, Partitions: 4, Brokers: []string{kafkatest.Real(t).Addr}})
	s.StartCapture(t, s.Feed.SourcePrefix)
	first, second := s.StartWorker(t, t.TempDir()), s.StartWorker(t, t.TempDir())
	s.Check(t)

	wantSuperseded := func(w *feedtest.Task) {
		t.Helper()
		if err := w.Await(t); err == nil || !strings.Contains(err.Error(), "--take-over") {
			t.Fatalf("an old worker ended with %v", err)
		}
	}
	s.Mapping = newMapping
	current := s.StartWorker(t, t.TempDir())
	wantSuperseded(first)
	wantSuperseded(second)
	s.Mapping = oldMapping
	wantSuperseded(s.StartWorker(t, t.TempDir()))
	s.Mapping = newMapping
	wantChange(t, s, olds, news)

	s.Mapping, s.Configure = oldMapping, func(c *topology.WorkerOptions) { c.TakeOver = true }
	s.StartWorker(t, t.TempDir())
	wantSuperseded(current)
	wantChange(t, s, news, olds)
}

// expire deletes all that a topic holds, as retention would.
func expire(t *testing.T, s *streamtest.Stream, topic string) {
	t.Helper()
	admin := kadm.NewClient(client(t, s))
	ends, err := admin.ListEndOffsets(t.Context(), topic)
	testenv.Must(t, err)
	deleted, err := admin.DeleteRecords(t.Context(), ends.Offsets())
	testenv.Must(t, err)
	testenv.Must(t, deleted.Error())
}

func awaitEnd(t *testing.T, s *streamtest.Stream, topic string, past kafka.Offsets) {
	t.Helper()
	c := client(t, s)
	testenv.Eventually(t, func() error {
		ends, err := kafka.Ends(t.Context(), c, topic)
		if err == nil && past.Behind(ends) == 0 {
			err = fmt.Errorf("nothing new in %s", topic)
		}
		return err
	})
}

func ends(t *testing.T, s *streamtest.Stream, topic string) kafka.Offsets {
	t.Helper()
	offsets, err := kafka.Ends(t.Context(), client(t, s), topic)
	testenv.Must(t, err)
	return offsets
}

func TestExpiredEventsAreMadeUpFor(t *testing.T) {
	t.Parallel()
	s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping, Brokers: []string{kafkatest.Real(t).Addr}})
	s.StartCapture(t, s.Feed.SourcePrefix)
	dir, events := t.TempDir(), s.Feed.SourcePrefix+".public.item"
	worker := s.StartWorker(t, dir)
	s.Check(t)
	worker.Stop(t)

	before := ends(t, s, events)
	s.DB.Exec(t, "DELETE FROM item WHERE id = 1")
	awaitEnd(t, s, events, before)
	expire(t, s, events)
	s.StartWorker(t, dir)
	wantChange(t, s, itemQuad(1, "name", `"one"`), "")
	s.Log.Await(t, "are gone before they were read")
}

func TestExpiredAndMalformedMarksAreMadeUpFor(t *testing.T) {
	t.Parallel()
	s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping, Partitions: 1})
	c := newCourier(t, s)
	worker := s.StartWorker(t, t.TempDir())
	s.Check(t)
	junk := func() {
		testenv.Must(t, c.client.ProduceSync(t.Context(), &kgo.Record{Topic: s.Feed.Name.Marks(), Value: []byte{1, 2}}).FirstErr())
	}
	s.DB.Exec(t, "DELETE FROM item WHERE id = 1") // Its event is never delivered.
	junk()
	s.Log.Await(t, "malformed")
	wantChange(t, s, itemQuad(1, "name", `"one"`), "")

	worker.Stop(t)
	s.DB.Exec(t, "DELETE FROM item WHERE id = 2")
	junk()
	expire(t, s, s.Feed.Name.Marks())
	s.StartWorker(t, t.TempDir())
	s.Log.Await(t, "expired before they were rendered")
	wantChange(t, s, itemQuad(2, "name", `"two"`), "")
}

func TestUnreadableEventIsRejectedAndSwept(t *testing.T) {
	t.Parallel()
	s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping})
	c := newCourier(t, s)
	s.StartWorker(t, t.TempDir())
	s.Check(t)
	for i, bad := range []struct{ event, cause string }{
		{"not JSON", ""},
		{`{"id": 2, "name": "two", "__deleted": "true"}`, "ExtractNewRecordState"},
		{`{"specversion": "1.0", "iodebeziumop": "d", "data": {}}`, "CloudEventsConverter"},
	} {
		s.DB.Exec(t, "DELETE FROM item WHERE id = $1", i+1)
		c.deliver(t, []byte(bad.event))
		if removed, _ := feedtest.Quads(s.Check(t)); len(removed) != 1 {
			t.Errorf("after %s, removed:\n%s", bad.event, removed)
		}
		rejects := s.Rejects(t)
		if len(rejects) != i+1 {
			t.Fatalf("rejects: %+v", rejects)
		}
		if r := rejects[i]; string(r.Event) != bad.event || r.Topic != c.topic || *r.Offset != int64(i) || r.Cause == "" || !strings.Contains(r.Cause, bad.cause) {
			t.Errorf("reject of %s: %+v", bad.event, r)
		}
	}
}

// With no primary, a worker cannot see when the slot began. The first event settles it.
func TestFirstLoadBeforeCaptureIsMadeUpFor(t *testing.T) {
	t.Parallel()
	s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping, Configure: func(c *topology.WorkerOptions) { c.Source.Primary = "" }})
	c := newCourier(t, s)
	s.StartWorker(t, t.TempDir())
	s.Log.Await(t, "waiting for a first event or heartbeat")
	c.deliver(t, nil)
	s.Check(t)

	s.DB.Exec(t, "DELETE FROM item WHERE id = 1")
	c.collect(t)
	s.DB.Exec(t, "DELETE FROM item WHERE id = 2")
	c.deliver(t, c.collect(t)...)
	wantChange(t, s, itemQuad(1, "name", `"one"`)+itemQuad(2, "name", `"two"`), "")
}

func TestFirstLoadResumesAndLetsLiveChangesBy(t *testing.T) {
	t.Parallel()
	// A live change may wait behind two rounds of the scan, 200,000 rows, and the load goes on while the test reads and stops it.
	const rows = 1_200_000
	db := pgtest.New(t)
	db.Exec(t, fmt.Sprintf(`CREATE TABLE item (id int PRIMARY KEY, name text, padding text);
INSERT INTO item SELECT i, 'n', repeat('x', 60) FROM generate_series(1, %d) i; ANALYZE item`, rows))
	s := streamtest.New(t, db, streamtest.Options{Mapping: itemMapping, Brokers: []string{kafkatest.Real(t).Addr}})
	s.StartCapture(t, s.Feed.SourcePrefix)
	worker := s.StartWorker(t, t.TempDir())
	awaitEnd(t, s, s.Feed.Name.Changesets(), kafka.Offsets{})
	db.Exec(t, "INSERT INTO item VALUES (0, 'live')")
	for live := strings.TrimSpace(itemQuad(0, "name", `"live"`)); ; time.Sleep(20 * time.Millisecond) {
		s.Replay(t)
		if _, published := s.Graph[live]; published {
			break
		}
	}
	worker.Stop(t)
	if s.Replay(t); len(s.Graph) > rows {
		t.Fatalf("the live change waited for the first load: %d quads are published", len(s.Graph))
	}
	s.StartWorker(t, t.TempDir())
	s.Check(t)
	wantSweeps(t, s, 1)
}
