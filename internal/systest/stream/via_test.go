package stream

import (
	"fmt"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

// A shop has 200 shelves of 3 books. Book 0 of every shelf has the same title, and the last shelf's name is too long for a via.
const (
	shopSchema = `
CREATE TABLE shop (id int PRIMARY KEY);
CREATE TABLE rents (shop int, shelf text, PRIMARY KEY (shop, shelf)); CREATE INDEX ON rents (shelf);
CREATE TABLE book (shelf text, place int, title text, PRIMARY KEY (shelf, place)); ALTER TABLE book REPLICA IDENTITY FULL;
INSERT INTO shop VALUES (1);
INSERT INTO rents SELECT 1, CASE n WHEN 200 THEN repeat('long', 100) ELSE n::text END FROM generate_series(1, 200) n;
INSERT INTO book SELECT shelf, n, CASE n WHEN 0 THEN 'common' ELSE left(shelf, 4) || '.' || n END FROM rents, generate_series(0, 2) n;`
	shopMapping = feedtest.Prefixes + `
[] rr:logicalTable [ rr:sqlQuery "SELECT id, title FROM shop JOIN rents ON shop = id JOIN book USING (shelf)" ] ;
  rr:subjectMap [ rr:template "http://example.com/item/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:sells ; rr:objectMap [ rr:column "title" ] ] .`
)

func sells(titles ...string) (quads string) {
	for _, title := range titles {
		quads += itemQuad(1, "sells", `"`+title+`"`)
	}
	return quads
}

func shopDB(t *testing.T) *pgtest.DB {
	db := pgtest.New(t)
	db.Exec(t, shopSchema)
	return db
}

// wantMove is wantChange where a title's support moves to another row. A changed key is a delete
// and an insert, which may be rendered apart, so that title alone may be removed and added again.
func wantMove(t *testing.T, s *streamtest.Stream, title, wantRemoved, wantAdded string) {
	t.Helper()
	removed, added := feedtest.Quads(s.Check(t))
	if _, flickered := removed[strings.TrimSpace(sells(title))]; flickered {
		wantRemoved, wantAdded = wantRemoved+sells(title), wantAdded+sells(title)
	}
	wantQuads(t, "removed", removed, wantRemoved)
	wantQuads(t, "added", added, wantAdded)
}

// liveMarks returns all the marks that events have made.
func liveMarks(t *testing.T, s *streamtest.Stream) (marks []mark.Mark) {
	topic := s.Feed.Name.Marks()
	testenv.Must(t, s.Feed.Kafka.Read(t.Context(), topic, 0, 0, ends(t, s, topic)[topic][0], func(records []*kgo.Record, _ int64) error {
		for _, record := range records {
			decoded, err := mark.Decode(record.Value)
			testenv.Must(t, err)
			for _, m := range decoded.Marks {
				if !m.Swept {
					marks = append(marks, m)
				}
			}
		}
		return nil
	}))
	return marks
}

// Neither event's lookup finds the other's row, so only the ledger knows what the two made together.
func TestALinkAndTheRowsBehindItGoTogether(t *testing.T) {
	t.Parallel()
	for _, budget := range []int{render.DefaultBudget, 20_000} {
		s := streamtest.Start(t, shopDB(t), streamtest.Options{Mapping: shopMapping, Partitions: 1, Budget: budget})
		s.Check(t)
		s.DB.Exec(t, "DELETE FROM book WHERE shelf = '7'; DELETE FROM rents WHERE shelf = '7'")
		wantChange(t, s, sells("7.1", "7.2"), "")
		s.DB.Exec(t, "UPDATE book SET shelf = '9', place = 3 WHERE title = '8.1'")
		wantMove(t, s, "8.1", "", "")
		marks := liveMarks(t, s)
		for _, m := range marks {
			if m.Via == "" {
				t.Errorf("a mark covers the whole shop: %+v", m)
			}
		}
		if len(marks) < 3 {
			t.Errorf("only %d marks", len(marks))
		}

		s.DB.Exec(t, "DELETE FROM book WHERE title = 'long.1'")
		wantChange(t, s, sells("long.1"), "")
		s.DB.Exec(t, "DELETE FROM book WHERE title = 'common' AND shelf <> '3'")
		wantChange(t, s, "", "")
		s.DB.Exec(t, "DELETE FROM rents WHERE shelf = '3' OR length(shelf) > 9")
		wantChange(t, s, sells("common", "3.1", "3.2", "long.2"), "")
		s.DB.Exec(t, "DELETE FROM rents")
		if s.Check(t); len(s.Graph) != 0 || len(s.Log.Sweeps()) != 1 {
			t.Errorf("%d quads are left, after these sweeps: %q", len(s.Graph), s.Log.Sweeps())
		}
	}
}

// A unique index takes the need for a via away, and so changes the rule's ID. A worker that started before it must agree.
func TestAUniqueIndexThatChangesAVia(t *testing.T) {
	t.Parallel()
	db := shopDB(t)
	db.Exec(t, "DELETE FROM rents WHERE shelf <> '1'")
	s := streamtest.Start(t, db, streamtest.Options{Mapping: shopMapping, Partitions: 2})
	s.Check(t)
	for i, ddl := range []string{"CREATE UNIQUE INDEX single ON rents (shop)", "DROP INDEX single"} {
		db.Exec(t, ddl)
		s.Log.Await(t, fmt.Sprint("generation begins generation=", 2+i))
		s.StartWorker(t, t.TempDir())
		wantChange(t, s, "", "")
		db.Exec(t, fmt.Sprintf("UPDATE rents SET shelf = '%d'; DELETE FROM book WHERE shelf = '%d' AND place > 0", 2+i, 1+i))
		wantMove(t, s, "common", sells(fmt.Sprint(1+i, ".1"), fmt.Sprint(1+i, ".2")), sells(fmt.Sprint(2+i, ".1"), fmt.Sprint(2+i, ".2")))
	}
	if begun := s.Log.Matching("generation begins generation=4"); len(begun) > 0 {
		t.Errorf("the workers take turns: %q", begun)
	}
}

func TestEveryRejectOfASubjectThatIsLargerThanTheBudget(t *testing.T) {
	t.Parallel()
	db := shopDB(t)
	db.Exec(t, "UPDATE book SET title = CASE place WHEN 1 THEN 'http://example.com/' ELSE 'not an IRI ' END || title")
	mapping := strings.Replace(shopMapping, `rr:column "title"`, `rr:column "title" ; rr:termType rr:IRI`, 1)
	s := streamtest.Start(t, db, streamtest.Options{Mapping: mapping, Partitions: 1, Budget: 5000})
	s.Wait(t)
	s.Replay(t)
	causes := map[string]bool{}
	for _, reject := range s.Rejects(t) {
		causes[reject.Cause] = reject.TimeMS > 0
	}
	for cause, timed := range causes {
		if !timed || !strings.Contains(cause, "not an IRI ") {
			t.Errorf("%s: it has a time: %v", cause, timed)
		}
	}
	if len(s.Graph) != 200 || len(causes) != 201 {
		t.Errorf("%d quads and %d causes, want 200 and 201", len(s.Graph), len(causes))
	}
}
