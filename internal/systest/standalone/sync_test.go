package standalone

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tidwall/gjson"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/processor"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

const bookSchema = `CREATE TABLE book (id int PRIMARY KEY, title text); INSERT INTO book VALUES (1, 'Dune'), (2, 'Emma')`

const bookMapping = feedtest.Prefixes + `<#Book> rr:logicalTable [ rr:tableName "book" ] ; rr:subjectMap [ rr:template "http://example.com/book{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:title ; rr:objectMap [ rr:column "title" ] ] .
`

// library is a feed that has not been started.
type library struct {
	*streamtest.Stream
	t   *testing.T
	dir string
}

func newLibrary(t *testing.T, db *pgtest.DB) *library {
	db.Exec(t, bookSchema)
	db.Sync(t)
	return &library{streamtest.New(t, db, streamtest.Options{Mapping: bookMapping, Sync: true}), t, filepath.Join(t.TempDir(), "state")}
}

// catchUp runs sync --until-end into a store.
func (l *library) catchUp(store *storetest.Store, configure ...func(*processor.SyncOptions)) error {
	o := l.SyncOptions(l.t, l.dir)
	o.Store, o.UntilEnd = processor.Store{SPARQL: store.UpdateURL, Query: store.QueryURL}, true
	for _, change := range configure {
		change(&o)
	}
	ctx, cancel := context.WithTimeout(l.t.Context(), testenv.Patience)
	defer cancel()
	return processor.Sync(ctx, o)
}

func (l *library) wantStore(store *storetest.Store, others ...string) {
	l.t.Helper()
	got, want := feedtest.Graph{}, l.View(l.t)
	for _, q := range store.Quads(l.t) {
		if q.Graph.Value != "urn:quadfeed:state" {
			got[q.String()] = struct{}{}
		}
	}
	for _, line := range others {
		want[line] = struct{}{}
	}
	if diff := got.Diff(want); diff != "" {
		l.t.Fatalf("the store is not the view:\n%s", diff)
	}
}

func (l *library) count(sql string) (n int) {
	l.t.Helper()
	testenv.Must(l.t, l.DB.QueryRow(sql).Scan(&n))
	return n
}

func (l *library) awaitSlotReleased() {
	testenv.Eventually(l.t, func() error {
		if l.count("SELECT count(*) FROM pg_replication_slots WHERE active AND database = current_database()") > 0 {
			return errors.New("the slot is in use")
		}
		return nil
	})
}

func wantError(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("want an error with %q, got %v", text, err)
	}
}

func adopt(o *processor.SyncOptions) { o.Adopt = true }

func TestFromLastNightsDumpToDrop(t *testing.T) {
	t.Parallel()
	l, store := newLibrary(t, pgtest.New(t)), storetest.Oxigraph(t)
	const foreign = `<http://example.com/book1> <http://example.com/note> "mine" <http://example.com/notes> .`
	store.Update(t, `PREFIX ex: <http://example.com/> INSERT DATA { ex:book1 ex:title "Dune" . ex:book9 ex:title "Gone" . GRAPH ex:notes { ex:book1 ex:note "mine" } }`)
	testenv.Must(t, l.catchUp(store, adopt))
	l.wantStore(store, foreign)

	l.DB.Exec(t, "UPDATE book SET title = 'Dune Messiah' WHERE id = 1; DELETE FROM book WHERE id = 2")
	testenv.Must(t, l.catchUp(store))
	l.wantStore(store, foreign)
	if sweeps := l.Log.Sweeps(); len(sweeps) != 1 {
		t.Errorf("a restart has swept: %q", sweeps)
	}

	store.Update(t, "DROP ALL")
	testenv.Must(t, l.catchUp(store))
	l.wantStore(store)

	wantError(t, l.catchUp(storetest.Oxigraph(t)), "sent its changesets elsewhere")
	wantError(t, l.catchUp(store, func(o *processor.SyncOptions) { o.Name = "other" }), "belongs to feed")

	testenv.Must(t, os.RemoveAll(l.dir))
	l.DB.Exec(t, "UPDATE book SET id = 5")
	wantError(t, l.catchUp(store), "--adopt")
	testenv.Must(t, l.catchUp(store, adopt))
	l.wantStore(store)

	for range 2 {
		testenv.Must(t, processor.DropSync(t.Context(), l.SyncOptions(t, l.dir)))
	}
	if _, err := os.Stat(l.dir); err == nil || l.count("SELECT (SELECT count(*) FROM pg_replication_slots WHERE database = current_database()) + count(*) FROM pg_publication") > 0 {
		t.Error("the state directory, the slot or the publication is left")
	}
}

