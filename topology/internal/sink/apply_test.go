package sink

import (
	"bytes"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

func setUp(t *testing.T, partitions int32) (*publisher, *storetest.Store) {
	t.Parallel()
	return newPublisher(t, fakeBroker(t), partitions), storetest.Oxigraph(t)
}

func TestBatchKeepsLastChangesAndRemovesFirst(t *testing.T) {
	p, server := setUp(t, 1)
	var requests []string
	url := storetest.InFront(t, server.UpdateURL, func(_ http.ResponseWriter, _ *http.Request, body string) bool {
		requests = append(requests, body)
		return true
	})
	kept, undone := `_:b1 <x:p> "kept" .`, `<x:s> <x:p> "undone" <x:g> .`
	p.toggle(kept, undone, kept, undone, kept)
	options := Options{Store: store.Settings{SPARQL: url, Graph: "x:target", SkolemBase: "x:genid/"}}
	testenv.Must(t, p.apply(options))
	testenv.Must(t, p.apply(options)) // has nothing left to do
	want := "DELETE DATA {\nGRAPH <x:g> {\n<x:s> <x:p> \"undone\" .\n}\n}\n;\nINSERT DATA {\nGRAPH <x:target> {\n<x:genid/b1> <x:p> \"kept\" .\n}\n}\n"
	if !slices.Equal(requests, []string{want}) {
		t.Errorf("requests: %q\nwant only: %q", requests, want)
	}
}

func TestSplitsAndRetries(t *testing.T) {
	for name, turnDown := range map[string]func(http.ResponseWriter){
		"413":      func(w http.ResponseWriter) { w.WriteHeader(http.StatusRequestEntityTooLarge) },
		"400":      func(w http.ResponseWriter) { w.WriteHeader(http.StatusBadRequest) },
		"500":      func(w http.ResponseWriter) { w.WriteHeader(http.StatusInternalServerError) },
		"hangs up": func(http.ResponseWriter) { panic(http.ErrAbortHandler) },
	} {
		t.Run(name, func(t *testing.T) {
			p, server := setUp(t, 3)
			var requests atomic.Int32
			url := storetest.InFront(t, server.UpdateURL, func(w http.ResponseWriter, _ *http.Request, body string) bool {
				switch n := requests.Add(1); {
				case n == 1 || n == 7:
					w.WriteHeader(http.StatusServiceUnavailable)
				case len(body) > 1000:
					turnDown(w)
				default:
					return true
				}
				return false
			})
			p.churn(300)
			testenv.Must(t, p.apply(Options{Store: store.Settings{SPARQL: url}}))
			testenv.Must(t, p.differs(server, skolemized))
		})
	}
}

func TestRefusalStopsAndLosesNothing(t *testing.T) {
	for _, status := range []int{http.StatusBadRequest, http.StatusInternalServerError} {
		t.Run(fmt.Sprint(status), func(t *testing.T) { testRefusal(t, status) })
	}
}

func testRefusal(t *testing.T, status int) {
	p, server := setUp(t, 2)
	const poison = `<x:poisoned> <x:p> "no" .`
	url := storetest.InFront(t, server.UpdateURL, func(w http.ResponseWriter, _ *http.Request, body string) bool {
		if strings.Contains(body, "poisoned") {
			http.Error(w, "shape\n\x1b[2Jviolated", status)
			return false
		}
		return true
	})
	p.churn(50)
	p.toggle(poison)
	p.churn(50)
	assertError(t, p.apply(Options{Store: store.Settings{SPARQL: url}, Group: "mended"}), store.ErrRefused,
		"the addition of "+poison, http.StatusText(status)+`: shape \u001B[2Jviolated`)
	testenv.Must(t, p.apply(Options{Store: store.Settings{SPARQL: server.UpdateURL}, Group: "mended"}))
	testenv.Must(t, p.differs(server, skolemized))

	server.Update(t, "DROP ALL")
	var log bytes.Buffer
	testenv.Must(t, p.apply(Options{Store: store.Settings{SPARQL: url, SkipRefused: true}, Log: slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelError}))}))
	delete(p.view, poison)
	testenv.Must(t, p.differs(server, skolemized))
	if strings.Count(log.String(), "<x:poisoned>") != 1 {
		t.Errorf("the log should name the skipped quad once:\n%s", &log)
	}
}

