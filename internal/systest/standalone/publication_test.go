package standalone

import (
	"errors"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/processor"
)

func (l *library) awaitPublished(want int) {
	l.t.Helper()
	testenv.Eventually(l.t, func() error {
		if l.count("SELECT count(*) FROM pg_publication_tables WHERE tablename = 'book'") != want {
			return errors.New("the publication has not changed")
		}
		return nil
	})
}

// This is how dbt rebuilds a table.
func TestATableIsSwappedForAnother(t *testing.T) {
	t.Parallel()
	l := newLibrary(t, pgtest.New(t))
	l.StartSync(t, l.dir)
	l.Check(t)
	if again := l.Log.Matching("capture connects again"); len(again) > 0 {
		t.Errorf("with nothing to publish: %q", again)
	}
	l.DB.Exec(t, `BEGIN; CREATE TABLE fresh (id int PRIMARY KEY, title text); INSERT INTO fresh VALUES (2, 'Persuasion'), (3, 'Ulysses');
		ALTER TABLE book RENAME TO stale; ALTER TABLE fresh RENAME TO book; DROP TABLE stale; COMMIT`)
	l.DB.Exec(t, "INSERT INTO book VALUES (4, 'Unseen')")
	l.awaitPublished(1)
	l.Check(t)
	l.DB.Exec(t, "UPDATE book SET title = 'Seen' WHERE id = 4")
	l.Check(t)
}

func TestATableThatLosesItsKeyCanStillBeWritten(t *testing.T) {
	t.Parallel()
	l := newLibrary(t, pgtest.New(t))
	l.StartSync(t, l.dir, func(o *processor.SyncOptions) { o.RefreshEvery = 200 * time.Millisecond })
	l.Check(t)
	l.DB.Exec(t, "ALTER TABLE book DROP CONSTRAINT book_pkey")
	l.awaitPublished(0)
	l.DB.Exec(t, "UPDATE book SET title = 'Polled'")
	testenv.Eventually(t, func() error {
		if l.Replay(t); l.Graph.Diff(l.View(t)) != "" {
			return errors.New("the polled table's change has not come")
		}
		return nil
	})
	l.DB.Exec(t, "ALTER TABLE book ADD PRIMARY KEY (id)")
	l.awaitPublished(1)
	l.DB.Exec(t, "UPDATE book SET title = 'Captured'")
	l.Check(t)
}

func TestAGeneratedColumnInTheIdentityIsPublished(t *testing.T) {
	t.Parallel()
	l := newLibrary(t, pgtest.NewSince(t, 18))
	l.DB.Exec(t, "ALTER TABLE book ADD letters int GENERATED ALWAYS AS (length(title)) STORED, REPLICA IDENTITY FULL")
	l.DB.Sync(t)
	l.StartSync(t, l.dir)
	l.Check(t)
	l.awaitPublished(1)
	l.DB.Exec(t, "UPDATE book SET title = 'Writable'")
	l.Check(t)
}
