package direct_test

import (
	"path/filepath"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/processor"
)

func TestInitThenSync(t *testing.T) {
	for name, c := range map[string]struct {
		scripts      []string
		change, quad string
	}{
		"chinook": {[]string{"chinook.sql"}, "UPDATE album SET artist_id = 2 WHERE album_id = 1; DELETE FROM playlist_track WHERE track_id = 1",
			"<album/album_id=1> <album#ref-artist_id> <artist/artist_id=2> ."},
		"pagila": {[]string{"pagila-schema.sql", "pagila-data.sql"}, "UPDATE public.city SET country_id = 2 WHERE city_id = 1; UPDATE public.payment SET amount = 7 WHERE customer_id = 1; DELETE FROM public.film_actor WHERE film_id = 1",
			"<city/city_id=1> <city#ref-country_id> <country/country_id=2> ."},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db := pgtest.New(t)
			for _, script := range c.scripts {
				db.Load(t, shared.Path(t, filepath.Join("data/databases", name, script)))
			}
			db.Sync(t)
			tables := func() (state string) {
				testenv.Must(t, db.QueryRow(`SELECT string_agg(concat(oid, relreplident, relhastriggers), ' ' ORDER BY oid) FROM pg_class`).Scan(&state))
				return state
			}
			before := tables()
			text, _ := initView(t, processor.InitOptions{Database: db.PrimaryURL})
			s := streamtest.New(t, db, streamtest.Options{Mapping: text, Sync: true})
			o := s.SyncOptions(t, filepath.Join(t.TempDir(), "state"))
			o.UntilEnd, o.Handle = true, func(c processor.Changeset) error { return s.Apply(changeset.Split(c).Join()) }
			testenv.Must(t, processor.Sync(t.Context(), o))
			db.Exec(t, c.change)
			testenv.Must(t, processor.Sync(t.Context(), o))
			linked := strings.Contains(s.Graph.String(), strings.ReplaceAll(c.quad, "<", "<http://example.com/base/"))
			if diff := s.Graph.Diff(s.View(t)); diff != "" || !linked {
				t.Errorf("the graph is not the view, or lacks %s%s", c.quad, diff)
			}
			if tables() != before {
				t.Error("a table or an index was added or altered")
			}
			t.Logf("%d quads", len(s.Graph))
		})
	}
}
