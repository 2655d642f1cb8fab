package stream

import (
	"context"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

// batch takes a scan's marks, and counts the snapshots that render them.
type batch struct {
	marks []mark.Mark
	reads int
}

func (b *batch) Begin(replica.Position)        {}
func (b *batch) Reject(reject.Reject) error    { return nil }
func (b *batch) Mark(m *mark.Mark) error       { b.marks = append(b.marks, *m); return nil }
func (b *batch) Fenced(time.Duration)          { b.reads++ }
func (b *batch) Queried(string, time.Duration) {}

// Of 100 subjects, one has 3,000 rows and the others 20, at about 75 bytes an entry.
func TestABatchThatOverrunsItsBudget(t *testing.T) {
	const mapping = feedtest.Prefixes + `[] rr:logicalTable [ rr:tableName "stock" ] ; rr:subjectMap [ rr:template "http://example.com/shop/{shop}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:sells ; rr:objectMap [ rr:column "title" ] ] .`
	for name, c := range map[string]struct {
		form                     changeset.Form
		budget                   int
		inParts, halves, tooMany bool
	}{
		"it fits":                  {changeset.Net, render.DefaultBudget, false, false, false},
		"one large subject":        {changeset.Net, 150_000, true, false, false},
		"many subjects":            {changeset.Net, 20_000, true, false, true},
		"too many for a file":      {changeset.Net, 3000, true, true, true},
		"full records use no file": {changeset.Full, 20_000, true, true, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db, b := pgtest.New(t), &batch{}
			db.Exec(t, `CREATE TABLE stock (shop int, title text, PRIMARY KEY (shop, title));
INSERT INTO stock SELECT shop, 'title ' || n FROM generate_series(1, 100) shop, generate_series(1, CASE shop WHEN 50 THEN 3000 ELSE 20 END) n`)
			primary := feedtest.Open(t, db.PrimaryURL)
			_, compiled := feedtest.Compile(t, primary, mapping, rule.Options{})
			setup := compiler.Setup{Plan: compiled.Plan, DB: primary, Form: c.form, Meter: b}
			testenv.Must(t, resolve.Scan(t.Context(), setup, rule.Scans(compiled.Plan.Rules)[0], control.ScanTask{}, replica.Position{}, 1, t.TempDir(), b))
			cache, err := ledger.Open(t.TempDir(), slog.New(slog.DiscardHandler))
			testenv.Must(t, err)
			defer func() { testenv.Must(t, cache.Close()) }()
			store, subscriber := cache.Partition(0), feedtest.NewSubscriber(kafka.Config{}, "", changeset.Net)

			for step, sql := range []string{
				"SELECT",
				"UPDATE stock SET title = title || '!' WHERE title LIKE '%7'",
				"DELETE FROM stock WHERE shop IN (1, 2, 51, 100) OR shop = 50 AND title < 'title 2'",
				"DELETE FROM stock", // Now it is the ledger's pages that overrun.
			} {
				db.Exec(t, sql)
				var lasts []bool
				r := &render.Renderer{Setup: setup, Ledger: store, Budget: c.budget, SpillDir: t.TempDir(), Recent: &render.RecentCells{},
					Publish: func(_ context.Context, part *render.Rendered) error {
						lasts = append(lasts, part.Last)
						for _, change := range part.Changesets {
							testenv.Must(t, subscriber.Apply(change))
						}
						if c.form == changeset.Net && part.Removed+part.Added > 20+c.budget/30 {
							t.Errorf("%s: a part removes %d quads and adds %d", sql, part.Removed, part.Added)
						}
						return store.Apply(part.Ledger, ledger.Stamp{})
					}}
				b.reads = 0
				testenv.Must(t, r.Render(t.Context(), slices.Clone(b.marks), replica.Position{}))
				if diff := subscriber.Graph.Diff(feedtest.Materialize(t, primary, mapping, rule.Options{})); diff != "" {
					t.Fatalf("%s:\n%s", sql, diff)
				}
				if slices.Index(lasts, true) != len(lasts)-1 {
					t.Errorf("%s: the checkpoint must move with the last part alone: %v", sql, lasts)
				}
				if !c.halves && b.reads != 1 || step == 0 && (c.halves != (b.reads > 1) || c.inParts != (len(lasts) > 1) || c.tooMany != r.TooMany) {
					t.Errorf("%s: %d reads, %d parts, too many: %v", sql, b.reads, len(lasts), r.TooMany)
				}
			}
		})
	}
}
