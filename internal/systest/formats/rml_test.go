package formats

import (
	"encoding/csv"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

// deviation is a case whose expected result contradicts its specification, with a part of what quadfeed gives instead.
type deviation struct{ reason, gives string }

var rmlDeviations = map[string]deviation{
	"rml-legacy/RMLTC0002f": {"it wants an error for names that are unquoted in both the table and the mapping, and so match", `"Venus" .`},
	"rml-legacy/RMLTC0002i": {"it wants no error from a query that names a column which does not exist", `column "name" does not exist`},
	"rml-legacy/RMLTC0002j": {"it wants no error from a query that names a column which does not exist", `column "nocolumnname" does not exist`},
	"rml-legacy/RMLTC0007h": {"it wants no error from a graph that is not an IRI, which its own purpose calls one", "must be a constant"},
	"rml-legacy/RMLTC0015a": {`its query reads "Country", and its table is country`, `relation "Country" does not exist`},
	"rml-legacy/RMLTC0016e": {"its script doubles a backslash, and so stores the text of the bytes that it expects", "hex,5C78383935"},
	"rml-legacy/RMLTC0019b": {"it wants output despite an invalid IRI, a data error at which R2RML says to stop", `Juan Daniel" is not a valid IRI`},
	"rml-legacy/RMLTC0020b": {"it wants output despite an invalid IRI, a data error at which R2RML says to stop", `Emily Smith" is not a valid IRI`},
}

func TestRML(t *testing.T) {
	for suite, count := range map[string]int{"rml-core": 59, "rml-legacy": 60} {
		t.Run(suite, func(t *testing.T) {
			t.Parallel()
			reader := csv.NewReader(strings.NewReader(readFile(t, data(t, suite+"/metadata.csv"))))
			reader.FieldsPerRecord = -1
			rows, err := reader.ReadAll()
			testenv.Must(t, err)
			refusal := slices.IndexFunc(rows[0], func(heading string) bool { return strings.HasPrefix(heading, "error") })
			if len(rows)-1 != count {
				t.Errorf("%d cases, want %d", len(rows)-1, count)
			}
			db := pgtest.New(t)
			for _, row := range rows[1:] {
				name := strings.TrimSuffix(row[0], "-PostgreSQL")
				t.Run(name, func(t *testing.T) {
					dir := data(t, suite+"/"+row[0])
					db.Exec(t, "DROP SCHEMA public CASCADE; CREATE SCHEMA public")
					db.Exec(t, readFile(t, filepath.Join(dir, "resource.sql")))
					got, err := materialize(t, db, filepath.Join(dir, "mapping.ttl"))
					var want string
					var passed bool
					if strings.EqualFold(row[refusal], "true") {
						want, passed = "a refusal at a place in the mapping", strings.Contains(fmt.Sprint(err), "mapping.ttl:")
					} else {
						want = readFile(t, filepath.Join(dir, "output.nq"))
						passed = err == nil && isomorphic(t, got, want)
					}
					if err != nil {
						got = err.Error()
					}
					if d, listed := rmlDeviations[suite+"/"+name]; listed && (passed || !strings.Contains(got, d.gives)) {
						t.Errorf("listed because %s, but gave:\n%s", d.reason, got)
					} else if !listed && !passed {
						t.Errorf("got:\n%s\nwant:\n%s", got, want)
					}
				})
			}
		})
	}
}
