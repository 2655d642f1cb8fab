package formats

import (
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestUniversityOBDA(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Load(t, data(t, "mappings/ontop-university/dataset-no-ssn.sql"))
	got, err := materialize(t, db, data(t, "mappings/ontop-university/mapping.obda"))
	testenv.Must(t, err)
	if want := readFile(t, data(t, "mappings/ontop-university/asserted.nt")); strings.Count(got, "\n") != 186 || !isomorphic(t, got, want) {
		t.Errorf("got:\n%s", got)
	}
}

// A rule's ID hashes all that decides its quads, with the names resolved.
func TestNPDCompilesLikeItsTwin(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Load(t, data(t, "mappings/npd/npd-schema.sql"))
	source := compiler.Source{DB: feedtest.Open(t, db.PrimaryURL), Options: rule.Options{WithoutPaths: true}}
	rules := func(name string) (ids []string) {
		source.Mapping = mustRead(t, data(t, "mappings/npd/"+name))
		compiled, err := source.Compile(t.Context())
		testenv.Must(t, err)
		for _, r := range compiled.Plan.Rules {
			ids = append(ids, fmt.Sprint(strings.Trim(r.TriplesMap, "<>"), " ", r.ID))
		}
		slices.Sort(ids)
		return ids
	}
	got, want := rules("npd-v2-ql.obda"), rules("npd-v2-ql.r2rml.ttl")
	if diff := difference(got, want); diff != "" || len(want) != 1177 {
		t.Errorf("of %d rules:\n%.2000s", len(want), diff)
	}
}

func TestGTFSTwins(t *testing.T) {
	t.Parallel()
	for path, twin := range map[string]string{
		"gtfs-madrid/gtfs-rdb.rml.ttl":   "gtfs-madrid/gtfs-rdb.r2rml.ttl",
		"gtfs-madrid/gtfs-rdb.yml":       "gtfs-madrid/gtfs-rdb.r2rml.ttl",
		"gtfs-madrid/gtfs-rdb-r2rml.yml": "gtfs-madrid/gtfs-rdb.r2rml.ttl",
	} {
		m := mustRead(t, data(t, "mappings/"+path))
		got, want := patterns(m), patterns(mustRead(t, data(t, "mappings/"+twin)))
		if diff := difference(got, want); diff != "" || len(want) < 80 || len(m.Warnings) > 0 {
			t.Errorf("%s, of %d patterns, with warnings %v:\n%.2500s", path, len(want), m.Warnings, diff)
		}
	}
}

func TestYARRRMLPairs(t *testing.T) {
	t.Parallel()
	dirs, err := filepath.Glob(filepath.Join(data(t, "yarrrml"), "YARRRMLTC-*"))
	if err != nil || len(dirs) != 15 {
		t.Fatalf("%d pairs, want 15: %v", len(dirs), err)
	}
	for _, dir := range dirs {
		got, want := patterns(mustRead(t, filepath.Join(dir, "mapping.yml"))), patterns(mustRead(t, filepath.Join(dir, "mapping.ttl")))
		if diff := difference(got, want); diff != yarrrmlDeviations[filepath.Base(dir)] || len(want) == 0 {
			t.Errorf("%s:\n%s", filepath.Base(dir), diff)
		}
	}
}

// yarrrmlDeviations are the pairs that contradict YARRRML, in which an object is a literal unless it says otherwise.
// Their R2RML leaves the term type out, which for a template means an IRI: here one with a space in it.
var yarrrmlDeviations = map[string]string{
	"YARRRMLTC-0011": nameIsALiteral("http://example.com/{fname}"),
	"YARRRMLTC-0012": nameIsALiteral("{fname}_{lname}_{amount}"),
}

func nameIsALiteral(subject string) string {
	line := `SELECT * FROM IOUs | iri(template "` + subject + `") <http://xmlns.com/foaf/0.1/name> `
	return "+ " + line + `literal(template "{fname} {lname}")` + "\n- " + line + `iri(template "{fname} {lname}")`
}
