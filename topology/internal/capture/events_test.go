package capture_test

import (
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

const (
	itemTable = `CREATE TABLE item (id int PRIMARY KEY, size int DEFAULT 5, body text); ALTER TABLE item ALTER body SET STORAGE EXTERNAL;`
	marker    = "snapshot item [] [] []"
)

func TestDefaultIdentity(t *testing.T) {
	r := quickRig(t, itemTable, "item")
	r.start()
	r.db.Exec(t, `BEGIN; INSERT INTO item VALUES (9); ROLLBACK`)
	r.db.Exec(t, `INSERT INTO item VALUES (1, NULL, repeat('x', 9000));
		UPDATE item SET size = 5;
		UPDATE item SET id = 2;
		UPDATE item SET body = '__debezium_unavailable_value';
		DELETE FROM item;
		TRUNCATE item`)
	r.expect(marker,
		"insert item [] [id=1 size=NULL body=xxxx] []",
		"update item [] [id=1 size=5] [body]",
		"delete item [id=1] [] []",
		"insert item [] [id=2 size=5] []",
		"update item [] [id=2 size=5] []",
		"delete item [id=2] [] []",
		"truncate item [] [] []")
}

func TestFullIdentity(t *testing.T) {
	r := quickRig(t, itemTable+`ALTER TABLE item REPLICA IDENTITY FULL; INSERT INTO item VALUES (1, NULL, repeat('x', 9000))`, "item")
	r.start()
	r.db.Exec(t, `UPDATE item SET size = 5; UPDATE item SET id = 2; ALTER TABLE item ADD extra bool; UPDATE item SET extra = true`)
	r.expect(marker,
		"update item [id=1 size=NULL body=xxxx] [id=1 size=5 body=xxxx] [id body]",
		"delete item [id=1 size=5 body=xxxx] [] []",
		"insert item [] [id=2 size=5 body=xxxx] []",
		"update item [id=2 size=5 body=xxxx extra=NULL] [id=2 size=5 body=xxxx extra=true] [id size body]")
}

func TestSourceBlock(t *testing.T) {
	r := quickRig(t, itemTable, "item")
	r.start()
	began := time.Now().UnixMilli()
	var txID uint32
	testenv.Must(t, r.db.QueryRow(`INSERT INTO item VALUES (1) RETURNING txid_current()`).Scan(&txID))
	r.barrier()
	events := r.events()
	first, insert := events[0], events[1]
	if first.Op != debezium.Snapshot || first.TxID != 0 || insert.LSN < first.LSN || insert.TxID != txID || insert.TimeMS < began {
		t.Errorf("got %+v and %+v for transaction %d", first, insert, txID)
	}
}

func TestPartitionsAndInheritance(t *testing.T) {
	r := quickRig(t, `CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY RANGE (id);
		CREATE TABLE part1 PARTITION OF parted FOR VALUES FROM (0) TO (10);
		CREATE TABLE base (id int PRIMARY KEY); CREATE TABLE "Heir 'é""" (PRIMARY KEY (id)) INHERITS (base);
		CREATE UNLOGGED TABLE scratch (id int); CREATE TABLE other (id int)`, "parted", "base", "scratch")
	r.config.Publication = `It's "odd"`
	r.start()
	r.db.Exec(t, `CREATE TABLE part2 PARTITION OF parted FOR VALUES FROM (10) TO (20);
		INSERT INTO parted VALUES (1); UPDATE parted SET id = 11; TRUNCATE part2;
		INSERT INTO "Heir 'é""" VALUES (3); INSERT INTO other VALUES (1); UPDATE other SET id = 2`)
	r.expect(`snapshot Heir 'é" [] [] []`, `insert Heir 'é" [] [id=3] []`,
		"insert part1 [] [id=1] []", "delete part1 [id=1] [] []", "insert part2 [] [id=11] []", "truncate part2 [] [] []")
	r.waitForLog("public.scratch")
}

func TestRowsTooBigForARecord(t *testing.T) {
	r := quickRig(t, itemTable+`ALTER TABLE item REPLICA IDENTITY FULL`, "item")
	r.start()
	r.db.Exec(t, `INSERT INTO item VALUES (1, 1, repeat('x', 3000000));
		UPDATE item SET size = 2;
		UPDATE item SET body = repeat('y', 3000000);
		UPDATE item SET body = repeat(chr(1), 300000)`) // Too big only once it is escaped.
	r.expect(marker,
		"insert item [] [id=1 size=1] []",
		"update item [id=1 size=1] [id=1 size=2] [id body]",
		"update item [id=1 size=2] [id=1 size=2] [id size]",
		"update item [id=1 size=2] [id=1 size=2] [id size]")
}

func TestBytesThatAreNotUTF8(t *testing.T) {
	// New sessions take the database for SQL_ASCII, which stores any bytes.
	r := quickRig(t, itemTable+`UPDATE pg_database SET encoding = pg_char_to_encoding('SQL_ASCII') WHERE datname = current_database()`, "item")
	r.start()
	conn, err := pgx.Connect(t.Context(), r.db.PrimaryURL)
	testenv.Must(t, err)
	defer func() { _ = conn.Close(t.Context()) }()
	_, err = conn.Exec(t.Context(), `INSERT INTO item VALUES (1, 1, E'\xff'), (2, 1, 'é')`)
	testenv.Must(t, err)
	r.expect(marker, "insert item [] [id=1 size=1] []", "insert item [] [id=2 size=1 body=é] []")
}

func TestBrokerWithASmallerLimit(t *testing.T) {
	broker := kafkatest.Fake(t, kfake.BrokerConfigs(map[string]string{"message.max.bytes": "50000"}))
	r := newRig(t, pgtest.New(t), broker.ListenAddrs(), itemTable, "item")
	r.start()
	r.db.Exec(t, `INSERT INTO item SELECT 1, 1, string_agg(md5(n::text), '') FROM generate_series(1, 10000) n`)
	r.expect(marker, "insert item [] [id=1 size=1] []")
}

func TestMillionRowTransaction(t *testing.T) {
	const rows, limit = 1_000_000, 200 << 20
	r := newRig(t, pgtest.New(t), []string{kafkatest.Real(t).Addr}, itemTable, "item")
	r.start()
	r.db.Exec(t, `INSERT INTO item SELECT n, n, $2::text FROM generate_series(1, $1) n`, rows, strings.Repeat("x", 100))
	lsn := r.emit()
	var peak uint64
	r.waitUntil("the slot is confirmed", func() bool {
		var memory runtime.MemStats
		runtime.ReadMemStats(&memory)
		peak = max(peak, memory.HeapInuse)
		return r.confirmed(lsn)
	})
	var events int64
	r.ends().Each(func(end kadm.ListedOffset) { events += end.Offset })
	t.Logf("the heap peaked at %d MB", peak>>20)
	if events != rows+1 || peak > limit {
		t.Errorf("got %d events with a heap of %d MB", events, peak>>20)
	}
}

// BenchmarkCatchUp times the stream of one large transaction into the real broker.
func BenchmarkCatchUp(b *testing.B) {
	r := newRig(b, pgtest.New(b), []string{kafkatest.Real(b).Addr}, itemTable, "item")
	r.start()
	r.db.Exec(b, `INSERT INTO item SELECT n, n, repeat('x', 100) FROM generate_series(1, $1) n`, b.N)
	b.ResetTimer()
	r.barrier()
	b.ReportMetric(float64(b.N)/b.Elapsed().Seconds(), "rows/s")
}

// BenchmarkBarrier times a commit and a logical message, until the slot is confirmed past both.
func BenchmarkBarrier(b *testing.B) {
	r := newRig(b, pgtest.New(b), []string{kafkatest.Real(b).Addr}, itemTable+`INSERT INTO item VALUES (1)`, "item")
	r.start()
	for b.Loop() {
		r.db.Exec(b, `UPDATE item SET size = size + 1`)
		for lsn := r.emit(); !r.confirmed(lsn); {
			time.Sleep(200 * time.Microsecond)
		}
	}
}