func TestUntilEndWaitsForALaggingStandby(t *testing.T) {
	t.Parallel()
	l, store := newLibrary(t, pgtest.NewCluster(t, "recovery_min_apply_delay=700ms")), storetest.Oxigraph(t)
	testenv.Must(t, l.catchUp(store))
	// This makes no event, so only the log's position can say that it is still to come.
	l.DB.Exec(t, "ALTER TABLE book ALTER title TYPE text USING upper(title)")
	testenv.Must(t, l.catchUp(store))
	l.wantStore(store)
}

func TestASecondSyncIsRefused(t *testing.T) {
	t.Parallel()
	l, store := newLibrary(t, pgtest.New(t)), storetest.Oxigraph(t)
	l.StartSync(t, l.dir)
	wantError(t, l.catchUp(store), "in use by another process")
	wantError(t, processor.DropSync(t.Context(), l.SyncOptions(t, t.TempDir())), "is in use")
	wantError(t, l.catchUp(store, adopt, func(o *processor.SyncOptions) { o.StateDir = t.TempDir() }), "is in use")
	l.Check(t)
}

func TestMissedChangesAreSwept(t *testing.T) {
	t.Parallel()
	l := newLibrary(t, pgtest.New(t))
	running := l.StartSync(t, l.dir)
	l.Check(t)
	for i, c := range []struct{ sql, reason string }{
		{"SELECT pg_replication_slot_advance($1, pg_current_wal_lsn())", "the slot is past the state directory"},
		{"SELECT pg_drop_replication_slot($1)", "capture has started anew"},
	} {
		running.Stop(t)
		l.awaitSlotReleased()
		l.DB.Exec(t, fmt.Sprintf("UPDATE book SET title = 'missed %d'", i))
		l.DB.Exec(t, c.sql, l.Feed.Slot)
		running = l.StartSync(t, l.dir)
		l.Check(t)
		l.Log.Await(t, c.reason)
	}
}

func TestAChangedMappingGivesOnlyItsDifference(t *testing.T) {
	t.Parallel()
	l := newLibrary(t, pgtest.New(t))
	running := l.StartSync(t, l.dir)
	l.Check(t)
	running.Stop(t)
	l.DB.Exec(t, "CREATE TABLE shelf (id int PRIMARY KEY); INSERT INTO shelf VALUES (1); CREATE TABLE tag (name text); INSERT INTO tag VALUES ('a')")
	l.Mapping += `<#Shelf> rr:logicalTable [ rr:tableName "shelf" ] ; rr:subjectMap [ rr:template "http://example.com/shelf{id}" ; rr:class ex:Shelf ] .
<#Tag> rr:logicalTable [ rr:tableName "tag" ] ; rr:subjectMap [ rr:template "http://example.com/tag{name}" ; rr:class ex:Tag ] .`
	running = l.StartSync(t, l.dir, func(o *processor.SyncOptions) { o.RefreshEvery = 200 * time.Millisecond })
	if removed, added := feedtest.Quads(l.Check(t)); len(removed) != 0 || len(added) != 2 {
		t.Errorf("removed:\n%sadded:\n%s", removed, added)
	}
	// A table with no replica identity is polled, and its writes go on working.
	l.DB.Exec(t, "UPDATE tag SET name = 'b'; INSERT INTO shelf VALUES (2)")
	testenv.Eventually(t, func() error {
		if l.Replay(t); l.Graph.Diff(l.View(t)) != "" {
			return errors.New("the polled table's change has not come")
		}
		return nil
	})
	running.Stop(t)
	l.Mapping = bookMapping
	wantError(t, l.StartSync(t, l.dir).Await(t), "--take-over")
}

func TestAFailoverThatLosesChanges(t *testing.T) {
	t.Parallel()
	l := newLibrary(t, pgtest.NewCluster(t))
	running := l.StartSync(t, l.dir, func(o *processor.SyncOptions) { o.View.Database = l.DB.PrimaryURL })
	l.Check(t)
	l.DB.Sync(t)
	testenv.Must(t, l.DB.Standby.Stop(t.Context()))
	l.DB.Exec(t, "INSERT INTO book VALUES (3, 'Lost')")
	l.Check(t)
	running.Stop(t)
	l.DB.Primary.Crash()
	testenv.Must(t, errors.Join(l.DB.Standby.Start(t.Context()), l.DB.Standby.Promote(t.Context())))

	o := l.SyncOptions(t, l.dir)
	o.Primary, o.UntilEnd = "", true
	o.Handle = func(c processor.Changeset) error { return l.Apply(changeset.Split(c).Join()) }
	testenv.Must(t, processor.Sync(t.Context(), o))
	if diff := l.Graph.Diff(feedtest.Materialize(t, feedtest.Open(t, l.DB.StandbyURL), bookMapping, rule.Options{})); diff != "" || len(l.Graph) != 2 {
		t.Errorf("after the failover:\n%s", diff)
	}
}

