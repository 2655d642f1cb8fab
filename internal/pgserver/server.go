// Package pgserver runs throw-away PostgreSQL servers on loopback: a primary
// that is ready for logical decoding, and streaming standbys of it.
//
// It uses the installed PostgreSQL where there is one, and otherwise downloads
// a build into the user's cache directory. The data is not durable.
package pgserver

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/scratch"
)

// User is the superuser's name.
const User = "postgres"

const startTimeout = 2 * time.Minute

// Options describe a primary. Its standbys inherit them.
type Options struct {
	// Settings override those of postgresql.conf. Values are given unquoted.
	Settings map[string]string
	// Files are written into the data directory, for the server's eyes only:
	// server.crt, server.key or pg_hba.conf, say.
	Files map[string][]byte
	// Bin, if set, is the directory of the programs to run.
	Bin string
	// Embedded uses the downloaded build even where PostgreSQL is installed.
	Embedded bool
	// OnDownload, if set, is called before a build is downloaded.
	OnDownload func(version string)
}

var defaultSettings = map[string]string{
	"listen_addresses":            "127.0.0.1",
	"unix_socket_directories":     "",
	"wal_level":                   "logical",
	"max_replication_slots":       "64",
	"max_wal_senders":             "64",
	"max_connections":             "300",
	"wal_keep_size":               "512MB", // lets a stopped standby catch up
	"hot_standby_feedback":        "on",
	"fsync":                       "off",
	"full_page_writes":            "off",
	"timezone":                    "UTC",
	"wal_retrieve_retry_interval": "100ms",
}

// Server is one PostgreSQL server. Calls that start or stop it must not overlap.
type Server struct {
	Port     int
	Password string // of User; made at random

	options Options
	dir     *scratch.Dir
	owner   owner
	bin     string
}

// StartPrimary creates a cluster and starts it. ctx bounds only the start.
func StartPrimary(ctx context.Context, options Options) (*Server, error) {
	return create(ctx, options, rand.Text(), func(s *Server) error {
		if err := s.write(s.dir.Join("password"), []byte(s.Password)); err != nil {
			return err
		}
		err := s.dir.Run(ctx, s.command("initdb", "--pgdata", s.data(), "--username", User, "--pwfile", "password",
			"--auth", "scram-sha-256", "--encoding", "UTF8", "--locale", "C", "--no-sync"))
		if err != nil {
			return err
		}
		for name, content := range options.Files {
			if err := s.write(filepath.Join(s.data(), name), content); err != nil {
				return err
			}
		}
		settings := maps.Clone(defaultSettings)
		maps.Copy(settings, options.Settings)
		return s.configure("postgresql.conf", settings)
	})
}

// StartStandby starts a streaming standby of s, which is closed on its own.
// Where there is no pg_basebackup, s is stopped for a moment to be copied.
func (s *Server) StartStandby(ctx context.Context) (*Server, error) {
	return create(ctx, s.options, s.Password, func(standby *Server) error {
		if err := standby.copyFrom(ctx, s); err != nil {
			return err
		}
		if err := standby.write(filepath.Join(standby.data(), "standby.signal"), nil); err != nil {
			return err
		}
		return standby.configure("postgresql.auto.conf", map[string]string{
			"primary_conninfo": fmt.Sprintf("host=127.0.0.1 port=%d user=%s password=%s", s.Port, User, s.Password),
		})
	})
}

// create makes a server, has fill write its data directory, and starts it.
func create(ctx context.Context, options Options, password string, fill func(*Server) error) (_ *Server, err error) {
	s := &Server{options: options, Password: password}
	// SIGQUIT is PostgreSQL's immediate shutdown. Unlike SIGKILL it ends the
	// backends too, and frees the shared memory.
	if s.dir, err = scratch.New("quadfeed-postgres-", syscall.SIGQUIT); err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			err = errors.Join(fmt.Errorf("starting PostgreSQL: %w", err), s.Close())
		}
	}()
	if s.owner, err = findOwner(); err != nil {
		return nil, err
	}
	if err := s.owner.give(s.dir.Path); err != nil {
		return nil, err
	}
	if err := s.findBinaries(ctx); err != nil {
		return nil, err
	}
	if err := fill(s); err != nil {
		return nil, err
	}
	ports, err := scratch.FreePorts(1)
	if err != nil {
		return nil, err
	}
	s.Port = ports[0]
	return s, s.Start(ctx)
}

func (s *Server) copyFrom(ctx context.Context, source *Server) error {
	backup := s.command("pg_basebackup", "--pgdata", s.data(), "--host", "127.0.0.1", "--port", strconv.Itoa(source.Port),
		"--username", User, "--checkpoint", "fast", "--wal-method", "fetch", "--no-sync")
	if _, err := exec.LookPath(backup.Path); err == nil {
		backup.Env = append(backup.Env, "PGPASSWORD="+s.Password)
		return s.dir.Run(ctx, backup)
	}
	if err := source.Stop(ctx); err != nil {
		return err
	}
	if err := errors.Join(copyTree(s.data(), source.data(), s.owner), source.Start(ctx)); err != nil {
		return err
	}
	// As in a base backup, slots stay with the source.
	slots, _ := filepath.Glob(filepath.Join(s.data(), "pg_replslot", "*"))
	for _, slot := range slots {
		if err := os.RemoveAll(slot); err != nil {
			return err
		}
	}
	return nil
}

