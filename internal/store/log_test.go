package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// A memoryLog is a cut.Log with one partition. It keeps the view at each cut.
type memoryLog struct {
	mu         sync.Mutex
	changesets []changeset.Changeset
	points     []cut.Point
	view       map[string]bool
	states     map[string]int64 // a view's text, and its last cut
	progress   cut.Progress
	// onRecord, if set, may fail a Record before it takes effect.
	onRecord func(cut.Progress) error
}

func newMemoryLog() *memoryLog {
	return &memoryLog{view: map[string]bool{}, states: map[string]int64{"": 0}}
}

// toggle adds each line or else removes it, and then makes a cut.
func (l *memoryLog) toggle(lines ...string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, line := range lines {
		subject, _, _ := strings.Cut(line, " ")
		c := changeset.Changeset{Subject: subject, Added: line + "\n"}
		if l.view[line] = !l.view[line]; !l.view[line] {
			c.Removed, c.Added = c.Added, ""
			delete(l.view, line)
		}
		l.changesets = append(l.changesets, c)
	}
	n := int64(len(l.points) + 1)
	l.points = append(l.points, cut.Point{Cut: n, LSN: fmt.Sprintf("0/%X", n), TimeMS: 1500 * n, Offsets: map[int32]int64{0: int64(len(l.changesets))}})
	l.states[l.text()] = n
}

func (l *memoryLog) text() string { return strings.Join(slices.Sorted(maps.Keys(l.view)), "\n") }

func (l *memoryLog) Progress(context.Context) (cut.Progress, error) { return l.progress, nil }

func (l *memoryLog) Record(_ context.Context, p cut.Progress) error {
	if l.onRecord != nil {
		if err := l.onRecord(p); err != nil {
			return err
		}
	}
	l.progress = p
	return nil
}

func (l *memoryLog) After(ctx context.Context, from cut.Point) ([]cut.Point, error) {
	l.mu.Lock()
	points := l.points[from.Cut:]
	l.mu.Unlock()
	if len(points) == 0 {
		return nil, supervisor.Sleep(ctx, 5*time.Millisecond)
	}
	return points, nil
}

func (l *memoryLog) Read(_ context.Context, from, to cut.Point, yield func(changeset.Changeset) error) error {
	l.mu.Lock()
	changesets := l.changesets[from.Offsets[0]:to.Offsets[0]]
	l.mu.Unlock()
	for _, c := range changesets {
		if err := yield(c); err != nil {
			return err
		}
	}
	return nil
}

func (l *memoryLog) Graph(_ context.Context, yield func(string, []byte) error) (cut.Point, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.points[len(l.points)-1], yield("", []byte(l.text()+"\n"))
}

// catchUp follows the log to its last cut.
func (l *memoryLog) catchUp(t *testing.T, o FollowOptions) error {
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	o.Feed, o.Log = "test", cmp.Or(o.Log, slog.New(slog.NewTextHandler(t.Output(), nil)))
	o.Until = func(p cut.Point) bool {
		l.mu.Lock()
		defer l.mu.Unlock()
		return p.Cut == int64(len(l.points))
	}
	return Follow(ctx, l, o)
}

// shown is the store's own export without the bookmark, in the form of text.
func shown(t *testing.T, server *storetest.Store) string {
	var lines []string
	for _, q := range server.Quads(t) {
		if q.Graph != stateGraph {
			lines = append(lines, q.String())
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func assertShown(t *testing.T, server *storetest.Store, want string) {
	t.Helper()
	if got := shown(t, server); got != want {
		t.Fatalf("the store has:\n%.3000s\nwant:\n%.3000s", got, want)
	}
}

func assertError(t *testing.T, err, kind error, part string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), part) {
		t.Fatalf("got %v, want %v with %q", err, kind, part)
	}
}

func numbered(subject string, n int) (lines []string) {
	for i := range n {
		lines = append(lines, fmt.Sprintf(`<x:%s> <x:p> "%d" .`, subject, i))
	}
	return lines
}
