package trigger

import (
	"fmt"
	"strconv"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

// catalogue has ten tracks for each artist, so a pivot's state is the same at every size.
func catalogue(t testing.TB, artists int) *rig {
	return newRig(t, musicbrainz.Schema+fmt.Sprintf(`CREATE TEMP TABLE n ON COMMIT DROP AS SELECT generate_series(0, %d - 1) AS i;
INSERT INTO artist SELECT i, 'a' || i, 'Artist', 1 FROM n; INSERT INTO credit SELECT i, 'Credit' FROM n; INSERT INTO artistcredit SELECT i, 1, i FROM n;
INSERT INTO release SELECT i, 'r' || i, 'Release', i FROM n; INSERT INTO releasegroup SELECT i, 'p' || i, 'Group', i FROM n; INSERT INTO medium SELECT i, i, 10 FROM n;
INSERT INTO track SELECT 't' || 10 * i + j, i, 'Track', i FROM n, generate_series(0, 9) j; INSERT INTO recording SELECT i, 's' || i, 'Recording', i, 1 FROM n;
INSERT INTO tag SELECT 'q' || i, 'Tag' FROM n; INSERT INTO recordingtag SELECT i, 'q' || i FROM n; ANALYZE`, artists))
}

func (r *rig) installForCost(form changeset.Form) *rig {
	r.graph = map[string]struct{}{} // It spares reading the view.
	return r.install(musicbrainz.Mapping, form)
}

// moveTrack is the worked example's kind of update: a new title, and another artist.
func moveTrack(i, artists int) string {
	return fmt.Sprintf("UPDATE track SET name = 'Take %d', cid = '%d' WHERE tid = 't%d'", i, i*31%artists, i*7919%(10*artists))
}

func TestOneRowUpdateReadsNoMoreOfALargerDatabase(t *testing.T) {
	rigs := []*rig{catalogue(t, 150), catalogue(t, 1500)}
	for _, form := range []changeset.Form{changeset.Net, changeset.Full} {
		var read [2]int
		for i, r := range rigs {
			r.installForCost(form).run("BEGIN")
			count := func() int {
				n, err := strconv.Atoi(r.text("SELECT sum(pg_stat_get_xact_tuples_returned(oid)) FROM pg_class WHERE relnamespace = 'public'::regnamespace"))
				testenv.Must(t, err)
				return n
			}
			before := count()
			r.run(moveTrack(1, 150) + "; UPDATE recordingtag SET qid = 'q9' WHERE sid = '5'; DELETE FROM artistcredit WHERE cid = '6'")
			read[i] = count() - before
			r.run("ROLLBACK")
		}
		t.Logf("%s: %v rows and index entries read", form, read)
		if read[0] == 0 || 2*read[1] > 3*read[0] || read[1] > 1000 {
			t.Errorf("%s: three one-row statements read %d rows, and %d at ten times the data", form, read[0], read[1])
		}
	}
}

// compare runs each statement on both databases in turn, and returns the time that each took in all.
func compare(b *testing.B, rigs [2]*rig, statement func(i int) string) (seconds [2]float64) {
	for _, r := range rigs {
		r.run(statement(0)) // The first statement of a session makes the plans.
	}
	for i := 1; b.Loop(); i++ {
		for n, r := range rigs {
			start := time.Now()
			r.run(statement(i))
			seconds[n] += time.Since(start).Seconds()
		}
	}
	return seconds
}

func BenchmarkWrites(b *testing.B) {
	const artists = 2000
	for _, form := range []changeset.Form{changeset.Net, changeset.Full} {
		rigs := [2]*rig{catalogue(b, artists), catalogue(b, artists).installForCost(form)}
		for _, work := range []struct {
			name      string
			rows      int
			statement func(int) string
		}{
			{"rename", 1, func(i int) string {
				return fmt.Sprintf("UPDATE track SET name = 'Name %d' WHERE tid = 't%d'", i, i*7919%(10*artists))
			}},
			{"move", 1, func(i int) string { return moveTrack(i, artists) }},
			{"insert1000", 1000, func(i int) string {
				return fmt.Sprintf("INSERT INTO track SELECT 'n%d-' || i, (i + %[1]d * 100) %% %d, 'New', (i + %[1]d * 100) %% %[2]d FROM generate_series(1, 1000) i", i, artists)
			}},
		} {
			b.Run(fmt.Sprint(form, "/", work.name), func(b *testing.B) {
				seconds := compare(b, rigs, work.statement)
				b.ReportMetric(float64(b.N*work.rows)/seconds[0], "rows/s-without")
				b.ReportMetric(float64(b.N*work.rows)/seconds[1], "rows/s-with")
				b.ReportMetric(seconds[1]/seconds[0], "with/without")
			})
		}
	}
}

func BenchmarkOneRowUpdateAtTenTimesTheData(b *testing.B) {
	const artists = 2000
	for _, form := range []changeset.Form{changeset.Net, changeset.Full} {
		b.Run(string(form), func(b *testing.B) {
			rigs := [2]*rig{catalogue(b, artists).installForCost(form), catalogue(b, 10*artists).installForCost(form)}
			seconds := compare(b, rigs, func(i int) string { return moveTrack(i, artists) })
			b.ReportMetric(1000*seconds[0]/float64(b.N), "ms-at-1x")
			b.ReportMetric(1000*seconds[1]/float64(b.N), "ms-at-10x")
			b.ReportMetric(seconds[1]/seconds[0], "10x/1x")
		})
	}
}
