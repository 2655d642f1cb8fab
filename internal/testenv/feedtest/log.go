package feedtest

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// Log is a slog.Handler that keeps its lines, and shows the last of them if the test fails.
type Log struct {
	mu    sync.Mutex
	lines []string
}

// NewLog returns an empty log.
func NewLog(t testing.TB) *Log {
	l := &Log{}
	t.Cleanup(func() {
		if lines := l.Matching(""); t.Failed() {
			t.Logf("the feed's log ends:\n%s", strings.Join(lines[max(0, len(lines)-60):], "\n"))
		}
	})
	return l
}

// Enabled implements slog.Handler.
func (l *Log) Enabled(context.Context, slog.Level) bool { return true }

// WithAttrs implements slog.Handler.
func (l *Log) WithAttrs([]slog.Attr) slog.Handler { return l }

// WithGroup implements slog.Handler.
func (l *Log) WithGroup(string) slog.Handler { return l }

// Handle implements slog.Handler.
func (l *Log) Handle(_ context.Context, r slog.Record) error {
	line := r.Time.Format("15:04:05.000 ") + r.Message
	r.Attrs(func(a slog.Attr) bool { line += " " + a.String(); return true })
	_, err := l.Write([]byte(line))
	return err
}

// Write takes a process's output, which must come in whole lines.
func (l *Log) Write(text []byte) (int, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.lines = append(l.lines, strings.Split(strings.TrimRight(string(text), "\n"), "\n")...)
	return len(text), nil
}

// Matching returns the lines that hold some text.
func (l *Log) Matching(text string) []string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(l.lines), func(line string) bool { return !strings.Contains(line, text) })
}

// Await waits for a line that holds some text.
func (l *Log) Await(t testing.TB, text string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if len(l.Matching(text)) == 0 {
			return fmt.Errorf("no line of the log holds %q", text)
		}
		return nil
	})
}

// Sweeps returns a line for each sweep so far, with its reasons.
func (l *Log) Sweeps() []string { return l.Matching("sweep begins") }
