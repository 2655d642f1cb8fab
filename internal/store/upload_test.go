package store

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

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
