//go:build unix

package pgserver

import (
	"bufio"
	"context"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/certs"
)

func query(s *Server, sql string) (answer string, err error) {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, s.URL("postgres"))
	if err != nil {
		return "", err
	}
	defer func() { _ = conn.Close(ctx) }()
	err = conn.QueryRow(ctx, "SELECT ("+sql+")::text").Scan(&answer)
	return answer, err
}

func await(t *testing.T, s *Server, sql, want string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		if got, err := query(s, sql); got != want {
			return fmt.Errorf("%s is %q (%v), want %q", sql, got, err, want)
		}
		return nil
	})
}

func gone(dir string, port int) error {
	if _, err := os.Stat(dir); !os.IsNotExist(err) {
		return fmt.Errorf("%s is still there", dir)
	}
	if conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
		_ = conn.Close()
		return fmt.Errorf("port %d still answers", port)
	}
	return nil
}

func TestLifeCycle(t *testing.T) {
	for name, embedded := range map[string]bool{"installed": false, "embedded": true} {
		t.Run(name, func(t *testing.T) {
			ctx, keys := t.Context(), certs.New(t)
			primary, err := StartPrimary(ctx, Options{
				Embedded: embedded,
				Settings: map[string]string{"ssl": "on", "quadfeed.note": `it's a \ test`},
				Files:    map[string][]byte{"server.crt": keys.Server.Cert, "server.key": keys.Server.Key},
			})
			testenv.Must(t, err)
			defer func() { testenv.Must(t, primary.Close()) }()
			testenv.Must(t, primary.exec(ctx, "SELECT pg_create_logical_replication_slot('s', 'pgoutput')"))
			standby, err := primary.StartStandby(ctx)
			testenv.Must(t, err)
			defer func() { testenv.Must(t, standby.Close()) }()

			await(t, standby, "current_setting('quadfeed.note')", `it's a \ test`)
			await(t, standby, "current_setting('server_encoding')", "UTF8")
			await(t, standby, "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()", "true")
			await(t, standby, "SELECT count(*) FROM pg_replication_slots", "0")
			await(t, standby, "current_setting('server_version') = '"+strings.TrimSuffix(string(embeddedVersion), ".0")+"'", fmt.Sprint(embedded || Installed() == ""))

			testenv.Must(t, standby.Stop(ctx))
			testenv.Must(t, primary.exec(ctx, "CREATE TABLE t AS SELECT 1 AS n"))
			primary.Crash()
			testenv.Must(t, primary.Start(ctx))
			testenv.Must(t, standby.Start(ctx))
			await(t, standby, "SELECT sum(n) FROM t", "1")

			if standby.exec(ctx, "INSERT INTO t VALUES (2)") == nil {
				t.Fatal("the standby took a write")
			}
			testenv.Must(t, standby.Promote(ctx))
			testenv.Must(t, standby.exec(ctx, "INSERT INTO t VALUES (2)"))
			testenv.Must(t, standby.Restart(ctx))
			await(t, standby, "SELECT sum(n) FROM t", "3")

			testenv.Must(t, standby.Close())
			testenv.Must(t, gone(standby.dir.Path, standby.Port))
		})
	}
}

func TestBadSettingIsNamedAndLeavesNothing(t *testing.T) {
	tmp, err := os.MkdirTemp("", "quadfeed-test-") // unlike t.TempDir, open to a borrowed account
	testenv.Must(t, err)
	testenv.Must(t, os.Chmod(tmp, 0o755))
	t.Setenv("TMPDIR", tmp)
	_, err = StartPrimary(t.Context(), Options{Settings: map[string]string{"wal_level": "bogus"}})
	if err == nil || !strings.Contains(err.Error(), "bogus") {
		t.Errorf("got %v, want an error that names the value", err)
	}
	testenv.Must(t, os.Remove(tmp)) // fails unless it is empty
}

func TestNothingOutlivesTheParent(t *testing.T) {
	if os.Getenv("PGSERVER_PARENT") != "" {
		s, err := StartPrimary(t.Context(), Options{})
		testenv.Must(t, err)
		fmt.Println(s.dir.Path, s.Port)
		_, _ = io.Copy(io.Discard, os.Stdin)
		return
	}
	for _, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGHUP} {
		parent := exec.Command(os.Args[0], "-test.run", t.Name())
		parent.Env = append(os.Environ(), "PGSERVER_PARENT=1")
		parent.SysProcAttr = &syscall.SysProcAttr{Setpgid: true}
		stdin, err := parent.StdinPipe()
		testenv.Must(t, err)
		stdout, err := parent.StdoutPipe()
		testenv.Must(t, err)
		testenv.Must(t, parent.Start())
		var dir string
		var port int
		_, err = fmt.Fscan(bufio.NewReader(stdout), &dir, &port)
		testenv.Must(t, err)
		if gone(dir, port) == nil {
			t.Fatal("the server never ran")
		}
		testenv.Must(t, syscall.Kill(-parent.Process.Pid, signal)) // the whole group, as a terminal does
		_ = stdin.Close()
		_ = parent.Wait()
		testenv.Eventually(t, func() error { return gone(dir, port) })
	}
}
