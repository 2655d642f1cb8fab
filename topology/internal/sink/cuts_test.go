package sink

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// A cutter stands in for the workers' cuts, and remembers the view at each.
type cutter struct {
	*publisher
	topicName string
	number    int64
	states    sync.Map // a view's text, and its last cut
}

func newCutter(p *publisher) *cutter {
	c := &cutter{publisher: p, topicName: strings.TrimSuffix(p.topic.Name, ".changesets") + ".cuts"}
	_, err := kadm.NewClient(p.client).CreateTopic(p.t.Context(), 1, 1, nil, c.topicName)
	testenv.Must(p.t, err)
	c.cut()
	return c
}

func (c *cutter) cut() {
	c.number++
	c.states.Store(strings.Join(c.lines(), "\n"), c.number)
	value, err := json.Marshal(cut.Point{Cut: c.number, LSN: fmt.Sprintf("0/%X", c.number), TimeMS: time.Now().UnixMilli(), Offsets: c.bounds().End})
	testenv.Must(c.t, err)
	c.transaction(kgo.TryCommit, &kgo.Record{Topic: c.topicName, Value: value})
}

func (c *cutter) off() {
	c.transaction(kgo.TryCommit, &kgo.Record{Topic: c.topicName, Value: []byte(`{"off":true}`)})
}

// pay changes several subjects in two transactions, and then makes a cut, with an aborted record after it.
func (c *cutter) pay() {
	line := func() string { return fmt.Sprintf(`<x:s%d> <x:p> "%d" .`, c.random.IntN(8), c.random.IntN(3)) }
	c.toggle(line(), line(), fmt.Sprintf(`<x:payment%d> <x:p> "made" .`, c.number))
	c.toggle(line(), line())
	c.cut()
	c.transaction(kgo.TryAbort, c.toggling(map[string]bool{}, `<x:a> <x:aborted> "never" .`))
}

