package feedtest

import (
	"bytes"
	"errors"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

var binary struct {
	sync.Mutex
	path string
}

// Binary builds the quadfeed command once for the test process, and returns its path.
func Binary(t testing.TB) string {
	t.Helper()
	binary.Lock()
	defer binary.Unlock()
	if binary.path == "" {
		dir, err := os.MkdirTemp("", "quadfeed-binary-")
		testenv.Must(t, err)
		testenv.AtExit(func() error { return os.RemoveAll(dir) })
		path := filepath.Join(dir, "quadfeed")
		build := exec.Command("go", "build", "-o", path, "./cmd/quadfeed")
		build.Dir, build.Env = shared.Root(), append(os.Environ(), "CGO_ENABLED=0")
		testenv.Run(t, build)
		binary.path = path
	}
	return binary.path
}

// Result is what a command printed, and how it ended.
type Result struct {
	Stdout, Stderr string
	ExitCode       int
}

// Run runs the quadfeed command to its end, in an empty directory.
func Run(t testing.TB, args ...string) Result {
	t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := exec.CommandContext(t.Context(), Binary(t), args...)
	cmd.Dir, cmd.Stdout, cmd.Stderr = t.TempDir(), &stdout, &stderr
	if err := cmd.Run(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		t.Fatal(err)
	}
	return Result{stdout.String(), stderr.String(), cmd.ProcessState.ExitCode()}
}

// File writes a file that lasts until the test ends, and returns its path.
func File(t testing.TB, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	testenv.Must(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}
