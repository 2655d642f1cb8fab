package stream

import (
	"errors"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/processor"
)

func TestADatabaseThatIsPutBackToAnOlderCopy(t *testing.T) {
	t.Parallel()
	streamtest.OnBoth(t, func(t *testing.T, sync bool) {
		db, dir := pgtest.NewCluster(t), t.TempDir()
		db.Exec(t, itemSchema)
		testenv.Must(t, db.Standby.Stop(t.Context())) // It could not follow.
		s := streamtest.New(t, db, streamtest.Options{Mapping: itemMapping, Sync: sync})
		start := func() *feedtest.Task { return s.StartWorkerOn(t, db.PrimaryURL, dir) }
		if sync {
			start = func() *feedtest.Task {
				return s.StartSync(t, dir, func(o *processor.SyncOptions) { o.View.Database = db.PrimaryURL })
			}
		} else {
			s.StartCapture(t, s.Feed.SourcePrefix)
		}
		running := start()
		s.Check(t)
		reconnect := func() { db.Reconnect(); s.Primary = feedtest.Open(t, db.PrimaryURL) }
		backup := func() func() {
			restore, err := db.Primary.Backup(t.Context())
			testenv.Must(t, err)
			reconnect()
			return func() { testenv.Must(t, restore()); reconnect() }
		}

		restore := backup()
		db.Exec(t, "INSERT INTO item VALUES (4, 'lost'); DELETE FROM item WHERE id = 1")
		wantChange(t, s, itemQuad(1, "name", `"one"`), itemQuad(4, "name", `"lost"`))
		if again := s.Log.Matching("gone back"); len(again) > 0 {
			t.Errorf("after a mere restart: %q", again)
		}
		restore()
		s.Log.Await(t, "the database has gone back")
		wantChange(t, s, itemQuad(4, "name", `"lost"`), itemQuad(1, "name", `"one"`))

		// Unwatched, the log passes its old end, and a checkpoint hides where it went on from.
		restore = backup()
		db.Exec(t, "INSERT INTO item VALUES (5, 'lost')")
		s.Check(t)
		running.Stop(t)
		restore()
		db.Exec(t, "CREATE TABLE filler AS SELECT generate_series(1, 50000); INSERT INTO item VALUES (6, 'kept')")
		db.Exec(t, "CHECKPOINT")
		start()
		wantChange(t, s, itemQuad(5, "name", `"lost"`), itemQuad(6, "name", `"kept"`))
	})
}

func TestCaptureFollowsTheMappingsTables(t *testing.T) {
	t.Parallel()
	s := streamtest.Start(t, itemDB(t), streamtest.Options{Mapping: itemMapping})
	awaitPublished := func(want bool) {
		t.Helper()
		testenv.Eventually(t, func() error {
			var is bool
			if err := s.DB.QueryRow("SELECT EXISTS (SELECT FROM pg_publication_tables WHERE tablename = 'item')").Scan(&is); err != nil || is == want {
				return err
			}
			return errors.New("the publication has not changed")
		})
	}
	s.Check(t)
	s.DB.Exec(t, `BEGIN; CREATE TABLE fresh (LIKE item INCLUDING ALL); INSERT INTO fresh SELECT * FROM item WHERE id > 1;
		DROP TABLE item; ALTER TABLE fresh RENAME TO item; COMMIT`)
	awaitPublished(true)
	s.DB.Exec(t, "INSERT INTO item VALUES (4, 'four')")
	wantChange(t, s, itemQuad(1, "name", `"one"`), itemQuad(4, "name", `"four"`))

	// The key goes with a column that the mapping needs.
	s.DB.Exec(t, "ALTER TABLE item DROP id")
	awaitPublished(false)
	s.DB.Exec(t, "DELETE FROM item WHERE name <> 'four'; ALTER TABLE item ADD id int PRIMARY KEY DEFAULT 4")
	awaitPublished(true)
	wantChange(t, s, itemQuad(2, "name", `"two"`)+itemQuad(3, "name", `"three"`), "")
}

func TestAWorkerGivesTheSQLForATableThatIsNotPublished(t *testing.T) {
	t.Parallel()
	s := streamtest.New(t, itemDB(t), streamtest.Options{Mapping: itemMapping})
	s.DB.Exec(t, "CREATE PUBLICATION "+s.Feed.Slot)
	s.StartWorker(t, t.TempDir())
	s.Log.Await(t, "With Debezium, run ")
	_, advice, _ := strings.Cut(s.Log.Matching("With Debezium, run ")[0], "With Debezium, run ")
	sql, _, _ := strings.Cut(advice, ", and add")
	s.DB.Exec(t, sql)
	s.Log.Await(t, "waiting for a replication slot")
}
