//go:build linux

package faults

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/scratch"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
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
	primary, lag := laggingCapture(t, db.PrimaryURL)
	p := startSync(t, db, bankMapping, "--primary", primary, "--sparql", b.updateURL, "--sparql-query", b.store.QueryURL, "--state-dir", stateDir, "--audit-every", "5s")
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
		fault{"capture lagging", 10, func() {
			lag.Store(int64(150 * time.Millisecond))
			b.awaitStates(15, revive)
			lag.Store(0)
		}},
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

// It runs alone, as it keeps both cores busy.
func TestAMillionOfEachThroughSync(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, shelfSchema)
	db.Sync(t)
	// The store only counts, as a real one would take minutes. It reads RDF Patch, which has a line for each quad.
	var quads atomic.Int64
	counter := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		body = append([]byte{'\n'}, body...)
		quads.Add(int64(bytes.Count(body, []byte("\nA ")) - bytes.Count(body, []byte("\nD "))))
	}))
	defer counter.Close()
	page := testenv.FreeAddrs(t, 1)[0]
	p := startSync(t, db, shelfMapping, "--patch", counter.URL, "--http", page)
	p.awaitLog("sweep is done")
	for _, step := range []struct {
		sql   string
		quads int
	}{
		{fmt.Sprintf("INSERT INTO book SELECT i, 1 FROM generate_series(1, %d) i; ANALYZE book", million), 2 * million},
		{"UPDATE shelf SET room = NULL, label = 'b'", million},
	} {
		db.Exec(t, step.sql)
		streamtest.AwaitPublished(t, db, "http://"+page)
		if t.Logf("the peak is %d MB", p.peakMB()); quads.Load() != int64(step.quads) {
			t.Errorf("after %s, the store has %d quads", step.sql, quads.Load())
		}
	}
	if peak := p.peakMB(); peak >= memoryLimitMB {
		t.Errorf("sync took %d MB", peak)
	}
	if log := p.Log(); strings.Count(log, "sweep begins") != 1 || !strings.Contains(log, "in parts") {
		t.Errorf("only the first load should sweep, and the log must say that a cut went in parts:\n%s", log)
	}
}

func TestWatchLeavesNothingBehind(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(t, shelfSchema)
	dir, err := scratch.New("quadfeed-watch", syscall.SIGKILL)
	testenv.Must(t, err)
	defer func() { testenv.Must(t, dir.Close()) }()
	p := &process{Dir: dir, t: t, args: []string{"watch", "--mapping", feedtest.File(t, "mapping.ttl", shelfMapping), "--database", db.PrimaryURL}}
	p.start()
	p.awaitLog("watching: ")
	db.Exec(t, "INSERT INTO book VALUES (1, NULL, 'Dune')")
	p.awaitLog(`+ <http://example.com/book/1> ex:title "Dune"`)
	p.signal(syscall.SIGINT)
	testenv.Must(t, p.Wait(t.Context()))
	var left int
	testenv.Must(t, db.QueryRow("SELECT count(*) + (SELECT count(*) FROM pg_publication) FROM pg_replication_slots WHERE database = current_database()").Scan(&left))
	if left > 0 {
		t.Error("a slot or a publication is left")
	}
}

func TestSyncNamesAStalledStream(t *testing.T) {
	t.Parallel()
	db := pgtest.New(t)
	db.Exec(t, shelfSchema)
	db.Sync(t)
	primary, lag := laggingCapture(t, db.PrimaryURL)
	p := startSync(t, db, shelfMapping, "--primary", primary)
	p.awaitLog("sweep is done")
	lag.Store(int64(time.Hour))
	db.Exec(t, "INSERT INTO book VALUES (1, 1)")
	p.awaitLog("waiting for the primary to send its changes through the replication slot; the published time has stood still")
}
