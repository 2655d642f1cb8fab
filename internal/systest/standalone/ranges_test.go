package standalone

import (
	"fmt"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

// A first load guesses ranges of keys from their text. It must be whole however the database orders them.
func TestFirstLoadByRanges(t *testing.T) {
	t.Parallel()
	const rows = 18_000
	for name, c := range map[string]struct {
		keyType, key string
		// fewProbes says that the guess is mostly right.
		fewProbes bool
	}{
		"integers of several lengths": {"int", "i + 9000", true},
		"negative integers":           {"bigint", "i - 12000", false},
		"uuids":                       {"uuid", "md5(i::text)::uuid", true},
		"text that needs quoting":     {`text COLLATE "C"`, `CASE i WHEN 1 THEN '' WHEN 2 THEN 'NULL' ELSE '{"\,' || i END`, true},
		"ranges that are too wide":    {`text COLLATE "und-x-icu"`, "('{AB,Ab,aB,ab}'::text[])[i % 4 + 1] || i / 4", false},
		"ranges that are backwards":   {`varchar(20) COLLATE "und-x-icu"`, "('{Z,a,a,a}'::text[])[i % 4 + 1] || i", false},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := pgtest.New(t)
			db.Exec(t, fmt.Sprintf(`CREATE TABLE book (id %s PRIMARY KEY, title text);
INSERT INTO book SELECT %s, nullif(i %% 7, 0) FROM generate_series(1, %d) i; ANALYZE book`, c.keyType, c.key, rows))
			s := streamtest.New(t, db, streamtest.Options{Mapping: bookMapping, Sync: true})
			task := s.StartSync(t, t.TempDir())
			if s.Check(t); len(s.Graph) != rows-rows/7 {
				t.Errorf("%d quads are published, want %d", len(s.Graph), rows-rows/7)
			}
			if task.Stop(t); c.fewProbes {
				wantFewProbes(t, db, rows)
			}
		})
	}
}

// wantFewProbes reads the standby's count of searches in the index, which its sessions report as they end.
func wantFewProbes(t *testing.T, db *pgtest.DB, rows int) {
	conn, err := pgx.Connect(t.Context(), db.StandbyURL)
	testenv.Must(t, err)
	defer func() { _ = conn.Close(t.Context()) }()
	var searches, found int
	testenv.Eventually(t, func() error {
		err := conn.QueryRow(t.Context(), "SELECT idx_scan, idx_tup_read FROM pg_stat_user_indexes WHERE relname = 'book'").Scan(&searches, &found)
		if err == nil && found < rows {
			err = fmt.Errorf("the index has yielded %d rows of %d", found, rows)
		}
		return err
	})
	if searches > rows/5 {
		t.Errorf("%d rows took %d searches of the index", rows, searches)
	}
}
