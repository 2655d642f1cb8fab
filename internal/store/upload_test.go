package store

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// A cut of 14 MiB that only adds, but for removals near its end, which must not overtake the additions before them.
func TestLargeUploads(t *testing.T) {
	const quads, batchQuads = 3500, 2000
	lines := longLines(quads)
	for name, c := range map[string]struct {
		bookmark bool
		limit    int
	}{"plain": {false, maxUploadBytes}, "with the bookmark": {true, maxUploadBytes}, "past the store's limit": {false, 5 << 20}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server, log := storetest.Oxigraph(t), newMemoryLog()
			var large atomic.Int64
			settings := Settings{SPARQL: server.UpdateURL, BatchQuads: batchQuads}
			settings.Upload = storetest.InFront(t, server.DataURL, func(w http.ResponseWriter, _ *http.Request, body string) bool {
				if count := strings.Count(body, "\n"); count > batchQuads {
					t.Errorf("an upload has %d quads", count)
				}
				if len(body) > 5<<20 {
					large.Add(1)
					time.Sleep(200 * time.Millisecond) // Whatever did not wait for it would get ahead.
				}
				if len(body) > c.limit {
					w.WriteHeader(http.StatusRequestEntityTooLarge)
				}
				return len(body) <= c.limit
			})
			if c.bookmark {
				settings.Query = server.QueryURL
			}
			log.toggle(append(slices.Clone(lines), lines[batchQuads], lines[quads-2], `<x:last> <x:p> "1" .`)...)
			testenv.Must(t, log.catchUp(t, FollowOptions{Settings: settings, OnMend: func() { t.Error("mended") }}))
			if assertShown(t, server, log.text()); large.Load() != 1 {
				t.Errorf("%d large uploads were tried, want 1", large.Load())
			}
		})
	}
}

func longLines(count int) (lines []string) {
	for i := range count {
		lines = append(lines, fmt.Sprintf(`<x:s%d> <x:p> "%s" .`, i, strings.Repeat("x", 4<<10)))
	}
	return lines
}

// failingLog fails a read once it has yielded so many changesets.
type failingLog struct {
	cut.Log
	left int
}

func (l *failingLog) Read(ctx context.Context, from, to cut.Point, yield func(changeset.Changeset) error) error {
	return l.Log.Read(ctx, from, to, func(c changeset.Changeset) error {
		if l.left--; l.left < 0 {
			return io.ErrUnexpectedEOF
		}
		return yield(c)
	})
}

func TestAFailedReadWaitsForTheUploadUnderWay(t *testing.T) {
	t.Parallel()
	server, log := storetest.Oxigraph(t), newMemoryLog()
	var large atomic.Int64
	settings := Settings{SPARQL: server.UpdateURL, BatchQuads: 2000}
	settings.Upload = storetest.InFront(t, server.DataURL, func(_ http.ResponseWriter, _ *http.Request, body string) bool {
		if len(body) > 5<<20 {
			time.Sleep(200 * time.Millisecond)
			large.Add(1)
		}
		return true
	})
	log.toggle(longLines(3500)...)
	err := Follow(t.Context(), &failingLog{log, 3400}, FollowOptions{Settings: settings})
	if !errors.Is(err, io.ErrUnexpectedEOF) || large.Load() != 1 {
		t.Fatalf("Follow returned %v when %d large uploads had reached the store, want 1", err, large.Load())
	}
	testenv.Must(t, log.catchUp(t, FollowOptions{Settings: settings}))
	assertShown(t, server, log.text())
}

func (k kind) testUpload(t *testing.T) {
	for _, query := range []string{"", k.settings.Query} {
		k.reset(t, "")
		var uploaded atomic.Int64
		log, settings := newMemoryLog(), k.settings
		settings.Query, settings.BatchQuads = query, manyQuads
		settings.Upload = storetest.InFront(t, k.server.DataURL, func(_ http.ResponseWriter, _ *http.Request, body string) bool {
			uploaded.Add(int64(strings.Count(body, "\n")))
			return true
		})
		// An upload would lose the blank node's label, and with it the way to remove its quad.
		const blank = `_:b1 <x:p> "blank" .`
		staying := slices.Concat(numbered("a", 2*manyQuads), []string{`<x:é> <x:p> "\"夜\"\n" <x:g> .`}, numbered("b", 2*manyQuads))
		log.toggle(append(slices.Clone(staying), blank)...)
		log.toggle(blank)
		testenv.Must(t, log.catchUp(t, FollowOptions{Settings: settings, OnMend: func() { t.Error("mended") }}))
		if k.assertHolds(t, staying...); uploaded.Load() < 3*manyQuads {
			t.Errorf("only %d quads were uploaded", uploaded.Load())
		}

		settings.Upload = storetest.InFront(t, k.server.DataURL, func(w http.ResponseWriter, _ *http.Request, _ string) bool {
			w.WriteHeader(http.StatusNotFound)
			return false
		})
		log.toggle(numbered("c", 3*manyQuads)...)
		assertError(t, log.catchUp(t, FollowOptions{Settings: settings}), ErrRefused, "uploading to "+settings.Upload)
	}
}
