package r2rml

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

func load(t testing.TB, path string) File {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return File{path, data}
}

func TestPublicMappings(t *testing.T) {
	for name, want := range map[string]int{
		"npd/npd-v2-ql.r2rml.ttl": 1177, "ontop-university/mapping.ttl": 20, "gtfs-madrid/gtfs-rdb.r2rml.ttl": 13,
		"iswc/mapping.ttl": 9, "bsbm/bsbm-ontop.r2rml.ttl": 42, "bsbm/bsbm-morph.r2rml.ttl": 10,
	} {
		t.Run(name, func(t *testing.T) {
			m := mustParse(t, load(t, shared.Path(t, "data/mappings/"+name)))
			if len(m.TriplesMaps) != want || len(m.Warnings) > 0 {
				t.Errorf("%d triples maps, want %d; warnings: %v", len(m.TriplesMaps), want, m.Warnings)
			}
		})
	}
}

// The suite's other refusals need the database.
func TestW3CStaticRefusals(t *testing.T) {
	refusals := map[string]string{
		"R2RMLTC0004b": "a subject map cannot make a literal",
		"R2RMLTC0007h": "a graph map cannot make a literal",
		"R2RMLTC0012c": "has no rr:subjectMap",
		"R2RMLTC0012d": "only one rr:subjectMap",
		"R2RMLTC0015b": "not a valid language tag",
	}
	paths, err := filepath.Glob(filepath.Join(shared.Path(t, "data/w3c-r2rml"), "R2RMLTC*", "r2rml*.ttl"))
	if err != nil || len(paths) < 62 {
		t.Fatalf("found %d mappings: %v", len(paths), err)
	}
	for _, path := range paths {
		if strings.HasSuffix(path, "-mysql.ttl") {
			continue
		}
		_, err := Parse(load(t, path))
		want, refused := refusals[filepath.Base(filepath.Dir(path))]
		if refused != (err != nil) || refused && !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", path, err, want)
		}
	}
}

func BenchmarkParseNPD(b *testing.B) {
	npd := load(b, shared.Path(b, "data/mappings/npd/npd-v2-ql.r2rml.ttl"))
	b.SetBytes(int64(len(npd.Data)))
	for b.Loop() {
		if _, err := Parse(npd); err != nil {
			b.Fatal(err)
		}
	}
}