func textOf(quads []rdf.Quad) string {
	var lines []string
	for _, q := range quads {
		lines = append(lines, q.String())
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

// background runs an applier until stop is called.
func (p *publisher) background(options Options) (stop func()) {
	ctx, cancel := context.WithCancel(p.t.Context())
	options.Topic, options.Published, options.Log = p.topic, p.snapshot, slog.New(slog.NewTextHandler(p.t.Output(), nil))
	ended := make(chan error, 1)
	go func() { ended <- Apply(ctx, options) }()
	stop = sync.OnceFunc(func() {
		if cancel(); <-ended != nil {
			p.t.Error("an applier failed")
		}
	})
	p.t.Cleanup(stop)
	return stop
}

func TestAppliersTakeTurnsFromCutToCut(t *testing.T) {
	for _, bookmark := range []bool{false, true} {
		t.Run(fmt.Sprint("bookmark=", bookmark), func(t *testing.T) {
			t.Parallel()
			p, server := newPublisher(t, kafkatest.Real(t).Addr, 4), storetest.Oxigraph(t)
			c := newCutter(p)
			var mu sync.Mutex
			var last int64
			options := Options{Feed: "test", Store: store.Settings{BatchQuads: 12, SPARQL: storetest.InFront(t, server.UpdateURL, func(_ http.ResponseWriter, _ *http.Request, body string) bool {
				mu.Lock()
				defer mu.Unlock()
				server.Update(t, body)
				shown := textOf(viewIn(t, server))
				if n, ok := c.states.Load(shown); !ok || n.(int64) < last {
					t.Errorf("after cut %d the store shows cut %v:\n%s", last, n, shown)
				} else {
					last = n.(int64)
				}
				return false
			})}}
			if bookmark {
				options.Store.Query = server.QueryURL
			}
			stop := p.background(options)
			for range 3 {
				next := p.background(options)
				for range 6 {
					c.pay()
				}
				testenv.Eventually(t, func() error { return p.differs(server, skolemized) })
				c.pay()
				stop()
				stop = next
			}
			stop()
			c.pay()
			testenv.Must(t, p.apply(options))
			testenv.Must(t, p.differs(server, skolemized))
			if want := fmt.Sprintf(`<urn:quadfeed:feed:test> <urn:quadfeed:cut> "%d"`, c.number); strings.Contains(textOf(server.Quads(t)), want) != bookmark {
				t.Errorf("looked for %s in:\n%s", want, textOf(server.Quads(t)))
			}
			p.expire() // only what has been applied, and markers after the last cut
			c.pay()
			testenv.Must(t, p.apply(options))
			testenv.Must(t, p.differs(server, skolemized))
		})
	}
}

func TestCutsAreTurnedOnAndOff(t *testing.T) {
	for _, bookmark := range []bool{false, true} {
		t.Run(fmt.Sprint("bookmark=", bookmark), func(t *testing.T) {
			p, server := setUp(t, 3)
			options := Options{Store: store.Settings{SPARQL: server.UpdateURL}, Group: "group"}
			if bookmark {
				options.Store.Query = server.QueryURL
			}
			p.background(options)
			p.background(options)
			settled := func(protocol string) {
				t.Helper()
				testenv.Eventually(t, func() error {
					groups, err := kadm.NewClient(p.client).DescribeGroups(t.Context(), "group")
					if g := groups["group"]; err == nil && (len(g.Members) != 2 || g.Protocol != protocol && !bookmark) {
						return fmt.Errorf("%d members use %s", len(g.Members), g.Protocol)
					}
					return cmp.Or(err, p.differs(server, skolemized))
				})
			}
			p.churn(50)
			settled("roundrobin")
			c := newCutter(p)
			c.pay()
			settled("quadfeed-turns")
			p.churn(50)
			c.off()
			settled("roundrobin")
			p.churn(50)
			c.pay()
			settled("quadfeed-turns")
		})
	}
}

// The ledger is read while a transaction is half published.
func TestDumpAndBootstrapEndOnACut(t *testing.T) {
	p, server := setUp(t, 3)
	c := newCutter(p)
	c.pay()
	halfway := func(ctx context.Context, each func(string, []byte) error) (map[int32]int64, error) {
		p.toggle(`<x:from> <x:p> "paid" .`, `<x:from> <x:q> "passing" .`)
		offsets, err := p.snapshot(ctx, each)
		p.toggle(`<x:to> <x:p> "paid" .`, `<x:from> <x:q> "passing" .`)
		c.cut()
		return offsets, err
	}
	var dump bytes.Buffer
	offsets, err := Dump(t.Context(), &dump, OnCut(p.topic, halfway, slog.Default()), store.Terms{})
	testenv.Must(t, err)
	if want := strings.Join(p.lines(), "\n") + "\n"; dump.String() != want || !maps.Equal(offsets, p.bounds().End) {
		t.Errorf("dumped, up to %v:\n%swant, up to %v:\n%s", offsets, &dump, p.bounds().End, want)
	}
	// With a bookmark, an applier goes on from a dump and compares nothing.
	server.Update(t, "INSERT DATA {"+dump.String()+"}")
	c.pay()
	testenv.Must(t, p.apply(Options{Store: store.Settings{SPARQL: server.UpdateURL, Query: server.QueryURL}, From: offsets, Published: during(p.snapshot, 1, func() error { return store.ErrRefused })}))
	testenv.Must(t, p.differs(server, skolemized))

	for _, query := range []string{"", server.QueryURL} {
		server.Update(t, "DROP ALL")
		p.expire()
		testenv.Must(t, p.apply(Options{Store: store.Settings{SPARQL: server.UpdateURL, Query: query}, Group: "new" + query, Bootstrap: true, Published: halfway}))
		testenv.Must(t, p.differs(server, skolemized))
	}
}

func TestForgottenGroupNeverLeavesAStaleStore(t *testing.T) {
	for _, bookmark := range []bool{false, true} {
		t.Run(fmt.Sprint("bookmark=", bookmark), func(t *testing.T) {
			p, server := setUp(t, 3)
			options := Options{Store: store.Settings{SPARQL: server.UpdateURL}, Group: "forgotten", Bootstrap: true}
			if bookmark {
				options.Store.Query = server.QueryURL
			}
			p.churn(100)
			testenv.Must(t, p.apply(options))
			p.churn(100)
			p.expire()
			options.Group = "anew"
			if !bookmark {
				assertError(t, p.apply(options), store.ErrNotEmpty, "--adopt")
				options.Adopt = true
			}
			testenv.Must(t, p.apply(options))
			testenv.Must(t, p.differs(server, skolemized))

			p.churn(100)
			p.expire()
			options.Adopt = false
			assertError(t, p.apply(options), follow.ErrExpired, "--adopt")
			options.Adopt = true
			testenv.Must(t, p.apply(options))
			p.churn(100)
			options.Adopt = false
			testenv.Must(t, p.apply(options))
			testenv.Must(t, p.differs(server, skolemized))
		})
	}
}

func TestBootstrapLeavesUnrelatedQuadsAlone(t *testing.T) {
	p, server := setUp(t, 1)
	const unrelated = `<x:vocabulary> <x:title> "terms" .`
	server.Update(t, "INSERT DATA {"+unrelated+"}")
	p.churn(20)
	testenv.Must(t, p.apply(Options{Store: store.Settings{SPARQL: server.UpdateURL}, Bootstrap: true}))
	p.view[unrelated] = true
	testenv.Must(t, p.differs(server, skolemized))
}

// The store carries out a request after its sender has given up on it, and has gone.
func TestBookmarkShowsAStaleWrite(t *testing.T) {
	p, server := setUp(t, 2)
	var first atomic.Pointer[string]
	options := Options{Store: store.Settings{Query: server.QueryURL, SPARQL: storetest.InFront(t, server.UpdateURL, func(w http.ResponseWriter, _ *http.Request, body string) bool {
		if first.CompareAndSwap(nil, &body) {
			w.WriteHeader(http.StatusGatewayTimeout)
			return false
		}
		return true
	})}}
	const old, newer = `<x:s> <x:p> "old" .`, `<x:s> <x:p> "new" .`
	p.toggle(old)
	testenv.Must(t, p.apply(options))
	p.toggle(old, newer)
	p.background(options)
	testenv.Eventually(t, func() error { return p.differs(server, skolemized) })
	server.Update(t, *first.Load())
	testenv.Eventually(t, func() error { return p.differs(server, skolemized) })
}
