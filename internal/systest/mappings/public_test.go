package mappings

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

func loadedDB(t testing.TB, dir string, scripts ...string) *pgtest.DB {
	t.Helper()
	dir = shared.Path(t, "data/"+dir)
	db := pgtest.New(t)
	for _, script := range scripts {
		db.Load(t, filepath.Join(dir, script))
	}
	return db
}

func publicMapping(t *testing.T, path string) string {
	t.Helper()
	return readFile(t, shared.Path(t, "data/mappings/"+path))
}

// followPublic applies the fixes that check prints, and holds the stream against the view after the first load and after each round.
// It does so on Kafka and through sync at once, but in CI a mapping with over a thousand triples maps takes only sync. altered has the tables whose replica identity those fixes may change.
func followPublic(t *testing.T, db *pgtest.DB, m *mutator, mapping string, rounds, changes int, altered ...string) (firstLoad int) {
	t.Helper()
	fixes := command(t, "check", db.PrimaryURL, mapping, "--fixes")
	wantExit(t, fixes, 0)
	var asked []string
	for _, match := range regexp.MustCompile(`ALTER TABLE "\w+"\."([^"]+)"`).FindAllStringSubmatch(fixes.Stdout, -1) {
		asked = append(asked, match[1])
	}
	if slices.Sort(asked); !slices.Equal(asked, altered) {
		t.Errorf("check asks to alter %q, want %q", asked, altered)
	}
	db.Exec(t, fixes.Stdout+"ANALYZE")
	for _, f := range findings(t, db, mapping) {
		if f.SQL != "" || f.Topic == check.Sweeps && (strings.Contains(f.Cause, "will sweep") || strings.Contains(f.Cause, "read again in full on each change")) {
			t.Errorf("after the fixes, check still says: %s", f)
		}
	}
	s := streamtest.Start(t, db, streamtest.Options{Mapping: mapping, Sync: true})
	var onKafka *streamtest.Stream
	if testenv.Long || len(feedtest.Parse(t, mapping).TriplesMaps) <= 1000 {
		onKafka = streamtest.Start(t, db, streamtest.Options{Mapping: mapping})
		defer wantOnlyFirstLoad(t, onKafka)
	}
	// The view is read once, for both.
	check := func() (records int) {
		if records = len(s.Check(t)); onKafka == nil {
			return records
		}
		onKafka.Wait(t)
		onKafka.Replay(t)
		if diff := onKafka.Graph.Diff(s.Graph); diff != "" {
			t.Fatalf("what Kafka delivered is not the view:\n%s", diff)
		}
		return records
	}
	check()
	firstLoad = len(s.Graph)
	records := 0
	for range rounds {
		for range changes / 5 {
			m.transact(t, 5)
		}
		records += check()
	}
	if records < rounds*changes/10 {
		t.Errorf("%d changes made only %d records", rounds*changes, records)
	}
	t.Logf("%d quads at first, then %d records", firstLoad, records)
	wantOnlyFirstLoad(t, s)
	return firstLoad
}

func TestPublicMappings(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		mapping, script string
		generatedRows   int
		// keyless are its tables that have no key.
		keyless []string
	}{
		{"ontop-university/mapping.ttl", "dataset-no-ssn.sql", 0, []string{"course-registration", "registration", "teaching"}},
		{"gtfs-madrid/gtfs-rdb.r2rml.ttl", "schema.sql", 6, nil},
		{"bsbm/bsbm-ontop.r2rml.ttl", "schema.sql", 6, nil},
		{"bsbm/bsbm-morph.r2rml.ttl", "schema.sql", 6, nil},
	} {
		t.Run(c.mapping, func(t *testing.T) {
			t.Parallel()
			db, mapping := loadedDB(t, "mappings/"+filepath.Dir(c.mapping), c.script), publicMapping(t, c.mapping)
			m := newMutator(t, db, mapping)
			m.fill(t, c.generatedRows)
			if quads := followPublic(t, db, m, mapping, 8, 20, c.keyless...); quads < 100 {
				t.Errorf("the first load has only %d quads", quads)
			}
		})
	}
}

