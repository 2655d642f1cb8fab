package store

import (
	"cmp"
	"context"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

func restore(t *testing.T, server *storetest.Store, backup []rdf.Quad) {
	server.Update(t, "DROP ALL ;\n"+string(changeset.AppendSPARQL(nil, nil, backup)))
}

func TestDamageIsMended(t *testing.T) {
	t.Parallel()
	server := storetest.Oxigraph(t)
	for _, harm := range []string{"emptied", "graph emptied", "restored", "late request"} {
		for _, when := range []string{"stopped", "idle", "just before a request"} {
			t.Run(harm+"/"+when, func(t *testing.T) {
				server.Update(t, "DROP ALL")
				log := newMemoryLog()
				var mu sync.Mutex
				var first string
				var beforeNext func()
				url := storetest.InFront(t, server.UpdateURL, func(_ http.ResponseWriter, _ *http.Request, body string) bool {
					mu.Lock()
					defer mu.Unlock()
					if first = cmp.Or(first, body); beforeNext != nil {
						beforeNext()
						beforeNext = nil
					}
					return true
				})
				mends := 0
				o := FollowOptions{Settings: Settings{SPARQL: url, Query: server.QueryURL}, Feed: "test", CheckEvery: time.Millisecond, OnMend: func() { mends++ }}
				log.toggle(numbered("a", 3)...)
				testenv.Must(t, log.catchUp(t, o))
				backup := server.Quads(t)
				log.toggle(append(numbered("a", 2), numbered("b", 2)...)...)
				testenv.Must(t, log.catchUp(t, o))
				do := map[string]func(){
					"emptied":       func() { server.Update(t, "DROP ALL") },
					"graph emptied": func() { server.Update(t, "CLEAR DEFAULT") },
					"restored":      func() { restore(t, server, backup) },
					"late request":  func() { server.Update(t, first) },
				}[harm]
				switch when {
				case "stopped":
					do()
				case "idle":
					asked := 0
					o.Until = func(cut.Point) bool {
						if asked++; asked == 1 {
							do()
						}
						return mends > 0
					}
					ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
					defer cancel()
					testenv.Must(t, Follow(ctx, log, o))
				default:
					mu.Lock()
					beforeNext = do
					mu.Unlock()
					log.toggle(numbered("c", 1)...)
				}
				testenv.Must(t, log.catchUp(t, o))
				if assertShown(t, server, log.text()); mends != 1 {
					t.Errorf("mended %d times", mends)
				}
			})
		}
	}
}

func TestOthersQuadsAreRemovedOnlyByAdopt(t *testing.T) {
	t.Parallel()
	server, log := storetest.Oxigraph(t), newMemoryLog()
	const theirs = `<x:theirs> <x:p> "a" .`
	server.Update(t, "INSERT DATA {"+theirs+"}")
	log.toggle(numbered("a", 1)...)
	o := FollowOptions{Settings: Settings{SPARQL: server.UpdateURL}}
	testenv.Must(t, log.catchUp(t, o))
	o.Settings.Query = server.QueryURL
	for range 2 {
		assertError(t, log.catchUp(t, o), ErrNotEmpty, theirs)
	}
	log.progress = cut.Progress{}
	assertError(t, log.catchUp(t, o), ErrNotEmpty, "is lost. Run once with --adopt")

	other := o
	other.Adopt, other.Settings.Query = true, storetest.Oxigraph(t).QueryURL
	assertError(t, log.catchUp(t, other), ErrRefused, "must read the same store")
	assertShown(t, server, log.text()+"\n"+theirs)

	o.Adopt, o.Settings.Query = true, ""
	testenv.Must(t, log.catchUp(t, o))
	assertShown(t, server, log.text())
	if all := server.Quads(t); len(all) != 1 {
		t.Errorf("a bookmark that nobody asked for is left: %v", all)
	}
}
