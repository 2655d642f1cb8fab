package standalone

import (
	"errors"
	"flag"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/processor"
)

var storeSample = flag.String("store-sample", "", "write the sample of a new format of sync's state directory to this directory under testdata/stored")

const (
	sampleName   = "sample"
	sampleChange = "UPDATE book SET title = 'Dune Messiah' WHERE id = 1; DELETE FROM book WHERE id = 2"
)

// A sample has a state directory whose subscriber has accepted the first cut but not the second, and what it held then.
func TestStoreSample(t *testing.T) {
	if *storeSample == "" {
		t.Skip("only -store-sample writes one")
	}
	l, sample := newLibrary(t, pgtest.New(t)), filepath.Join(shared.Root(), "testdata", "stored", *storeSample)
	if err := os.Mkdir(sample, 0o755); err != nil {
		t.Fatalf("a sample is never written again: %v", err)
	}
	o := l.SyncOptions(t, filepath.Join(sample, "state"))
	o.Name, o.UntilEnd = sampleName, true
	o.Handle = func(c processor.Changeset) error { return l.Apply(changeset.Split(c).Join()) }
	testenv.Must(t, processor.Sync(t.Context(), o))
	testenv.Must(t, os.WriteFile(filepath.Join(sample, "accepted.nq"), []byte(l.Graph.String()), 0o644))
	l.DB.Exec(t, sampleChange)
	o.Handle = func(processor.Changeset) error { return errors.New("not now") }
	wantError(t, processor.Sync(t.Context(), o), "not now")
}

func TestEveryStoredStateDirectoryOpens(t *testing.T) {
	t.Parallel()
	samples, _ := filepath.Glob(filepath.Join(shared.Root(), "testdata", "stored", "sync-*"))
	if len(samples) == 0 {
		t.Fatal("there is no sample")
	}
	for _, sample := range samples {
		t.Run(filepath.Base(sample), func(t *testing.T) {
			l := newLibrary(t, pgtest.New(t))
			l.DB.Exec(t, sampleChange+"; INSERT INTO book VALUES (3, 'Since')")
			l.DB.Sync(t)
			testenv.Must(t, os.CopyFS(l.dir, os.DirFS(filepath.Join(sample, "state"))))
			accepted, err := os.ReadFile(filepath.Join(sample, "accepted.nq"))
			testenv.Must(t, err)
			l.Graph = feedtest.GraphOf(string(accepted))

			// To the sample this is another database. What was waiting comes first, and then only the difference.
			var cuts []int
			changesets := 0
			o := l.SyncOptions(t, l.dir)
			o.Name, o.UntilEnd, o.TakeOver = sampleName, true, true
			o.Handle = func(c processor.Changeset) error { changesets++; return l.Apply(changeset.Split(c).Join()) }
			o.OnCut = func(processor.Cut) error { cuts = append(cuts, changesets); return nil }
			testenv.Must(t, processor.Sync(t.Context(), o))
			if diff := l.Graph.Diff(l.View(t)); diff != "" || !slices.Equal(cuts, []int{2, 3}) {
				t.Errorf("the cuts came after %v changesets, want 2 and 3:\n%s", cuts, diff)
			}
		})
	}
}
