//go:build linux

package faults

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/scratch"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

// startSync starts the command as a process, with a state directory of its own unless args name one.
func startSync(t *testing.T, db *pgtest.DB, mapping string, args ...string) *process {
	t.Helper()
	dir, err := scratch.New("quadfeed-sync", syscall.SIGKILL)
	testenv.Must(t, err)
	p := &process{Dir: dir, t: t, args: append(syncArgs(t, db, mapping, dir.Join("state")), args...)}
	t.Cleanup(func() {
		if log := p.Log(); t.Failed() || strings.Contains(log, "goroutine ") {
			p.Stop(syscall.SIGQUIT, 5*time.Second)
			t.Errorf("the log of sync ends:\n%s", log[max(0, len(log)-6000):])
		}
		testenv.Must(t, p.Close())
	})
	p.start()
	return p
}

func syncArgs(t *testing.T, db *pgtest.DB, mapping, stateDir string) []string {
	return []string{"sync", "--name", db.Name, "--mapping", feedtest.File(t, "mapping.ttl", mapping),
		"--database", db.StandbyURL, "--primary", db.PrimaryURL, "--state-dir", stateDir}
}

// Under concurrent transactions and each kind of fault, the store shows only states that the database had.
func TestFaultsWithSync(t *testing.T) {
	t.Parallel()
	db := pgtest.NewCluster(t, "hot_standby_feedback=off", "max_standby_streaming_delay=100ms", "recovery_min_apply_delay=20ms")
	b, stateDir, disk := newBank(t, db, *faultSeed), t.TempDir(), newSmallDisk(t, "16m")
	if disk != nil {
		stateDir = filepath.Join(disk.path, "state")
	}
	p := startSync(t, db, bankMapping, "--sparql", b.updateURL, "--sparql-query", b.store.QueryURL, "--state-dir", stateDir, "--audit-every", "5s")
	revive := func() {
		if p.PID() != 0 {
			return
		} else if log := p.recentLog(); strings.Contains(log, " started") {
			t.Fatalf("sync has ended by itself:\n%s", log)
		}
		p.start()
	}
	admin := func(server *pgserver.Server, sql string) { (&storm{rig: &rig{t: t, db: db}}).sql(server, sql) }
	faults := append(b.faults(),
		fault{"kill -9", 30, func() { time.Sleep(time.Duration(b.IntN(50)) * time.Millisecond); p.Kill(); p.start() }},
		fault{"SIGTERM", 6, func() { p.terminate(); p.start() }},
		fault{"frozen", 6, func() { p.signal(syscall.SIGSTOP); time.Sleep(300 * time.Millisecond); p.signal(syscall.SIGCONT) }},
		fault{"the standby's connections cut", 6, func() {
			admin(db.Standby, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'quadfeed'")
		}},
		fault{"the slot dropped", 2, func() {
			p.Kill()
			admin(db.Primary, "SELECT pg_drop_replication_slot(slot_name) FROM pg_replication_slots WHERE slot_name = '"+db.Name+"'")
			p.start()
		}},
		fault{"the standby restarted", 2, func() { testenv.Must(t, db.Standby.Restart(t.Context())); db.Reconnect() }},
		fault{"the primary restarted", 1, func() { testenv.Must(t, db.Primary.Restart(t.Context())); db.Reconnect() }},
	)
	if disk != nil {
		faults = append(faults, fault{"disk full", 3, func() {
			filler := filepath.Join(disk.path, "filler")
			if err := os.WriteFile(filler, make([]byte, 17<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
				t.Fatalf("the disk is not full: %v", err)
			}
			p.logged = len(p.Log())
			p.awaitLog("room on the disk")
			killed := b.IntN(2) == 0
			if killed {
				p.Kill()
			}
			if testenv.Must(t, os.Remove(filler)); killed {
				p.start()
			} else {
				p.logged = 0
			}
		}})
	}
	b.startLoad()
	b.inject(faults, max(*faultCount, 6), revive)
	b.judge(revive)
	if log := p.Log(); strings.Contains(log, "found drift") || strings.Contains(log, "may not hold what it accepted") {
		t.Error("a change in flight was taken for drift, or the store for damaged")
	}
}
