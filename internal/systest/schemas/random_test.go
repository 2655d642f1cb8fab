package schemas

import (
	"flag"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/processor"
)

var seeds = flag.Int("seeds", 1, "how many random schemas to try on each server")

// Each random table is made twice, and only the one in schema public is mapped. A write that its
// twin takes must not fail, once the fixes that check prints have run, and the feed must equal the view.
func TestRandomSchemasAndDDL(t *testing.T) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			pgtest.Each(t, func(t *testing.T, db *pgtest.DB) { testRandomSchema(t, db, rand.New(rand.NewPCG(13, uint64(seed)))) })
		})
	}
}

func testRandomSchema(t *testing.T, db *pgtest.DB, random *rand.Rand) {
	const tables, rounds = 10, 3
	of := func(choices ...string) string { return choices[random.IntN(len(choices))] }
	try := func(sql string) error {
		return db.QueryRow("SELECT public.run($1)", sql).Scan(new(bool))
	}
	// both reports whether the twin took the SQL, in which # is a table's name.
	both := func(table int, sql string) bool {
		t.Helper()
		if try(strings.ReplaceAll(sql, "#", fmt.Sprint("twin.t", table))) != nil {
			return false
		}
		if err := try(strings.ReplaceAll(sql, "#", fmt.Sprint("public.t", table))); err != nil {
			t.Fatalf("t%d: %s fails only with quadfeed: %v", table, sql, err)
		}
		return true
	}
	db.Exec(t, `CREATE SCHEMA twin; CREATE TYPE mood AS ENUM ('m0', 'other'); CREATE TYPE pair AS (m mood, n int); CREATE DOMAIN small AS int;
CREATE FUNCTION run(sql text) RETURNS bool LANGUAGE plpgsql AS 'BEGIN EXECUTE sql; RETURN true; END'`)
	mapping := feedtest.Prefixes
	for i := range tables {
		// A server refuses the combinations that it does not have.
		for made := false; !made; {
			key := of("PRIMARY KEY (id)", "PRIMARY KEY (id, k)", "PRIMARY KEY (id) DEFERRABLE", "UNIQUE (id)")
			columns := fmt.Sprintf("(id %s NOT NULL, k int NOT NULL, v text, x %s, g int %s, %s)", of("int", "small", "numeric", "text"),
				of("mood DEFAULT 'other'", "pair DEFAULT '(other,1)'", "mood[] DEFAULT '{other}'", "json DEFAULT '{}'", "int GENERATED ALWAYS AS IDENTITY"),
				of("DEFAULT 1", "GENERATED ALWAYS AS (k + 1) STORED", "GENERATED ALWAYS AS (k + 1) VIRTUAL"), key)
			made = both(i, "CREATE TABLE # "+columns+of("", "; ALTER TABLE # REPLICA IDENTITY FULL", "; ALTER TABLE # REPLICA IDENTITY NOTHING",
				"; CREATE TABLE #_a (PRIMARY KEY (id)) INHERITS (#); INSERT INTO #_a (id, k, v, x) VALUES ('99', 1, 'child', DEFAULT)",
				" PARTITION BY LIST (id); CREATE TABLE #_a PARTITION OF # FOR VALUES IN ('1', '2'); CREATE TABLE #_b PARTITION OF # DEFAULT",
				" PARTITION BY LIST (id); CREATE TABLE #_a PARTITION OF # (g GENERATED ALWAYS AS (k * 3) STORED) DEFAULT"))
		}
		mapping += queryMap(fmt.Sprint("T", i), fmt.Sprintf("SELECT %s AS s, concat(v, x, g) AS o FROM t%d", of("id", "k", "g"), i))
	}
	s := streamtest.New(t, db, streamtest.Options{Mapping: mapping})
	fix := func() {
		db.Exec(t, processor.Fixes(check(t, db.PrimaryURL, mapping, s.Feed.Slot)))
		wantNoText(t, report(check(t, db.PrimaryURL, mapping, s.Feed.Slot)), "no event")
	}
	fix()
	if text := report(check(t, db.PrimaryURL, mapping, s.Feed.Slot)); strings.Contains(text, "error:") {
		// Only a new key can mend these, and check must have said so.
		wantText(t, text, "a primary key")
		for i := range tables {
			for _, name := range []string{"", "_a", "_b"} {
				if name = fmt.Sprint("t", i, name); strings.Contains(text, "Give public."+name+" a primary key") {
					db.Exec(t, fmt.Sprintf("CREATE UNIQUE INDEX ON %s (id)", name))
				}
			}
		}
		fix()
	}
	s.StartCapture(t, s.Feed.SourcePrefix)
	s.StartWorker(t, t.TempDir())
	written, label := 0, "other"
	for round := range rounds {
		for range 8 * tables {
			id, k := 1+random.IntN(5), random.IntN(3)
			if both(random.IntN(tables), fmt.Sprintf(of("INSERT INTO # (id, k, v) VALUES ('%d', %d, 'new')", "INSERT INTO # (id, k, v) VALUES ('%d', %d, NULL)",
				"UPDATE # SET v = concat(v, %[2]d), k = %[2]d WHERE id = '%[1]d'", "UPDATE # SET id = '%d' WHERE k = %d", "DELETE FROM # WHERE id = '%d' OR k = %d"), id, k)) {
				written++
			}
		}
		s.Check(t)
		for range 3 {
			both(random.IntN(tables), of("TRUNCATE #", "ALTER TABLE # ADD c int DEFAULT 1", "ALTER TABLE # ADD c int GENERATED ALWAYS AS (k) STORED",
				"ALTER TABLE # ALTER v TYPE varchar(99) USING upper(v)", "ALTER TABLE # ALTER g DROP EXPRESSION", "CREATE TABLE #_c PARTITION OF # FOR VALUES IN ('5')"))
		}
		next := fmt.Sprint("label", round)
		db.Exec(t, fmt.Sprintf("ALTER TYPE mood RENAME VALUE '%s' TO '%s'", label, next))
		label = next
		fix()
		s.Check(t)
	}
	if written < 4*tables*rounds || len(s.Graph) == 0 {
		t.Errorf("only %d writes were taken, and the view has %d quads", written, len(s.Graph))
	}
}
