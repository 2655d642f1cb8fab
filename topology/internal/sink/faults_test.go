package sink

import (
	"context"
	"encoding/json"
	"log/slog"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// Two appliers share a target on real Kafka. They are killed while the store
// works on their requests, and the store is killed too.
func TestKillsAndRestartsLeaveTheView(t *testing.T) {
	for name, start := range map[string]func(*testing.T) (*storetest.Store, bool){
		"Oxigraph":      func(t *testing.T) (*storetest.Store, bool) { return storetest.Oxigraph(t), false },
		"Fuseki SPARQL": func(t *testing.T) (*storetest.Store, bool) { return storetest.Fuseki(t), false },
		"Fuseki patch":  func(t *testing.T) (*storetest.Store, bool) { return storetest.Fuseki(t), true },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			broker := kafkatest.Real(t).Addr
			server, patch := start(t)
			url, terms := server.UpdateURL, skolemized
			if patch {
				url, terms = server.PatchURL, store.Terms{}
			}
			p := newPublisher(t, broker, 4)
			requests := make(chan struct{})
			target := store.Settings{SPARQL: storetest.InFront(t, url, func(http.ResponseWriter, *http.Request, string) bool {
				select {
				case requests <- struct{}{}:
				default:
				}
				return true
			})}
			if patch {
				target.SPARQL, target.Patch = "", target.SPARQL
			}
			churnUntilARequest := func() {
				testenv.Eventually(t, func() error {
					p.churn(40)
					select {
					case <-requests:
						return nil
					case <-time.After(time.Second):
						return context.DeadlineExceeded
					}
				})
			}
			var appliers [2]*testenv.Process
			for i := range appliers {
				config, err := json.Marshal(child{broker, p.topic.Name, target})
				testenv.Must(t, err)
				self, err := os.Executable()
				testenv.Must(t, err)
				cmd := exec.Command(self)
				cmd.Env = append(os.Environ(), childVariable+"="+string(config))
				appliers[i] = testenv.NewProcess(t, testenv.AfterTest(t), cmd, func(context.Context) error { return nil })
				appliers[i].Start(t)
			}
			for round := range 4 {
				churnUntilARequest()
				applier := appliers[round%2]
				if applier.Dir.PID() == 0 {
					t.Fatalf("an applier gave up:\n%s", applier.Dir.LogTail())
				}
				applier.Kill(t)
				applier.Start(t)
				if round == 1 {
					churnUntilARequest()
					server.Kill(t)
					p.churn(40)
					server.Start(t)
				}
			}
			testenv.Must(t, p.apply(Options{Store: target, SessionTimeout: 2 * time.Second})) // a third, to learn when all is applied
			testenv.Eventually(t, func() error { return p.differs(server, terms) })           // one may still be amending
			p.assertSame(store.Settings{Query: server.QueryURL})
		})
	}
}

// An applier's request is held up while it loses its partition, and reaches the
// store after the next applier has made a newer change.
func TestLateRequestIsAmended(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"sharing", "cuts", "bookmark"} {
		t.Run(mode, func(t *testing.T) { testLateRequest(t, mode) })
	}
}

func testLateRequest(t *testing.T, mode string) {
	t.Parallel()
	p, server := newPublisher(t, kafkatest.Real(t).Addr, 1), storetest.Oxigraph(t)
	cut, query := func() {}, ""
	if mode != "sharing" {
		cut = newCutter(p).cut
	}
	if mode == "bookmark" {
		query = server.QueryURL
	}
	held, release := make(chan struct{}), make(chan struct{})
	var requests atomic.Int32
	url := storetest.InFront(t, server.UpdateURL, func(_ http.ResponseWriter, _ *http.Request, body string) bool {
		if strings.Contains(body, `"old"`) && requests.Add(1) == 1 {
			close(held)
			<-release
		}
		return true
	})
	letGo := sync.OnceFunc(func() { close(release) })
	defer letGo()
	const old, unchanged, newer = `<x:s> <x:p> "old" .`, `<x:s> <x:p> "unchanged" .`, `<x:s> <x:p> "new" .`
	p.toggle(old, unchanged)
	cut()
	late := make(chan error, 1)
	go func() {
		late <- p.apply(Options{Store: store.Settings{SPARQL: url, Query: query}, Group: p.topic.Name})
	}()
	<-held

	// The broker drops the member, as it would one that had frozen.
	admin := kadm.NewClient(p.client)
	groups, err := admin.DescribeGroups(t.Context(), p.topic.Name)
	testenv.Must(t, err)
	leave := kmsg.NewPtrLeaveGroupRequest()
	leave.Group = p.topic.Name
	leave.Members = []kmsg.LeaveGroupRequestMember{{MemberID: groups[p.topic.Name].Members[0].MemberID}}
	_, err = leave.RequestWith(t.Context(), p.client)
	testenv.Must(t, err)

	p.toggle(old, newer)
	cut()
	testenv.Must(t, p.apply(Options{Store: store.Settings{SPARQL: server.UpdateURL, Query: query}, Group: p.topic.Name}))
	testenv.Must(t, p.differs(server, skolemized))
	letGo()
	testenv.Must(t, <-late)
	testenv.Must(t, p.differs(server, skolemized))
}

func TestStopFinishesTheRequestAndCommits(t *testing.T) {
	p, server := setUp(t, 1)
	ctx, stop := context.WithCancel(t.Context())
	var requests atomic.Int32
	target := store.Settings{SPARQL: storetest.InFront(t, server.UpdateURL, func(http.ResponseWriter, *http.Request, string) bool {
		requests.Add(1)
		stop()
		return true
	})}
	p.toggle("<x:s> <x:p> <x:o> .")
	testenv.Must(t, Apply(ctx, Options{Topic: p.topic, Store: target, Log: slog.New(slog.DiscardHandler)}))
	testenv.Must(t, p.differs(server, skolemized))
	testenv.Must(t, p.apply(Options{Store: target}))
	if requests.Load() != 1 {
		t.Errorf("%d requests, want 1: the first was not committed", requests.Load())
	}
}