func TestPagila(t *testing.T) {
	t.Parallel()
	db := loadedDB(t, "databases/pagila", "pagila-schema.sql", "pagila-data.sql")
	mapping := readFile(t, filepath.Join(shared.Root(), "testdata/pagila/mapping.ttl"))
	var want int
	err := db.QueryRow(`SELECT (SELECT 4 * count(*) + sum(cardinality(special_features)) FROM film) + (SELECT count(DISTINCT fid) + count(DISTINCT (fid, category)) FROM film_list)
		+ (SELECT 2 * count(*) FROM sales_by_film_category) + (SELECT 4 * count(*) FROM customer) + (SELECT 2 * count(*) FROM staff) + (SELECT 4 * count(*) FROM payment)`).Scan(&want)
	if got := followPublic(t, db, newMutator(t, db, mapping), mapping, 3, 50); err != nil || got != want {
		t.Errorf("%d quads, want %d (%v)", got, want, err)
	}
}

func TestNPD(t *testing.T) {
	t.Parallel()
	db := loadedDB(t, "mappings/npd", "npd-schema.sql", "npd-data.sql.gz", "npd-fkeys.sql")
	mapping := publicMapping(t, "npd/npd-v2-ql.r2rml.ttl")
	const want = 2_036_054
	if got := followPublic(t, db, newMutator(t, db, mapping), mapping, 1, 400); got != want {
		t.Errorf("%d quads, want %d", got, want)
	}
}

func TestISWC(t *testing.T) {
	t.Parallel()
	db, mapping := loadedDB(t, "mappings/iswc", "iswc-postgres_dump.sql"), publicMapping(t, "iswc/mapping.ttl")
	result := command(t, "check", db.PrimaryURL, mapping)
	wantExit(t, result, 1)
	if joins := regexp.MustCompile(`(?m)^error: .*rr:parent, in .* has no column (TopicID|PerID|OrgID)$`).FindAllString(result.Stdout, -1); len(joins) != 5 {
		t.Errorf("check names %d broken joins, want 5:\n%s", len(joins), result.Stdout)
	}
	mended := regexp.MustCompile(`rr:parent '\w+'`).ReplaceAllString(mapping, `rr:parent "ID"`)
	result = command(t, "materialize", db.PrimaryURL, mended)
	wantExit(t, result, 0)
	if quads := strings.Count(result.Stdout, "\n"); quads != 146 {
		t.Errorf("%d quads, want 146", quads)
	}
}

// BenchmarkRunIsReadyOnNPD times the run command from its start until it has compiled, checked and made its topics.
func BenchmarkRunIsReadyOnNPD(b *testing.B) {
	db := loadedDB(b, "mappings/npd", "npd-schema.sql", "npd-data.sql.gz", "npd-fkeys.sql")
	binary, mapping := feedtest.Binary(b), shared.Path(b, "data/mappings/npd/npd-v2-ql.r2rml.ttl")
	db.Exec(b, feedtest.Run(b, "check", "--mapping", mapping, "--database", db.PrimaryURL, "--fixes").Stdout)
	broker := kafkatest.Fake(b).ListenAddrs()[0]
	var cpu time.Duration
	for b.Loop() {
		log := feedtest.NewLog(b)
		run := exec.CommandContext(b.Context(), binary, "run", "--mapping", mapping, "--database", db.PrimaryURL,
			"--brokers", broker, "--name", kafkatest.Name(), "--state-dir", b.TempDir())
		run.Stderr = log
		testenv.Must(b, run.Start())
		log.Await(b, "worker started")
		testenv.Must(b, run.Process.Kill())
		_ = run.Wait() // It reports the kill.
		cpu += run.ProcessState.UserTime() + run.ProcessState.SystemTime()
	}
	b.ReportMetric(cpu.Seconds()/float64(b.N), "cpu-s/op")
}
