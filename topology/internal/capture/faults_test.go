package capture_test

import (
	"context"
	"fmt"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/topology/internal/capture"
)

// refuseWrites makes the broker refuse every write while the result is true.
func refuseWrites(broker *kfake.Cluster) *atomic.Bool {
	var refusing atomic.Bool
	broker.ControlKey(int16(kmsg.Produce), func(request kmsg.Request) (kmsg.Response, error, bool) {
		broker.KeepControl()
		if !refusing.Load() {
			return nil, nil, false
		}
		response := request.ResponseKind().(*kmsg.ProduceResponse)
		for _, topic := range request.(*kmsg.ProduceRequest).Topics {
			answer := kmsg.ProduceResponseTopic{Topic: topic.Topic, TopicID: topic.TopicID}
			for _, p := range topic.Partitions {
				answer.Partitions = append(answer.Partitions, kmsg.ProduceResponseTopicPartition{Partition: p.Partition, ErrorCode: kerr.TopicAuthorizationFailed.Code})
			}
			response.Topics = append(response.Topics, answer)
		}
		return response, nil, true
	})
	return &refusing
}

func TestConfirmsOnlyWhatKafkaHas(t *testing.T) {
	broker := kafkatest.Fake(t)
	refusing := refuseWrites(broker)
	r := newRig(t, pgtest.New(t), broker.ListenAddrs(), itemTable, "item")
	r.start()
	refusing.Store(true)
	r.db.Exec(t, `INSERT INTO item VALUES (1)`)
	lsn := r.emit()
	r.waitForLog("retry_in=200ms") // The second failure.
	if r.confirmed(lsn) {
		t.Fatal("the slot was confirmed past an event that Kafka refused")
	}
	refusing.Store(false)
	r.expect(marker, "insert item [] [id=1 size=5 body=NULL] []")
}

func TestNoSlotWithoutItsMarker(t *testing.T) {
	broker := kafkatest.Fake(t)
	refusing := refuseWrites(broker)
	r := newRig(t, pgtest.New(t), broker.ListenAddrs(), itemTable, "item")
	refusing.Store(true)
	if _, err := capture.Start(t.Context(), r.config); err == nil {
		t.Fatal("it started though Kafka refused the marker")
	}
	r.waitUntil("no slot is left", func() bool {
		return r.holds(`NOT EXISTS (SELECT FROM pg_replication_slots WHERE database = current_database())`)
	})
	refusing.Store(false)
	r.start()
	r.expect(marker)
}

func TestResumesAndReplacesADroppedSlot(t *testing.T) {
	r := quickRig(t, itemTable, "item")
	stop := r.start()
	r.expect(marker)
	stop()
	r.db.Exec(t, `INSERT INTO item VALUES (1)`)
	r.start()
	r.expect("insert item [] [id=1 size=5 body=NULL] []")

	r.waitUntil("the slot is dropped", func() bool {
		return r.db.QueryRow(`SELECT FROM pg_replication_slots, pg_terminate_backend(active_pid), pg_sleep(0.02), pg_drop_replication_slot(slot_name)
			WHERE slot_name = $1`, r.config.Slot).Scan() == nil
	})
	r.waitForLog("has reconnected")
	r.expect(marker)
}

func TestReplacesASlotThatLostItsLog(t *testing.T) {
	db := pgtest.NewCluster(t, "max_slot_wal_keep_size=1MB", "wal_keep_size=0")
	r := newRig(t, db, kafkatest.Fake(t).ListenAddrs(), itemTable, "item")
	stop := r.start()
	r.expect(marker)
	stop()
	r.waitUntil("the slot is lost", func() bool {
		db.Exec(t, `INSERT INTO item SELECT count(*) FROM item; SELECT pg_switch_wal()`)
		db.Exec(t, `CHECKPOINT`)
		return r.holds(`wal_status = 'lost' FROM pg_replication_slots WHERE slot_name = $1`, r.config.Slot)
	})
	r.start()
	r.expect(marker)
}

func TestOutlastsRestarts(t *testing.T) {
	db, broker := pgtest.NewCluster(t), kafkatest.NewBroker(t, kafkatest.Options{})
	r := newRig(t, db, []string{broker.Addr}, itemTable, "item")
	r.config.Partitions = 3
	r.start()
	rows := 0
	insert := func() {
		db.Exec(t, `INSERT INTO item SELECT generate_series($1::int + 1, $1::int + 1000)`, rows)
		rows += 1000
	}
	insert()
	testenv.Must(t, db.Primary.Restart(t.Context()))
	insert()
	db.Primary.Crash()
	testenv.Must(t, db.Primary.Start(t.Context()))
	insert()
	r.barrier()
	broker.Stop(t)
	insert()
	lsn := r.emit()
	r.waitForLog("waiting for Kafka")
	if r.confirmed(lsn) {
		t.Fatal("the slot was confirmed while the broker was down")
	}
	broker.Start(t)
	insert()
	r.barrier()
	seen, markers := map[string]bool{}, 0
	for _, event := range r.events() {
		if event.Op == debezium.Snapshot {
			markers++
		} else {
			seen[event.After.Value(r.config.Tables[0].Column("id")).Text] = true
		}
	}
	if len(seen) != rows || markers != 1 {
		t.Errorf("got %d of %d rows, and %d markers", len(seen), rows, markers)
	}
}

func TestExtendingWaitsForWriters(t *testing.T) {
	r := quickRig(t, itemTable+`CREATE TABLE late (id int PRIMARY KEY)`, "item")
	r.start()()
	writer, err := pgx.Connect(t.Context(), r.db.PrimaryURL)
	testenv.Must(t, err)
	defer func() { _ = writer.Close(context.Background()) }()
	_, err = writer.Exec(t.Context(), `BEGIN; INSERT INTO late VALUES (1)`)
	testenv.Must(t, err)

	r.config.Tables = append(r.config.Tables, r.relation("late"))
	started := make(chan error, 1)
	go func() {
		c, err := capture.Start(t.Context(), r.config)
		if err == nil {
			err = c.Close()
		}
		started <- err
	}()
	r.waitForLog(fmt.Sprintf(`waits_for="process %d (`, writer.PgConn().PID()))
	_, err = writer.Exec(t.Context(), `COMMIT`)
	testenv.Must(t, err)
	testenv.Must(t, <-started)
	r.start()
	r.db.Exec(t, `INSERT INTO late VALUES (2)`)
	r.expect(marker, "insert late [] [id=2] []")
}

func TestTemporary(t *testing.T) {
	r := quickRig(t, itemTable+`CREATE PUBLICATION kept; CREATE PUBLICATION abandoned;
		COMMENT ON PUBLICATION abandoned IS 'Temporary, for quadfeed''s session 0'`, "item")
	r.config.Temporary = true
	stop := r.start()
	r.expect(marker)
	// To the primary this is what kill -9 looks like: the slot goes with the connection.
	r.db.Exec(t, `SELECT pg_terminate_backend(active_pid) FROM pg_replication_slots WHERE slot_name = $1 AND temporary`, r.config.Slot)
	r.waitForLog("has reconnected")
	r.db.Exec(t, `INSERT INTO item VALUES (1)`)
	r.expect(marker, "insert item [] [id=1 size=5 body=NULL] []")
	stop()
	if !r.holds(`(SELECT array_agg(pubname) FROM pg_publication) = '{kept}' AND NOT EXISTS (SELECT FROM pg_replication_slots WHERE slot_name = $1)`, r.config.Slot) {
		t.Error("Close left the wrong publications, or the slot")
	}
}
