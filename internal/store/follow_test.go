package store

import (
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

var errCrash = errors.New("crash")

// The follower crashes at random records, and answers of the store are lost.
func TestEveryStateIsACutInOrder(t *testing.T) {
	for _, withBookmark := range []bool{false, true} {
		t.Run(fmt.Sprint("bookmark=", withBookmark), func(t *testing.T) {
			t.Parallel()
			server, log, random := storetest.Oxigraph(t), newMemoryLog(), rand.New(rand.NewPCG(1, 2))
			var mu sync.Mutex
			var last, requests int64
			look := func() {
				n, ok := log.states[shown(t, server)]
				if !ok || n < last {
					t.Errorf("after cut %d the store shows cut %d (a cut: %v)", last, n, ok)
				}
				last = n
			}
			url := storetest.InFront(t, server.UpdateURL, func(w http.ResponseWriter, _ *http.Request, body string) bool {
				mu.Lock()
				defer mu.Unlock()
				look()
				if requests++; requests%11 == 0 {
					server.Update(t, body)
					panic(http.ErrAbortHandler)
				}
				return true
			})
			o := FollowOptions{Settings: Settings{SPARQL: url, BatchQuads: 12}, OnParts: func() { t.Error("a cut went in parts") }, OnMend: func() { t.Error("mended") }}
			if withBookmark {
				o.Settings.Query = server.QueryURL
			}
			log.onRecord = func(cut.Progress) error {
				if random.IntN(5) == 0 {
					return errCrash
				}
				return nil
			}
			for round := range 15 {
				mu.Lock()
				for i := range 6 {
					log.toggle(fmt.Sprintf(`<x:a> <x:p> "%d" .`, random.IntN(4)), fmt.Sprintf(`<x:b> <x:p> "%d" <x:g> .`, random.IntN(4)), fmt.Sprintf(`<x:n> <x:p> "%d %d" .`, round, i))
				}
				mu.Unlock()
				for err := errCrash; err != nil; {
					if err = log.catchUp(t, o); err != nil && !errors.Is(err, errCrash) {
						t.Fatal(err)
					}
				}
			}
			assertShown(t, server, log.text())
			if mu.Lock(); requests >= 90 {
				t.Errorf("%d requests for 90 cuts: they were not merged", requests)
			}
			mu.Unlock()
		})
	}
}

// After a crash, a shorter request than the one that the store took would show a state that never was.
func TestRequestIsNotShortenedAfterACrash(t *testing.T) {
	t.Parallel()
	server, log := storetest.Oxigraph(t), newMemoryLog()
	const a, b = `<x:a> <x:p> "1" .`, `<x:b> <x:p> "1" .`
	log.toggle(a)
	log.toggle(a, b)
	log.onRecord = func(p cut.Progress) error {
		if p.Accepted != nil {
			return errCrash
		}
		return nil
	}
	assertError(t, log.catchUp(t, FollowOptions{Settings: Settings{SPARQL: server.UpdateURL}}), errCrash, "")
	log.onRecord = nil
	var accepted []int64
	testenv.Must(t, log.catchUp(t, FollowOptions{Settings: Settings{SPARQL: server.UpdateURL, BatchQuads: 2}, OnAccepted: func(p cut.Point) { accepted = append(accepted, p.Cut) }}))
	if assertShown(t, server, b); !slices.Equal(accepted, []int64{2}) {
		t.Errorf("requests ended at the cuts %v", accepted)
	}
}

func TestOnlyLargeCutsGoInParts(t *testing.T) {
	t.Parallel()
	server, log := storetest.Oxigraph(t), newMemoryLog()
	var mu sync.Mutex
	var cuts []int64
	url := storetest.InFront(t, server.UpdateURL, func(w http.ResponseWriter, _ *http.Request, body string) bool {
		mu.Lock()
		defer mu.Unlock()
		if strings.Count(body, "<x:p>") > 10 {
			w.WriteHeader(http.StatusRequestEntityTooLarge)
			return false
		}
		server.Update(t, body)
		n, isCut := log.states[shown(t, server)]
		if strings.Contains(body, `whole> "true"`) && strings.LastIndex(body, `whole> "true"`) > strings.Index(body, "INSERT") {
			if cuts = append(cuts, n); !isCut {
				t.Errorf("the bookmark says whole of:\n%s", shown(t, server))
			}
		}
		return false
	})
	for i, size := range []int{6, 6, 6, 15, 6, 50, 6} {
		log.toggle(numbered(fmt.Sprint("s", i), size)...)
	}
	parts := 0
	testenv.Must(t, log.catchUp(t, FollowOptions{Settings: Settings{SPARQL: url, Query: server.QueryURL, BatchQuads: 20}, OnParts: func() { parts++ }}))
	assertShown(t, server, log.text())
	mu.Lock()
	defer mu.Unlock()
	if parts != 2 || !slices.Equal(cuts, []int64{1, 2, 3, 4, 5, 6, 7}) {
		t.Errorf("%d cuts went in parts, want 2; the store showed the cuts %v", parts, cuts)
	}
}

func TestWaitsForAStoreThatIsDown(t *testing.T) {
	t.Parallel()
	server, log := storetest.Oxigraph(t), newMemoryLog()
	log.toggle(numbered("s", 5)...)
	server.Kill(t)
	var waits []bool
	testenv.Must(t, log.catchUp(t, FollowOptions{Settings: Settings{SPARQL: server.UpdateURL}, OnParts: func() { t.Error("in parts") }, OnWait: func(cause error) {
		if waits = append(waits, cause != nil); len(waits) == 1 {
			server.Start(t)
		}
	}}))
	if assertShown(t, server, log.text()); !slices.Equal(waits, []bool{true, false}) {
		t.Errorf("waits: %v", waits)
	}
}

func TestReceiver(t *testing.T) {
	log := newMemoryLog()
	log.toggle(numbered("a", 2)...)
	log.toggle(numbered("b", 1)...)
	var got []string
	testenv.Must(t, log.catchUp(t, FollowOptions{Receiver: &Receiver{
		Changeset: func(c changeset.Changeset) error { got = append(got, c.Subject); return nil },
		Point:     func(p cut.Point) error { got = append(got, p.LSN); return nil },
	}}))
	if want := []string{"<x:a>", "<x:a>", "0/1", "<x:b>", "0/2"}; !slices.Equal(got, want) || log.progress.Accepted.Cut != 2 {
		t.Errorf("got %v, want %v; recorded %v", got, want, log.progress.Accepted)
	}
}

func TestTheManualsQueryReadsTheBookmark(t *testing.T) {
	t.Parallel()
	manual, err := os.ReadFile(filepath.Join(shared.Root(), "docs", "subscribers.md"))
	testenv.Must(t, err)
	_, query, _ := strings.Cut(string(manual), "```sparql\n")
	query, _, _ = strings.Cut(strings.ReplaceAll(query, "feed:quadfeed", "feed:test"), "```")
	server, log := storetest.Oxigraph(t), newMemoryLog()
	for i := range 3 {
		log.toggle(numbered("s", i+1)...)
		testenv.Must(t, log.catchUp(t, FollowOptions{Settings: Settings{SPARQL: server.UpdateURL, Query: server.QueryURL}}))
	}
	endpoint, err := Settings{}.endpoint(server.QueryURL)
	testenv.Must(t, err)
	body, err := endpoint.post(t.Context(), "application/sparql-query", "text/csv", []byte(query))
	testenv.Must(t, err)
	got, err := io.ReadAll(body)
	testenv.Must(t, errors.Join(err, body.Close()))
	if want := "cut,lsn,time,whole\r\n3,0/3,1970-01-01T00:00:04.5Z,true\r\n"; string(got) != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
