package replica_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

// The server is the judge: each table is published, and then updated.
func TestWhatIsPublishableIsWhatTheServerLetsBeWritten(t *testing.T) { pgtest.Each(t, testPublishable) }

func testPublishable(t *testing.T, db *pgtest.DB) {
	reader := feedtest.Open(t, db.PrimaryURL)
	var version int
	testenv.Must(t, db.QueryRow("SELECT current_setting('server_version_num')::int / 10000").Scan(&version))
	extras := []string{"g int", "g int GENERATED ALWAYS AS (v + 1) STORED"}
	options := []string{""}
	if version >= 18 {
		extras, options = append(extras, "g int GENERATED ALWAYS AS (v + 1) VIRTUAL"), append(options, " WITH ("+schema.PublishGenerated+")")
	}
	n := 0
	for _, extra := range extras {
		for _, option := range options {
			for _, setup := range []string{
				"",
				"ALTER TABLE # ADD PRIMARY KEY (id)",
				"ALTER TABLE # ADD PRIMARY KEY (id) DEFERRABLE",
				"ALTER TABLE # ADD PRIMARY KEY (id), REPLICA IDENTITY NOTHING",
				"ALTER TABLE # ADD PRIMARY KEY (id), REPLICA IDENTITY FULL",
				"ALTER TABLE # ADD PRIMARY KEY (g)",
				"ALTER TABLE # ADD UNIQUE (id)",
				"ALTER TABLE # ADD PRIMARY KEY (id); CREATE PUBLICATION other_# FOR TABLE #",
				"ALTER TABLE # ADD PRIMARY KEY (id); CREATE PUBLICATION other_# FOR TABLE # (id, v)",
			} {
				if strings.Contains(setup, "(g)") && strings.Contains(extra, "VIRTUAL") {
					continue // PostgreSQL has no such key.
				}
				n++
				name := fmt.Sprint("t", n)
				run := func(sql string) { db.Exec(t, strings.ReplaceAll(sql, "#", name)) }
				load := func() *schema.Relation {
					r, err := reader.Catalog(t.Context(), replica.Publications{Names: []string{name}}).Relation(schema.Name{Name: name})
					testenv.Must(t, err)
					return r
				}
				expect := func(when string, want bool) {
					t.Helper()
					var done int
					err := db.QueryRow("WITH w AS (UPDATE " + name + " SET v = 1 RETURNING 1) SELECT count(*) FROM w").Scan(&done)
					if (err == nil) != want {
						t.Errorf("%s; %s; publication%s; %s: expected to be writable: %t, but got %v", extra, setup, option, when, want, err)
					}
				}
				run("CREATE TABLE # (id int NOT NULL, v int, " + extra + "); " + setup)
				table, generated := load(), option != ""
				run("CREATE PUBLICATION # FOR TABLE #" + option)
				expect("as it is", schema.RefuseToPublish([]*schema.Relation{table}, generated) == nil)
				table = load()
				if sql, full := table.IdentityFix(); sql != "" && !full {
					run(sql)
					expect(sql, true)
				}
				run("ALTER TABLE # REPLICA IDENTITY FULL")
				expect("FULL", table.WhyNotFull() == "" && (generated || !table.FullNeedsGeneratedPublished()))
			}
		}
	}
}
