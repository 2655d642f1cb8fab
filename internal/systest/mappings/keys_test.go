package mappings

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

// No table of depotSchema logs more than its key, and a change to a site runs down to its boxes.
const depotSchema = `
CREATE TABLE site (id int PRIMARY KEY, code text NOT NULL);
CREATE TABLE hall (id int PRIMARY KEY, site_id int REFERENCES site ON DELETE CASCADE ON UPDATE CASCADE, name text);
CREATE TABLE shelf (hall_id int REFERENCES hall ON DELETE CASCADE ON UPDATE CASCADE, n int, label text, PRIMARY KEY (hall_id, n));
CREATE TABLE box (id int PRIMARY KEY, hall_id int, n int, weight int, FOREIGN KEY (hall_id, n) REFERENCES shelf ON DELETE SET NULL ON UPDATE CASCADE);
CREATE INDEX ON site (code);
CREATE INDEX ON hall (site_id);
CREATE INDEX ON box (hall_id, n);
CREATE VIEW place AS SELECT code, name, label, hall_id, n FROM site JOIN hall ON site_id = site.id JOIN shelf ON hall_id = hall.id;
`

var depotShapes = []shape{
	{"shelf", traced, `SELECT code AS s, name AS t, n AS u, label AS o FROM place`},
	{"spelt", traced, `SELECT code || '/' || name || '/' || n AS s, label AS o FROM place`},
	{"holds", traced, `SELECT code AS s, name AS t, box.id AS o FROM place JOIN box USING (hall_id, n)`},
	{"load", traced, `SELECT code AS s, name AS t, coalesce(sum(weight), 0) AS o FROM place LEFT JOIN box USING (hall_id, n) GROUP BY code, name`},
	{"heaviest", traced, `SELECT DISTINCT ON (code) code AS s, box.id AS o FROM place JOIN box USING (hall_id, n) ORDER BY code, weight DESC, box.id`},
	{"stores", traced, `SELECT code AS s, weight AS o FROM site JOIN hall ON site_id = site.id JOIN box ON hall_id = hall.id`},
}

// depotChange returns statements that mostly change several of a subject's tables.
func depotChange(r *rand.Rand) []string {
	site, hall := 1+r.IntN(4), 1+r.IntN(6)
	word := func() string { return "'" + string("xyz"[r.IntN(3)]) + "'" }
	var sql string
	switch r.IntN(10) {
	case 0:
		sql = fmt.Sprintf("DELETE FROM site WHERE id = %d", site)
	case 1:
		sql = fmt.Sprintf("DELETE FROM hall WHERE id = %d", hall)
	case 2:
		sql = fmt.Sprintf("UPDATE site SET id = %d WHERE id = %d; UPDATE hall SET id = %d WHERE id = %d", 1+r.IntN(4), site, 1+r.IntN(6), hall)
	case 3:
		sql = fmt.Sprintf("UPDATE site SET code = %s WHERE id = %d; UPDATE hall SET name = %s WHERE site_id = %[2]d; UPDATE shelf SET n = n + 3 WHERE hall_id IN (SELECT id FROM hall WHERE site_id = %[2]d)", word(), site, word())
	case 4:
		sql = fmt.Sprintf("UPDATE hall SET site_id = %d WHERE id = %d; DELETE FROM box WHERE hall_id = %[2]d AND weight = 1", site, hall)
	case 5:
		sql = fmt.Sprintf("UPDATE box SET weight = %d, id = id + 12 WHERE hall_id = %d", r.IntN(4), hall)
	default:
		n := r.IntN(3)
		sql = fmt.Sprintf("INSERT INTO site VALUES (%d, %s); INSERT INTO hall VALUES (%d, %[1]d, %[4]s); INSERT INTO shelf VALUES (%[3]d, %[5]d, %[6]s); INSERT INTO box VALUES (%d, %[3]d, %[5]d, %[8]d)",
			site, word(), hall, word(), n, word(), r.IntN(12), r.IntN(4))
	}
	return strings.Split(sql, "; ")
}

func TestKeysFollowCascadesAndChangedKeys(t *testing.T) {
	t.Parallel()
	// With a tiny budget, what one key leads to is rendered in many parts.
	for name, options := range map[string]streamtest.Options{"net": {Partitions: 3}, "full": {Form: changeset.Full}, "tiny budget": {Budget: 2 << 10}, "sync": {Sync: true}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			db, r := pgtest.NewCluster(t), rand.New(rand.NewPCG(seed(t), 2))
			db.Exec(t, depotSchema)
			transact := func(changes int) {
				var sql string
				for range changes {
					for _, statement := range depotChange(r) {
						sql += "DO $$ BEGIN " + statement + "; EXCEPTION WHEN integrity_constraint_violation THEN END $$;"
					}
				}
				db.Exec(t, sql)
			}
			transact(20)
			options.Mapping = mappingOf(depotShapes)
			s := streamtest.New(t, db, options)
			stateDir := t.TempDir()
			start := func() *feedtest.Task { return s.StartSync(t, stateDir) }
			if !options.Sync {
				s.StartCapture(t, s.Feed.SourcePrefix)
				start = func() *feedtest.Task { return s.StartWorker(t, t.TempDir()) } // The index of keys is not in Kafka, so the next worker builds it.
			}
			worker := start()
			s.Check(t)
			records := 0
			for round := range 16 {
				if round == 8 {
					worker.Stop(t)
					start()
				}
				db.PauseReplay(t)
				for range 1 + r.IntN(3) {
					transact(1 + r.IntN(3))
				}
				db.ResumeReplay(t)
				records += len(s.Check(t))
			}
			if records < 50 {
				t.Errorf("the changes made only %d records", records)
			}
			wantOnlyFirstLoad(t, s)
		})
	}
}

func TestCheckOffersFullIdentityOnlyAsANote(t *testing.T) {
	t.Parallel()
	db, mapping := pgtest.New(t), mappingOf(depotShapes[2:3])
	db.Exec(t, depotSchema)
	const note = "note: the ledger keeps the keys of the rows of public.box"
	if report := command(t, "check", db.PrimaryURL, mapping).Stdout; !strings.Contains(report, note) {
		t.Errorf("want %q in:\n%s", note, report)
	}
	if fixes := command(t, "check", db.PrimaryURL, mapping, "--fixes").Stdout; strings.Contains(fixes, "REPLICA IDENTITY") {
		t.Errorf("the fixes alter a table:\n%s", fixes)
	}
	db.Exec(t, "ALTER TABLE box REPLICA IDENTITY FULL")
	if report := command(t, "check", db.PrimaryURL, mapping).Stdout; strings.Contains(report, note) {
		t.Errorf("box is still named in:\n%s", report)
	}
}