func TestChangesWaitOnDiskAndThenInTheSlot(t *testing.T) {
	t.Parallel()
	l, store := newLibrary(t, pgtest.New(t)), storetest.Oxigraph(t)
	var down atomic.Bool
	front := storetest.InFront(t, store.UpdateURL, func(w http.ResponseWriter, _ *http.Request, _ string) bool {
		if down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return false
		}
		return true
	})
	l.StartSync(t, l.dir, func(o *processor.SyncOptions) { o.Handle, o.Store.SPARQL, o.MaxWaiting = nil, front, 20_000 })
	l.Wait(t)
	down.Store(true)
	l.DB.Exec(t, "UPDATE book SET title = 'small'")
	l.Log.Await(t, "changesets wait on disk")
	l.DB.Exec(t, "UPDATE book SET title = repeat('large', 5000)")
	l.Log.Await(t, "later changes wait in slot")
	waiting := gjson.Get(l.Page(t, "/api/status"), "feed.waiting_bytes").Int()
	l.DB.Exec(t, "UPDATE book SET title = repeat('later', 5000)")
	testenv.Eventually(t, func() error {
		if page := l.Page(t, "/api/status"); gjson.Get(page, "feed.event_backlog").Int() != 2 || gjson.Get(page, "feed.waiting_bytes").Int() > max(waiting, 60_000) {
			return errors.New(page)
		}
		return nil
	})
	down.Store(false)
	l.Wait(t)
	l.wantStore(store)
}

func TestAnIdleDatabaseIsLeftAlone(t *testing.T) {
	t.Parallel()
	l := newLibrary(t, pgtest.NewCluster(t, "autovacuum=off"))
	l.StartSync(t, l.dir)
	// With asynchronous commit the last row shows before it is written, and only a message moves the log past it.
	l.DB.Exec(t, "BEGIN; SET LOCAL synchronous_commit = off; INSERT INTO book VALUES (3, 'Late'); COMMIT")
	l.Check(t)
	l.Wait(t)
	const nextTransaction = "SELECT pg_snapshot_xmax(pg_current_snapshot())::text::int"
	before := l.count(nextTransaction)
	for range 4 {
		l.Wait(t) // The published time goes on advancing.
	}
	if after := l.count(nextTransaction); after > before+1 {
		t.Errorf("sync has made %d transactions on an idle database", after-before)
	}
}

func TestTheAuditMendsDrift(t *testing.T) {
	t.Parallel()
	l := newLibrary(t, pgtest.New(t))
	// What a function reads is hidden from quadfeed, so a change there makes no event.
	l.DB.Exec(t, `CREATE TABLE hidden (id int); INSERT INTO hidden VALUES (1), (2);
		CREATE FUNCTION peek() RETURNS SETOF int LANGUAGE plpgsql STABLE AS $$ BEGIN RETURN QUERY EXECUTE 'SELECT id FROM hidden'; END $$`)
	l.Mapping += `<#Peek> rr:logicalTable [ rr:sqlQuery "SELECT id FROM peek() AS id" ] ; rr:subjectMap [ rr:template "http://example.com/peek{id}" ; rr:class ex:Seen ] .`
	l.StartSync(t, l.dir, func(o *processor.SyncOptions) { o.AuditEvery = time.Second })
	l.Check(t)
	l.DB.Exec(t, "UPDATE hidden SET id = 3 WHERE id = 2")
	testenv.Eventually(t, func() error {
		l.DB.Exec(t, "UPDATE book SET title = random()") // Changes in flight do not count.
		if metrics := l.Page(t, "/metrics"); !strings.Contains(metrics, "\nquadfeed_drift_total 2\n") {
			return errors.New("want one subject that is missing and one that is extra")
		}
		return nil
	})
	l.Check(t)
	if drift := l.Log.Matching("found drift"); slices.ContainsFunc(drift, func(line string) bool { return strings.Contains(line, "book") }) {
		t.Errorf("got %q", drift)
	}
}
