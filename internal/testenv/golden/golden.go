// Package golden runs cases that are written as data. A case is a txtar file in
// testdata: a few sentences on what to see, schema.sql, other inputs, and want.
package golden

import (
	"flag"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/diff"
	"github.com/rogpeppe/go-internal/txtar"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

var update = flag.Bool("update", false, "write what each case gives into its want")

// Case is one file, with a database of its own on which schema.sql has run.
type Case struct {
	// Files has the text of each input.
	Files map[string]string
	// DB is nil for a case with no schema.sql.
	DB *pgtest.DB
}

// Catalog returns the database's catalog as it is now.
func (c Case) Catalog(t *testing.T) schema.Catalog {
	t.Helper()
	db, err := replica.Open(t.Context(), c.DB.PrimaryURL, 2)
	testenv.Must(t, err)
	t.Cleanup(db.Close)
	return db.Catalog(t.Context(), replica.Publications{OrAny: true})
}

// Run makes a subtest of each case, which fails unless describe returns its want.
func Run(t *testing.T, describe func(*testing.T, Case) string) {
	paths, err := filepath.Glob("testdata/*.txtar")
	if err != nil || len(paths) == 0 {
		t.Fatalf("no cases in testdata: %v", err)
	}
	for _, path := range paths {
		t.Run(strings.TrimSuffix(filepath.Base(path), ".txtar"), func(t *testing.T) {
			t.Parallel()
			archive, err := txtar.ParseFile(path)
			testenv.Must(t, err)
			last := len(archive.Files) - 1
			if len(archive.Comment) == 0 || last < 0 || archive.Files[last].Name != "want" {
				t.Fatalf("%s must open with what to see, and end with -- want --", path)
			}
			c := Case{Files: map[string]string{}}
			for _, file := range archive.Files[:last] {
				c.Files[file.Name] = string(file.Data)
			}
			if sql, ok := c.Files["schema.sql"]; ok {
				c.DB = pgtest.New(t)
				c.DB.Exec(t, sql)
			}
			got, want := []byte(strings.TrimSpace(describe(t, c))+"\n"), &archive.Files[last]
			if *update {
				want.Data = got
				testenv.Must(t, os.WriteFile(path, txtar.Format(archive), 0o644))
			} else if changes := diff.Diff(path, want.Data, "got", got); changes != nil {
				t.Errorf("%s\nIf that is right, run the test with -update.", changes)
			}
		})
	}
}
