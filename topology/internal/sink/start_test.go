package sink

import (
	"bytes"
	"context"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

func TestExpiredOffsetsStopUntilReloaded(t *testing.T) {
	p, server := setUp(t, 3)
	options := Options{Store: store.Settings{SPARQL: server.UpdateURL}}
	p.churn(50)
	testenv.Must(t, p.apply(options))
	p.expire() // only what has been applied
	p.churn(50)
	testenv.Must(t, p.apply(options))

	p.churn(50)
	p.expire()
	assertError(t, p.apply(options), follow.ErrExpired, "--reset --bootstrap")
	assertError(t, p.apply(Options{Store: options.Store, Group: "new"}), follow.ErrExpired, "from offset 0")
	options.Bootstrap = true // a load would leave the stale quads in the store
	assertError(t, p.apply(options), follow.ErrExpired)

	server.Update(t, "DROP ALL")
	options.Reset = true
	testenv.Must(t, p.apply(options))
	testenv.Must(t, p.differs(server, skolemized))
}

// during returns a Snapshot that calls f before its nth quad.
func during(snapshot Snapshot, n int, f func() error) Snapshot {
	return func(ctx context.Context, each func(string, []byte) error) (map[int32]int64, error) {
		return snapshot(ctx, func(subject string, nquads []byte) error {
			if n--; n == 0 {
				if err := f(); err != nil {
					return err
				}
			}
			return each(subject, nquads)
		})
	}
}

func TestBootstrapCutShortWhileWritesGoOn(t *testing.T) {
	p, server := setUp(t, 3)
	p.churn(300)
	p.expire()
	options := Options{Store: store.Settings{SPARQL: server.UpdateURL, BatchQuads: 5}, Bootstrap: true}

	options.Published = during(p.snapshot, 40, func() error { return store.ErrRefused })
	assertError(t, p.apply(options), store.ErrRefused)
	p.churn(300) // removes quads that have been loaded, and that the next load will not mention
	assertError(t, p.apply(Options{Store: options.Store}), errUnfinishedLoad)

	options.Published = during(p.snapshot, 20, func() error { p.churn(100); return nil })
	testenv.Must(t, p.apply(options))
	testenv.Must(t, p.differs(server, skolemized))

	options.Published = during(p.snapshot, 1, func() error { return store.ErrRefused }) // must not be called
	p.churn(20)
	testenv.Must(t, p.apply(options))
	testenv.Must(t, p.differs(server, skolemized))
}

func TestSlowLoadYieldsToOneThatFinished(t *testing.T) {
	p, server := setUp(t, 3)
	p.churn(300)
	p.expire()
	quick := Options{Store: store.Settings{SPARQL: server.UpdateURL, BatchQuads: 20}, Group: "both", Bootstrap: true}
	slow, requests := quick, 0
	slow.Store.SPARQL = storetest.InFront(t, server.UpdateURL, func(_ http.ResponseWriter, r *http.Request, _ string) bool {
		if r.URL.Path == "/query" {
			return true
		}
		if requests++; requests == 2 { // its quads are out of date when it arrives
			p.churn(300)
			if err := p.apply(quick); err != nil {
				t.Error(err)
			}
		}
		return true
	})
	testenv.Must(t, p.apply(slow))
	testenv.Must(t, p.differs(server, skolemized))
}

func TestGoesOnFromADump(t *testing.T) {
	p, server := setUp(t, 3)
	p.churn(200)
	p.expire()
	terms := store.Terms{Graph: "x:target", SkolemBase: "x:genid/"}
	var dump bytes.Buffer
	offsets, err := Dump(t.Context(), &dump, p.snapshot, terms)
	testenv.Must(t, err)
	path := filepath.Join(t.TempDir(), "offsets.json")
	testenv.Must(t, os.WriteFile(path, follow.MarshalOffsets(p.topic.Name, offsets), 0o600))
	server.Post(t, strings.Replace(server.UpdateURL, "/update", "/store", 1), "application/n-quads", dump.String())
	p.churn(200)

	if _, err := follow.ReadOffsets(path, "other"); err == nil {
		t.Error("took the offsets of another topic")
	}
	from, err := follow.ReadOffsets(path, p.topic.Name)
	testenv.Must(t, err)
	testenv.Must(t, p.apply(Options{Store: store.Settings{SPARQL: server.UpdateURL, Graph: terms.Graph, SkolemBase: terms.SkolemBase}, From: from}))
	testenv.Must(t, p.differs(server, terms))
}