// URL returns the superuser's connection URL for a database.
func (s *Server) URL(database string) string {
	u := url.URL{
		Scheme:   "postgres",
		User:     url.UserPassword(User, s.Password),
		Host:     net.JoinHostPort("127.0.0.1", strconv.Itoa(s.Port)),
		Path:     "/" + database,
		RawQuery: "sslmode=prefer",
	}
	return u.String()
}

// Start starts a stopped server on the same port, and waits until it answers.
func (s *Server) Start(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	if err := s.dir.Start(s.command("postgres", "-D", s.data(), "-p", strconv.Itoa(s.Port))); err != nil {
		return err
	}
	return s.dir.Await(ctx, func(ctx context.Context) error { return s.exec(ctx, "SELECT") })
}

// Stop shuts the server down cleanly, ending its sessions, and keeps its data.
func (s *Server) Stop(ctx context.Context) error {
	if s.dir.PID() == 0 {
		return nil
	}
	// pg_ctl is the one way to signal the server that also works on Windows.
	stop := s.command("pg_ctl", "stop", "--pgdata", s.data(), "--mode", "fast", "--no-wait")
	stop.Dir = s.dir.Path
	if out, err := stop.CombinedOutput(); err != nil {
		return fmt.Errorf("stopping PostgreSQL: %w: %s", err, out)
	}
	// A shutdown waits for replication clients to confirm all that they were
	// sent, which a stuck one never does.
	grace, cancel := context.WithTimeout(ctx, 10*time.Second)
	defer cancel()
	if s.dir.Wait(grace) != nil {
		s.Crash()
	}
	return ctx.Err()
}

// Crash ends the server with no checkpoint, so that Start has to recover.
func (s *Server) Crash() { s.dir.Kill() }

// Restart is Stop and then Start.
func (s *Server) Restart(ctx context.Context) error {
	if err := s.Stop(ctx); err != nil {
		return err
	}
	return s.Start(ctx)
}

// Backup copies the server's files, for which it stops for a moment. restore puts them back in the same way.
func (s *Server) Backup(ctx context.Context) (restore func() error, err error) {
	stopped := func(do func() error) error {
		if err := s.Stop(ctx); err != nil {
			return err
		}
		return errors.Join(do(), s.Start(ctx))
	}
	kept := s.dir.Join("backup-" + rand.Text())
	restore = func() error {
		return stopped(func() error { return errors.Join(os.RemoveAll(s.data()), os.Rename(kept, s.data())) })
	}
	return restore, stopped(func() error { return copyTree(kept, s.data(), s.owner) })
}

// Promote turns a standby into a primary, and waits until it accepts writes.
func (s *Server) Promote(ctx context.Context) error {
	if err := s.exec(ctx, "SELECT pg_promote(wait => false)"); err != nil {
		return fmt.Errorf("promoting the standby: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	return s.dir.Await(ctx, func(ctx context.Context) error { return s.exec(ctx, "BEGIN READ WRITE") })
}

// Log returns the server's log.
func (s *Server) Log() string { return s.dir.Log() }

// Close ends the server and deletes its data.
func (s *Server) Close() error {
	if !canSignal {
		_ = s.Stop(context.Background()) // else its backends would keep the files open
	}
	return s.dir.Close()
}

func (s *Server) data() string { return s.dir.Join("data") }

func (s *Server) exec(ctx context.Context, sql string) error {
	conn, err := pgx.Connect(ctx, s.URL("postgres"))
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql)
	return errors.Join(err, conn.Close(ctx))
}

// command prepares one of PostgreSQL's programs, deaf to the user's PG variables.
func (s *Server) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(s.bin, program), args...)
	for _, v := range os.Environ() {
		if !strings.HasPrefix(v, "PG") {
			cmd.Env = append(cmd.Env, v)
		}
	}
	cmd.Env = append(cmd.Env, "LC_ALL=C", "HOME="+s.dir.Path)
	s.owner.runAs(cmd)
	return cmd
}

func (s *Server) write(path string, content []byte) error {
	if err := os.WriteFile(path, content, 0o600); err != nil {
		return err
	}
	return s.owner.give(path)
}

// configure appends settings to a configuration file, where the last one wins.
func (s *Server) configure(file string, settings map[string]string) error {
	path := filepath.Join(s.data(), file)
	conf, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	quote := strings.NewReplacer(`'`, `''`, `\`, `\\`, "\n", `\n`)
	for name, value := range settings {
		conf = fmt.Appendf(conf, "%s = '%s'\n", name, quote.Replace(value))
	}
	return s.write(path, conf)
}
