package streamtest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"sync"
	"testing"

	"github.com/tidwall/gjson"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/processor"
)

// synced is what a feed with no Kafka has delivered.
type synced struct {
	pageURL string

	mu         sync.Mutex
	changesets []changeset.Changeset
	rejects    []reject.Reject
}

// OnBoth runs a test on Kafka and through sync. It is given the value for Options.Sync.
func OnBoth(t *testing.T, test func(t *testing.T, sync bool)) {
	for name, sync := range map[string]bool{"kafka": false, "sync": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, sync)
		})
	}
}

// SyncOptions describes the stream's present Mapping as a feed with no Kafka, which reads the standby and has no store yet.
func (s *Stream) SyncOptions(t testing.TB, stateDir string) processor.SyncOptions {
	t.Helper()
	return processor.SyncOptions{View: s.On(t, s.DB.StandbyURL), Primary: s.DB.PrimaryURL, Form: processor.Form(s.Form),
		Name: string(s.Feed.Name), StateDir: stateDir, Log: slog.New(s.Log)}
}

// StartSync starts such a feed, whose changesets Replay then gets.
func (s *Stream) StartSync(t testing.TB, stateDir string, configure ...func(*processor.SyncOptions)) *feedtest.Task {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Must(t, err)
	o, got := s.SyncOptions(t, stateDir), &s.synced
	o.StatusPage.Listener, got.pageURL = listener, "http://"+listener.Addr().String()
	o.Handle = func(c processor.Changeset) error {
		got.mu.Lock()
		defer got.mu.Unlock()
		got.changesets = append(got.changesets, changeset.Split(c).Join())
		return nil
	}
	o.OnReject = func(r processor.Reject) {
		got.mu.Lock()
		defer got.mu.Unlock()
		got.rejects = append(got.rejects, reject.Reject(r))
	}
	for _, change := range configure {
		change(&o)
	}
	if o.View.Database != s.DB.PrimaryURL {
		s.DB.Sync(t)
	}
	return feedtest.GoStarted(t, func(ctx context.Context, started func()) error {
		o.OnStart = started
		return processor.Sync(render.WithBudget(ctx, s.Budget), o)
	})
}

// Page returns what sync serves at a path.
func (s *Stream) Page(t testing.TB, path string) string {
	t.Helper()
	return get(t, s.synced.pageURL+path)
}

func get(t testing.TB, url string) string {
	t.Helper()
	response, err := http.Get(url)
	testenv.Must(t, err)
	body, err := io.ReadAll(response.Body)
	testenv.Must(t, errors.Join(err, response.Body.Close()))
	return string(body)
}

// AwaitPublished takes a status page's word for the time up to which all is published, so that the test holds it to that.
func AwaitPublished(t testing.TB, db *pgtest.DB, pageURL string) {
	t.Helper()
	var now int64
	testenv.Must(t, db.QueryRow("SELECT ceil(extract(epoch FROM now()) * 1000)::int8").Scan(&now))
	testenv.Eventually(t, func() error {
		if page := get(t, pageURL+"/api/status"); gjson.Get(page, "feed.published_ms").Int() < now {
			return fmt.Errorf("the feed has not published all up to %d: %s", now, page)
		}
		return nil
	})
}

// Replay applies the changesets that are new, and returns them. It fails the test on one that breaks the guarantee.
func (s *Stream) Replay(t testing.TB) (fresh []changeset.Changeset) {
	t.Helper()
	if !s.Sync {
		return s.Subscriber.Replay(t)
	}
	s.synced.mu.Lock()
	defer s.synced.mu.Unlock()
	fresh, s.synced.changesets = s.synced.changesets, nil
	for _, c := range fresh {
		testenv.Must(t, s.Apply(c))
	}
	return fresh
}

// Rejects returns all that the feed has rejected.
func (s *Stream) Rejects(t testing.TB) []reject.Reject {
	t.Helper()
	if !s.Sync {
		return s.Subscriber.Rejects(t)
	}
	s.synced.mu.Lock()
	defer s.synced.mu.Unlock()
	return slices.Clone(s.synced.rejects)
}
