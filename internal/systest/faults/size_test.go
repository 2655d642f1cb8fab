//go:build linux

package faults

import (
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

const (
	shelfSchema = `CREATE TABLE shelf (id int PRIMARY KEY, label text UNIQUE, room text);
CREATE TABLE book (id int PRIMARY KEY, shelf int, title text); CREATE INDEX ON book (shelf);
ALTER TABLE shelf REPLICA IDENTITY FULL; ALTER TABLE book REPLICA IDENTITY FULL; INSERT INTO shelf VALUES (1, 'a', 'attic');`

	shelfMapping = feedtest.Prefixes + `
<#Shelf> rr:logicalTable [ rr:tableName "shelf" ] ; rr:subjectMap [ rr:template "http://example.com/shelf/{label}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:holds ; rr:objectMap [ rr:parentTriplesMap <#Book> ; rr:joinCondition [ rr:child "id" ; rr:parent "shelf" ] ] ] .
<#Book> rr:logicalTable [ rr:tableName "book" ] ; rr:subjectMap [ rr:template "http://example.com/book/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:title ; rr:objectMap [ rr:column "title" ] ] .
<#Room> rr:logicalTable [ rr:sqlQuery "SELECT book.id, room FROM book JOIN shelf ON shelf.id = book.shelf" ] ;
  rr:subjectMap [ rr:template "http://example.com/book/{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:room ; rr:objectMap [ rr:column "room" ] ] .`
)

func shelfRig(t *testing.T) *rig {
	db := pgtest.New(t)
	db.Exec(t, shelfSchema)
	r := newRig(t, db, kafkatest.Real(t), shelfMapping)
	r.start("capture")
	return r
}

const memoryLimitMB = 512

// million stands for one in CI, where it is still more than a render's budget holds.
var million = map[bool]int{true: 1_000_000, false: 250_000}[testenv.Long]

// It runs alone, as it keeps both cores busy.
func TestAMillionOfEach(t *testing.T) {
	r := shelfRig(t)
	worker := r.start("run", "--session-timeout", "30s")
	r.check()
	for _, step := range []struct{ what, sql string }{
		{"a transaction of a million rows, for one subject", fmt.Sprintf("INSERT INTO book SELECT i, 1 FROM generate_series(1, %d) i; ANALYZE book", million)},
		{"a row that touches a million subjects, and one subject's million quads", "UPDATE shelf SET room = NULL, label = 'b'"},
	} {
		r.db.Exec(t, step.sql)
		if changesets := r.check(); changesets < million || len(r.Graph) < million {
			t.Errorf("%s: only %d changesets and %d quads", step.what, changesets, len(r.Graph))
		}
		t.Logf("%s: the worker's peak is %d MB", step.what, worker.peakMB())
	}
	if peak := worker.peakMB(); peak >= memoryLimitMB {
		t.Errorf("the worker took %d MB", peak)
	}
	if sweeps := strings.Count(worker.Log(), "sweep begins"); sweeps != 1 {
		t.Errorf("only the first load should sweep:\n%s", worker.Log())
	}
}

func TestLiteralAtAndPastTheLimit(t *testing.T) {
	t.Parallel()
	r := shelfRig(t)
	r.start("run")
	r.check()
	// Backslashes double in N-Quads and again in JSON. The third row is too large even for an event.
	const quotes = 2
	r.db.Exec(t, `INSERT INTO book VALUES (1, 1, repeat('\', $1)), (2, 1, repeat('x', $2)), (3, 1, repeat('x', 5000000)), (4, 1, repeat('x', $2 - 1))`,
		(reject.MaxLiteralBytes-quotes)/2, reject.MaxLiteralBytes-quotes+1)
	r.must("wait")
	r.Replay(t)
	want := r.view()
	for line := range want {
		if strings.Contains(line, "/title>") && (strings.Contains(line, "book/2>") || strings.Contains(line, "book/3>")) {
			delete(want, line)
		}
	}
	if diff := r.Graph.Diff(want); diff != "" || len(want) != 10 {
		t.Errorf("of %d quads:\n%s", len(want), diff)
	}
	rows := map[string]bool{}
	for _, reject := range r.Rejects(t) {
		if rows[reject.Row] = true; !strings.Contains(reject.Cause, "the limit is 262144") {
			t.Errorf("reject: %+v", reject)
		}
	}
	if len(rows) != 2 || !rows[`table public.book, id = "2"`] || !rows[`table public.book, id = "3"`] {
		t.Errorf("rejected rows: %v", rows)
	}
	r.must("verify")
}

func TestDiskFillsDuringALoad(t *testing.T) {
	t.Parallel()
	disk := newSmallDisk(t, "256k")
	if disk == nil {
		t.Skip("mounting a small disk needs root")
	}
	r := shelfRig(t)
	worker := r.start("run", "--state-dir", filepath.Join(disk.path, "state"), "--session-timeout", "30s")
	r.check()
	r.db.Exec(t, "INSERT INTO book SELECT i, NULL, repeat(md5(i::text), 30) FROM generate_series(1, 20000) i")
	worker.awaitLog("no space left on device")
	disk.resize("200m")
	r.check()
}
