package testenv

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/lockedfile"

	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

// Must fails the test if there is an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Tool returns the path of a program. If there is none the test is skipped,
// or fails in CI.
func Tool(t testing.TB, name string) string {
	t.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		shared.Missing(t, "%v: run the tests with scripts/test.sh, which installs it", err)
	}
	return path
}

// Cached returns a directory under the user's cache for a list of packages. On
// first use fill fills it, while other test processes wait.
func Cached(t testing.TB, kind string, packages []string, fill func(dir string)) string {
	t.Helper()
	name := fmt.Sprintf("%s-%.6x", kind, sha256.Sum256(fmt.Append(nil, packages)))
	dir := cachePath(t, name)
	Exclusively(t, name, func() {
		complete := filepath.Join(dir, "complete")
		if _, err := os.Stat(complete); err != nil {
			Must(t, os.RemoveAll(dir))
			Must(t, os.Mkdir(dir, 0o755))
			fill(dir)
			Must(t, os.WriteFile(complete, nil, 0o644))
		}
	})
	return dir
}

// Exclusively calls f while it holds the named lock among all test processes.
func Exclusively(t testing.TB, name string, f func()) {
	t.Helper()
	unlock, err := lockedfile.MutexAt(cachePath(t, name+".lock")).Lock()
	Must(t, err)
	defer unlock()
	f()
}

func cachePath(t testing.TB, name string) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	Must(t, err)
	Must(t, os.MkdirAll(filepath.Join(cache, "quadfeed"), 0o755))
	return filepath.Join(cache, "quadfeed", name)
}

// Run runs a program and returns its standard output. It must succeed.
func Run(t testing.TB, cmd *exec.Cmd) string {
	t.Helper()
	var stderr strings.Builder
	cmd.Stderr = &stderr
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("%.200s: %v\n%s%s", cmd, err, out, &stderr)
	}
	return string(out)
}
