package bench

import (
	"os"
	"testing"

	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

func TestGenerator(t *testing.T) {
	const quads = 50_000
	generate := func(seed int) (*pgtest.DB, feedtest.Graph) {
		db := pgtest.New(t)
		db.Exec(t, Music{Quads: quads, Seed: seed}.SQL())
		view := feedtest.Materialize(t, feedtest.Open(t, db.PrimaryURL), musicbrainz.Mapping, rule.Options{})
		if len(view) < quads*0.98 || len(view) > quads*1.02 {
			t.Errorf("seed %d gives %d quads, want %d to within 2%%", seed, len(view), quads)
		}
		return db, view
	}
	db, view := generate(1)
	if _, again := generate(1); view.Diff(again) != "" {
		t.Errorf("one seed gives two views:\n%s", view.Diff(again))
	}
	if _, other := generate(2); view.Diff(other) == "" {
		t.Error("two seeds give one view")
	}

	var hot, cold int
	var share float64
	testenv.Must(t, db.QueryRow(`SELECT count(*) FILTER (WHERE aid = 'hot'), count(*) FILTER (WHERE aid = 'cold')
		FROM track JOIN artistcredit USING (cid)`).Scan(&hot, &cold))
	if hot != 5000 || cold != 10 {
		t.Errorf("the artists hot and cold have %d and %d tracks, want 5000 and 10", hot, cold)
	}
	testenv.Must(t, db.QueryRow(`SELECT sum(credits) / (SELECT count(*) FROM artistcredit) FROM (
		SELECT count(*) AS credits FROM artistcredit GROUP BY aid ORDER BY 1 DESC LIMIT bench.artists() / 10) AS top`).Scan(&share))
	if share <= 0.5 {
		t.Errorf("the top tenth of the artists holds %.0f%% of the credits, want most", 100*share)
	}
}
