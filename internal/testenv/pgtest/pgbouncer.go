package pgtest

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/scratch"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

// PgBouncer starts a pooler for one URL's server, database and role, and returns the URL that goes through it.
// A setting is a line of its configuration, such as "pool_mode = transaction".
func PgBouncer(t testing.TB, direct string, settings ...string) string {
	t.Helper()
	program := "/usr/sbin/pgbouncer" // Debian's is not on an ordinary user's path.
	if _, err := os.Stat(program); err != nil {
		program = testenv.Tool(t, "pgbouncer")
	}
	u, err := url.Parse(direct)
	testenv.Must(t, err)
	dir, err := scratch.New("quadfeed-pgbouncer-", syscall.SIGKILL)
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, dir.Close()) })
	ports, err := scratch.FreePorts(1)
	testenv.Must(t, err)
	if os.Geteuid() == 0 {
		settings = append(settings, "user = nobody")
	}
	password, _ := u.User.Password()
	testenv.Must(t, os.WriteFile(dir.Join("pgbouncer.ini"), fmt.Appendf(nil, `[databases]
%s = host=%s port=%s user=%s password=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = any
%s
`, u.Path[1:], u.Hostname(), u.Port(), u.User.Username(), password, ports[0], strings.Join(settings, "\n")), 0o600))
	testenv.Must(t, dir.Start(exec.Command(program, "pgbouncer.ini")))
	u.Host = fmt.Sprint("127.0.0.1:", ports[0])
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	testenv.Must(t, dir.Await(ctx, func(ctx context.Context) error {
		conn, err := pgconn.Connect(ctx, u.String())
		if err != nil {
			return err
		}
		return conn.Close(ctx)
	}))
	return u.String()
}
