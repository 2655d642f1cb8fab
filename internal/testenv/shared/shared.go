// Package shared finds the public test data that lives beside the repository.
package shared

import (
	"os"
	"path/filepath"
	"runtime"
	"testing"
)

// Root returns the repository's root directory.
func Root() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// Path returns a file or directory under QUADFEED_SHARED, which is relative to
// the repository's root. If it is absent the test is skipped, or fails in CI.
func Path(t testing.TB, relative string) string {
	t.Helper()
	dir := os.Getenv("QUADFEED_SHARED")
	if dir == "" {
		dir = "../shared"
	}
	if !filepath.IsAbs(dir) {
		dir = filepath.Join(Root(), dir)
	}
	path := filepath.Join(dir, filepath.FromSlash(relative))
	if _, err := os.Stat(path); err != nil {
		Missing(t, "%v: set QUADFEED_SHARED to the directory of shared test data", err)
	}
	return path
}

// Missing skips a test that lacks something, or fails it in CI.
func Missing(t testing.TB, format string, args ...any) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatalf(format, args...)
	}
	t.Skipf(format, args...)
}