func TestStoreThatFailsEveryRequestIsWaitedFor(t *testing.T) {
	p, server := setUp(t, 1)
	var requests atomic.Int32
	url := storetest.InFront(t, server.UpdateURL, func(w http.ResponseWriter, _ *http.Request, _ string) bool {
		if requests.Add(1) > 5 { // four attempts and a probe
			return true
		}
		w.WriteHeader(http.StatusInternalServerError)
		return false
	})
	p.toggle("<x:s> <x:p> <x:o> .")
	testenv.Must(t, p.apply(Options{Store: store.Settings{SPARQL: url, SkipRefused: true}}))
	testenv.Must(t, p.differs(server, skolemized))
}

func TestRedirectIsNoSuccess(t *testing.T) {
	p, server := setUp(t, 1)
	url := storetest.InFront(t, server.UpdateURL, func(w http.ResponseWriter, r *http.Request, _ string) bool {
		if r.Method == http.MethodPost {
			http.Redirect(w, r, "/login", http.StatusFound)
		}
		return false
	})
	p.churn(5)
	assertError(t, p.apply(Options{Store: store.Settings{SPARQL: url}}), store.ErrRefused, "302", "redirects")
}

func TestUnreadableRecordStops(t *testing.T) {
	for name, value := range map[string]string{
		"no JSON":  "hello",
		"no quads": `{"subject": "<x:s>", "removed": "", "added": "DROP ALL"}`,
		"no IRI":   `{"subject": "<x:s>", "removed": "", "added": "<x:s> <x:p> <x:\\u003E> ."}`,
	} {
		t.Run(name, func(t *testing.T) {
			p, server := setUp(t, 1)
			p.toggle("<x:s> <x:p> <x:o> .")
			p.transaction(kgo.TryCommit, &kgo.Record{Value: []byte(value)})
			assertError(t, p.apply(Options{Store: store.Settings{SPARQL: server.UpdateURL}}), follow.ErrUnreadable, "offset 2 of partition 0")
		})
	}
}

func TestBasicAndBearer(t *testing.T) {
	p, server := setUp(t, 1)
	url := storetest.InFront(t, server.UpdateURL, func(w http.ResponseWriter, r *http.Request, _ string) bool {
		user, password, _ := r.BasicAuth()
		if user+":"+password == "ann:s3cret" || r.Header.Get("Authorization") == "Bearer s3cret" {
			return true
		}
		w.WriteHeader(http.StatusUnauthorized)
		return false
	})
	var log bytes.Buffer
	logger := slog.New(slog.NewTextHandler(&log, &slog.HandlerOptions{Level: slog.LevelDebug}))
	for _, target := range []store.Settings{
		{SPARQL: url, User: "ann", Password: "s3cret"},
		{SPARQL: url, Token: "s3cret"},
		{SPARQL: strings.Replace(url, "//", "//ann:s3cret@", 1)},
	} {
		p.churn(10)
		testenv.Must(t, p.apply(Options{Store: target, Log: logger}))
		testenv.Must(t, p.differs(server, skolemized))
	}
	err := p.apply(Options{Store: store.Settings{SPARQL: strings.Replace(url, "//", "//bob:s3cret@", 1) + "?token=s3cret"}, Log: logger})
	assertError(t, err, store.ErrRefused, "401")
	if all := fmt.Sprint(err, &log, store.Settings{SPARQL: "http://ann:s3cret@[bad"}.Check()); strings.Contains(all, "s3cret") {
		t.Errorf("the secret shows in: %s", all)
	}
}

func TestDigestOnFuseki(t *testing.T) {
	t.Parallel()
	users := filepath.Join(t.TempDir(), "users")
	testenv.Must(t, os.WriteFile(users, []byte("ann: s3cret\n"), 0o600))
	p, server := newPublisher(t, fakeBroker(t), 1), storetest.Fuseki(t, "--passwd", users, "--auth", "digest")
	p.churn(30)
	settings := store.Settings{SPARQL: server.UpdateURL, User: "ann", Password: "wrong", Digest: true}
	assertError(t, p.apply(Options{Store: settings}), store.ErrRefused, "401")
	settings.Password, settings.BatchQuads = "s3cret", 10
	testenv.Must(t, p.apply(Options{Store: settings}))
	settings.Query = server.QueryURL
	p.assertSame(settings)
}
