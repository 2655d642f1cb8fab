package capture_test

import (
	"context"
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/topology/internal/capture"
)

func (r *rig) connect() *pgx.Conn {
	conn, err := pgx.Connect(r.t.Context(), r.db.PrimaryURL+"&client_encoding=UTF8")
	testenv.Must(r.t, err)
	r.t.Cleanup(func() { _ = conn.Close(context.Background()) })
	return conn
}

// encodedRig has a database in an encoding. New sessions take it to be so, which serves as long as it holds only ASCII.
func encodedRig(t *testing.T, encoding string) (r *rig, exec func(sql string)) {
	r = quickRig(t, itemTable+`UPDATE pg_database SET encoding = pg_char_to_encoding('`+encoding+`') WHERE datname = current_database()`, "item")
	conn := r.connect()
	return r, func(sql string) {
		_, err := conn.Exec(t.Context(), sql)
		testenv.Must(t, err)
	}
}

func TestAByteThatIsNoCharacterSpoilsOnlyItsValue(t *testing.T) {
	r, exec := encodedRig(t, "WIN1252")
	exec(`ALTER TABLE item RENAME size TO "größe"`)
	r.start()
	exec(`INSERT INTO item VALUES (1, 1, E'\x81'), (2, 1, 'é€')`)
	r.expect(marker, "insert item [] [id=1 größe=1] []", "insert item [] [id=2 größe=1 body=é€] []")
}

func TestTextThatTheServerCannotSendCostsTheSlot(t *testing.T) {
	r, exec := encodedRig(t, "EUC_JP")
	r.start()
	exec(`INSERT INTO item VALUES (1, 1, E'\xf5\xa1')`)
	r.waitForLog("has reconnected")
	exec(`INSERT INTO item VALUES (2, 1, '日本')`)
	r.expect(marker, marker, "insert item [] [id=2 size=1 body=日本] []")
}

func TestADroppedPublication(t *testing.T) {
	for name, madeAgain := range map[string]bool{"and made again": true, "for good": false} {
		t.Run(name, func(t *testing.T) {
			pgtest.Each(t, func(t *testing.T, db *pgtest.DB) {
				r := newRig(t, db, kafkatest.Fake(t).ListenAddrs(), itemTable, "item")
				r.start()()
				db.Exec(t, "DROP PUBLICATION "+r.config.Publication)
				db.Exec(t, "INSERT INTO item VALUES (1)")
				if madeAgain {
					db.Exec(t, "CREATE PUBLICATION "+r.config.Publication+" FOR TABLE item")
				}
				r.start()
				r.waitForLog("has reconnected")
				db.Exec(t, "INSERT INTO item VALUES (2)")
				r.expect(marker, marker, "insert item [] [id=2 size=5 body=NULL] []")
			})
		})
	}
}

func TestARolesSettingsDoNotReachTheStream(t *testing.T) {
	r := newRig(t, pgtest.NewSince(t, 17), kafkatest.Fake(t).ListenAddrs(), itemTable, "item")
	r.logInAs("SUPERUSER")
	for _, setting := range []string{"transaction_timeout = '300ms'", "statement_timeout = '300ms'", "default_transaction_read_only = on", "default_transaction_isolation = serializable"} {
		r.db.Exec(t, "ALTER ROLE "+r.config.Slot+" SET "+setting)
	}
	r.editURL(func(u *url.URL) { u.RawQuery += "&options=-c%20idle_session_timeout%3D300" })
	// The slot waits for this writer, for longer than all those limits.
	writer := r.connect()
	_, err := writer.Exec(t.Context(), `BEGIN; INSERT INTO item VALUES (1)`)
	testenv.Must(t, err)
	started := make(chan error, 1)
	go func() {
		c, err := capture.Start(t.Context(), r.config)
		if err == nil {
			err = c.Close()
		}
		started <- err
	}()
	r.waitForLog(fmt.Sprintf(`create slot %s" waits_for="process %d (`, r.config.Slot, writer.PgConn().PID()))
	_, err = writer.Exec(t.Context(), `COMMIT`)
	testenv.Must(t, err)
	testenv.Must(t, <-started)
	if !r.holds(`failover FROM pg_replication_slots WHERE slot_name = $1`, r.config.Slot) {
		t.Error("the slot would not outlast a failover")
	}
}

func TestThePrimaryCanShutDownWhileKafkaIsSilent(t *testing.T) {
	db, broker := pgtest.NewCluster(t), kafkatest.Fake(t)
	r := newRig(t, db, broker.ListenAddrs(), itemTable, "item")
	r.start()
	answer := silenceWrites(t, broker)
	db.Exec(t, `INSERT INTO item VALUES (1)`)
	testenv.Must(t, db.Primary.Restart(t.Context()))
	if log := db.Primary.Log(); strings.Contains(log, "not properly shut down") || !strings.Contains(log, "database system was shut down at") {
		t.Errorf("the shutdown did not finish:\n%s", log)
	}
	answer()
	r.barrier()
	if events := r.events(); events[len(events)-1].After.Value(r.config.Tables[0].Column("id")).Text != "1" {
		t.Errorf("the insert is not among %d events", len(events))
	}
}

// silenceWrites has the broker leave writes unanswered until answer is called.
func silenceWrites(t *testing.T, broker *kfake.Cluster) (answer func()) {
	silent, answer := context.WithCancel(t.Context())
	broker.ControlKey(int16(kmsg.Produce), func(kmsg.Request) (kmsg.Response, error, bool) {
		broker.SleepControl(func() { <-silent.Done() })
		return nil, nil, false
	})
	return answer
}
