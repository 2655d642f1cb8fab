package store

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// A cut of 14 MiB that only adds, but for a removal near its end, which must not overtake the addition before it.
func TestLargeUploads(t *testing.T) {
	const quads, batchQuads = 3500, 2000
	var lines []string
	for i := range quads {
		lines = append(lines, fmt.Sprintf(`<x:s%d> <x:p> "%s" .`, i, strings.Repeat("x", 4<<10)))
	}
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
				}
				if len(body) > c.limit {
					w.WriteHeader(http.StatusRequestEntityTooLarge)
				}
				return len(body) <= c.limit
			})
			if c.bookmark {
				settings.Query = server.QueryURL
			}
			log.toggle(append(slices.Clone(lines), lines[quads-2], `<x:last> <x:p> "1" .`)...)
			testenv.Must(t, log.catchUp(t, FollowOptions{Settings: settings, OnMend: func() { t.Error("mended") }}))
			if assertShown(t, server, log.text()); large.Load() != 1 {
				t.Errorf("%d large uploads were tried, want 1", large.Load())
			}
		})
	}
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
