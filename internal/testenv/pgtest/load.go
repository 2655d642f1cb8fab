package pgtest

import (
	"compress/gzip"
	"context"
	"io"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

var (
	copyBlock   = regexp.MustCompile(`(?ims)^(COPY [^;]* FROM stdin[^;]*;)\r?\n(.*?)^\\\.\r?$`)
	metaCommand = regexp.MustCompile(`(?m)^\\[a-z]+\b.*$`)
)

// Load runs a psql script, such as pg_dump writes, on the primary. It may hold
// COPY FROM stdin, and be gzipped. Other backslash commands are left out.
func (db *DB) Load(t testing.TB, path string) {
	t.Helper()
	ctx := context.Background()
	// A session of its own, since dumps change search_path.
	conn, err := pgconn.Connect(ctx, db.PrimaryURL)
	testenv.Must(t, err)
	defer func() { _ = conn.Close(ctx) }()
	check := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatalf("%s: %v", path, err)
		}
	}
	script, done := readScript(t, path), 0
	for _, at := range copyBlock.FindAllStringSubmatchIndex(script, -1) {
		check(conn.Exec(ctx, metaCommand.ReplaceAllString(script[done:at[0]], "")).Close())
		_, err := conn.CopyFrom(ctx, strings.NewReader(script[at[4]:at[5]]), script[at[2]:at[3]])
		check(err)
		done = at[1]
	}
	check(conn.Exec(ctx, metaCommand.ReplaceAllString(script[done:], "")).Close())
}

func readScript(t testing.TB, path string) string {
	t.Helper()
	file, err := os.Open(path)
	testenv.Must(t, err)
	defer func() { _ = file.Close() }()
	var r io.Reader = file
	if strings.HasSuffix(path, ".gz") {
		r, err = gzip.NewReader(file)
		testenv.Must(t, err)
	}
	script, err := io.ReadAll(r)
	testenv.Must(t, err)
	return strings.TrimPrefix(string(script), "\uFEFF")
}
