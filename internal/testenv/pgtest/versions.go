package pgtest

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

// Newest is the major version that CI tests beside the installed one.
const Newest = 18

// chosen replaces the installed server in all tests: a major version, or a directory that holds initdb.
var chosen = os.Getenv("QUADFEED_POSTGRES")

// NewSince is New on PostgreSQL of a major version or later: the usual server if that will do, else Newest.
func NewSince(t testing.TB, major int) *DB {
	t.Helper()
	return newShared(t, Since(t, major).Bin)
}

// Since returns the options with which NewClusterWith starts a major version or a later one.
// If there is none the test is skipped, or fails in CI.
func Since(t testing.TB, major int) pgserver.Options {
	t.Helper()
	if bin := usualBin(t); pgserver.Version(bin) >= major {
		return pgserver.Options{Bin: bin}
	}
	bin := findBin(Newest)
	if bin == "" {
		shared.Missing(t, "this test needs PostgreSQL %d or later: run scripts/postgresql.sh %d", major, Newest)
	}
	return pgserver.Options{Bin: bin}
}

// Each runs a subtest on the usual server, and one on Newest unless QUADFEED_POSTGRES has chosen a server.
func Each(t *testing.T, test func(t *testing.T, db *DB)) {
	t.Helper()
	usual := pgserver.Version(usualBin(t))
	t.Run(fmt.Sprint("pg", usual), func(t *testing.T) { test(t, New(t)) })
	if chosen == "" && usual < Newest {
		t.Run(fmt.Sprint("pg", Newest), func(t *testing.T) { test(t, NewSince(t, Newest)) })
	}
}

// usualBin returns the directory of the server that tests get by default, or "" for a download.
func usualBin(t testing.TB) string {
	t.Helper()
	if chosen == "" {
		return pgserver.Installed()
	}
	bin := chosen
	if major, err := strconv.Atoi(chosen); err == nil {
		bin = findBin(major)
	}
	if pgserver.Version(bin) == 0 {
		t.Fatalf("QUADFEED_POSTGRES=%s: give a directory that holds initdb, or a version that scripts/postgresql.sh has installed", chosen)
	}
	return bin
}

// findBin looks where scripts/postgresql.sh and the system's packages install a major version.
func findBin(major int) string {
	cache, _ := os.UserCacheDir()
	if os.Geteuid() == 0 {
		cache = "/var/cache"
	}
	for _, bin := range []string{
		filepath.Join(cache, "quadfeed", fmt.Sprint("postgresql-", major), "bin"),
		fmt.Sprintf("/usr/lib/postgresql/%d/bin", major),
		fmt.Sprintf("/usr/pgsql-%d/bin", major),
		fmt.Sprintf("/opt/homebrew/opt/postgresql@%d/bin", major),
	} {
		if pgserver.Version(bin) == major {
			return bin
		}
	}
	return ""
}
