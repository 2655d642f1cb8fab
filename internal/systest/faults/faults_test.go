//go:build linux

package faults

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/internal/systest/workload"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

var (
	faultCount = flag.Int("faults", 0, "random faults to inject in each run, after one of each kind")
	faultSeed  = flag.Uint64("seed", 1, "seed of the faults and of the load")
	longPause  = flag.Duration("pause", 4*time.Second, "length of the longest pause of replay")
)

// storm injects faults into a feed under load. Its workers read two standbys.
type storm struct {
	*rig
	*rand.Rand
	standbys []*pgserver.Server
	workers  []*process
	// disk holds the first worker's state directory, if it is not nil.
	disk *smallDisk
	// One of these is the capture.
	capture    *process
	connect    *kafkatest.Connect
	promotions int
	// cluster is nil if there is one broker.
	cluster *kafkatest.Cluster

	load     *workload.Generator
	stopLoad func()
	counts   map[string]int
}

const (
	stormPartitions = 4
	promotion       = "standby promoted under Debezium"
)

type fault struct {
	name string
	// weight keeps the slow faults rare.
	weight int
	inject func()
}

func (s *storm) faults() []fault {
	faults := []fault{
		{"kill -9 of a worker", 30, func() { s.restart(s.worker(), func(*process) {}) }},
		{"SIGTERM of a worker", 8, func() { w := s.worker(); w.terminate(); w.start() }},
		{"worker frozen past its session", 5, func() { s.freeze(4500 * time.Millisecond) }},
		{"worker frozen briefly", 10, func() { s.freeze(s.upTo(600)) }},
		{"state directory deleted", 8, func() { s.restart(s.worker(), s.deleteState) }},
		{"state directory deleted while in use", 8, func() { s.deleteState(s.worker()) }},
		{"state directory corrupt", 8, func() { w := s.worker(); w.terminate(); s.restart(w, s.corruptState) }},
		{"standby restarted", 4, func() { testenv.Must(s.t, s.standby().Restart(s.t.Context())) }},
		{"standby crashed", 3, func() { b := s.standby(); b.Crash(); testenv.Must(s.t, b.Start(s.t.Context())) }},
		{"replay paused", 10, func() { s.pauseReplay(s.upTo(1000)) }},
		{"replay paused for long", 0, func() { s.pauseReplay(*longPause) }},
		{"recovery conflicts", 10, s.causeConflicts},
		{"connections to a standby cut", 8, func() {
			s.sql(s.standby(), "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'quadfeed'")
		}},
	}
	if s.cluster == nil {
		faults = append(faults, fault{"broker restarted", 0, func() { s.broker.Restart(s.t) }},
			fault{"kill -9 of the broker", 1, func() { s.broker.Kill(s.t); s.broker.Start(s.t) }})
	} else if faults = append(faults, s.clusterFaults()...); s.connect != nil {
		faults = append(faults, fault{promotion, 1, s.promote})
	}
	if s.disk != nil {
		faults = append(faults, fault{"disk full", 3, s.fillDisk})
	}
	if s.connect != nil {
		return append(faults, fault{"Kafka Connect restarted", 0, func() { s.connect.Restart(s.t) }},
			fault{"kill -9 of Kafka Connect", 1, func() { s.connect.Kill(s.t); s.connect.Start(s.t) }})
	}
	return append(faults, fault{"kill -9 of capture", 10, func() { s.restart(s.capture, func(*process) {}) }})
}

func (s *storm) upTo(ms int) time.Duration { return time.Duration(s.IntN(ms)) * time.Millisecond }
func (s *storm) worker() *process          { return s.workers[s.IntN(len(s.workers))] }
func (s *storm) standby() *pgserver.Server { return s.standbys[s.IntN(len(s.standbys))] }

// sql tries again, since the faults hit the test's own statements too.
func (s *storm) sql(server *pgserver.Server, sql string) {
	testenv.Eventually(s.t, func() error {
		conn, err := pgx.Connect(s.t.Context(), server.URL(s.db.Name))
		if err != nil {
			return err
		}
		_, err = conn.Exec(s.t.Context(), sql)
		return errors.Join(err, conn.Close(s.t.Context()))
	})
}

func (s *storm) restart(p *process, meanwhile func(*process)) {
	p.Kill()
	meanwhile(p)
	p.start()
}

func (s *storm) freeze(d time.Duration) {
	w := s.worker()
	w.signal(syscall.SIGSTOP)
	time.Sleep(d)
	w.signal(syscall.SIGCONT)
}

func (s *storm) stateDir(p *process) string {
	if p == s.workers[0] && s.disk != nil {
		return filepath.Join(s.disk.path, "state")
	}
	return p.Join("state")
}

// deleteState may race with a worker that is making the directory again.
func (s *storm) deleteState(p *process) { _ = os.RemoveAll(s.stateDir(p)) }

func (s *storm) corruptState(p *process) {
	testenv.Must(s.t, filepath.WalkDir(s.stateDir(p), func(path string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || s.IntN(2) == 0 {
			return nil
		}
		content, err := os.ReadFile(path)
		if err != nil || len(content) == 0 {
			return err
		}
		if s.IntN(3) == 0 {
			return os.Truncate(path, int64(s.IntN(len(content))))
		}
		content[s.IntN(len(content))] ^= 0x55
		return os.WriteFile(path, content, 0o600)
	}))
}

func (s *storm) fillDisk() {
	w, filler := s.workers[0], filepath.Join(s.disk.path, "filler")
	w.awaitLog("worker started")
	if err := os.WriteFile(filler, make([]byte, 17<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		s.t.Fatalf("the disk is not full: %v", err)
	}
	time.Sleep(s.upTo(500))
	w.Stop(syscall.SIGTERM, time.Second) // It now has a cache to save.
	w.start()
	time.Sleep(s.upTo(500))
	testenv.Must(s.t, os.Remove(filler))
}

func (s *storm) pauseReplay(d time.Duration) {
	standby := s.standby()
	s.sql(standby, "SELECT pg_wal_replay_pause()")
	time.Sleep(d)
	s.sql(standby, "SELECT pg_wal_replay_resume()")
}

func (s *storm) causeConflicts() {
	for range 5 {
		s.sql(s.db.Primary, "BEGIN; LOCK "+[]string{"person", "dept", "works", "skill"}[s.IntN(4)]+"; COMMIT")
		s.sql(s.db.Primary, "VACUUM (TRUNCATE false) person, works")
	}
}

// revive starts again what could not start during a fault. A process that had started must outlast every fault.
func (s *storm) revive() {
	for _, p := range append([]*process{s.capture}, s.workers...) {
		if p == nil || p.PID() != 0 {
			continue
		}
		if log := p.recentLog(); strings.Contains(log, " started") {
			s.t.Fatalf("a process has ended by itself:\n%s", log)
		}
		p.start()
	}
}

func (s *storm) startLoad() {
	ctx, stop := context.WithCancel(context.Background())
	conn, err := pgx.Connect(ctx, s.db.PrimaryURL)
	testenv.Must(s.t, err)
	var writer sync.WaitGroup
	writer.Go(func() {
		for ctx.Err() == nil {
			if err := s.load.Transaction(context.Background(), conn); err != nil {
				s.t.Errorf("the load has failed: %v", err)
				return
			}
			time.Sleep(15 * time.Millisecond)
		}
	})
	s.stopLoad = sync.OnceFunc(func() {
		stop()
		writer.Wait()
		testenv.Must(s.t, conn.Close(context.Background()))
	})
	s.t.Cleanup(s.stopLoad)
}

// awaitProgress makes sure that the next fault meets a feed that is at work.
func (s *storm) awaitProgress() {
	client, err := s.kafka().Client()
	testenv.Must(s.t, err)
	defer client.Close()
	var first kafka.Offsets
	testenv.Eventually(s.t, func() error {
		s.revive()
		ends, err := kafka.Ends(s.t.Context(), client, kafka.FeedName(s.name).Changesets())
		if first == nil {
			first = ends
		}
		if err == nil && first.Behind(ends) == 0 {
			err = errors.New("nothing is being published")
		}
		return err
	})
}

// judge lets the source go quiet, since later changes to a cell would hide a wrong quad.
func (s *storm) judge() {
	s.stopLoad()
	testenv.Eventually(s.t, func() error {
		s.revive()
		if result := feedtest.Run(s.t, s.args("wait", "--timeout", "5s")...); result.ExitCode != 0 {
			return errors.New(result.Stderr)
		}
		return nil
	})
	s.counts["changesets"] += len(s.Replay(s.t))
	if diff := s.Graph.Diff(s.view()); diff != "" {
		s.t.Fatalf("after %v, the replayed changesets are not the view:\n%s", s.counts, diff)
	}
	s.counts["comparisons with the view"]++
	s.startLoad()
}

func (s *storm) addWorker() {
	args := []string{"--database", s.standbys[len(s.workers)%2].URL(s.db.Name), "--partitions", fmt.Sprint(stormPartitions)}
	if len(s.workers) == 0 && s.disk != nil {
		args = append(args, "--state-dir", filepath.Join(s.disk.path, "state"))
	}
	s.workers = append(s.workers, s.start("run", args...))
}

func newStorm(t *testing.T, seed uint64) *storm {
	return newStormOn(t, seed, kafkatest.NewBroker(t, kafkatest.Options{}))
}

func newStormOn(t *testing.T, seed uint64, brokers ...*kafkatest.Broker) *storm {
	db := pgtest.NewCluster(t, "hot_standby_feedback=off", "max_standby_streaming_delay=0")
	db.Exec(t, workload.Schema)
	s := &storm{rig: newRigOn(t, db, workload.TableMapping, brokers...), Rand: rand.New(rand.NewPCG(seed, 1)),
		disk: newSmallDisk(t, "16m"), load: workload.New(seed, 60), counts: map[string]int{}}
	s.standbys = []*pgserver.Server{db.Standby, s.newStandby(db.Primary)}
	return s
}

func (s *storm) newStandby(of *pgserver.Server) *pgserver.Server {
	standby, err := of.StartStandby(s.t.Context())
	testenv.Must(s.t, err)
	s.t.Cleanup(func() { testenv.Must(s.t, standby.Close()) })
	return standby
}

func (s *storm) startDebezium() {
	s.connect = kafkatest.StartConnect(s.t, s.broker, kafkatest.Options{Properties: map[string]string{"bootstrap.servers": strings.Join(s.brokers, ",")}})
	s.registerDebezium()
}

func (s *storm) connector() string { return fmt.Sprint(s.name, "-", s.promotions) }

func (s *storm) registerDebezium() {
	config := kafkatest.DebeziumConfig(s.db, s.prefix())
	config["slot.name"], config["publication.name"], config["heartbeat.interval.ms"], config["poll.interval.ms"] = s.name, s.name, "200", "25"
	s.connect.Register(s.t, s.connector(), config)
}

func (s *storm) run(chosen func(fault) bool, random int) {
	s.addWorker()
	s.startLoad()
	s.awaitProgress()
	for range 3 {
		s.addWorker()
		s.awaitProgress()
	}
	s.judge()
	for _, w := range s.workers[2:] {
		w.terminate()
	}
	s.workers = s.workers[:2]
	s.judge()

	var planned, weighted []fault
	for _, f := range s.faults() {
		if chosen(f) {
			planned = append(planned, f)
		}
		for range f.weight {
			weighted = append(weighted, f)
		}
	}
	for range random {
		planned = append(planned, weighted[s.IntN(len(weighted))])
	}
	for i, f := range planned {
		s.awaitProgress()
		time.Sleep(s.upTo(150))
		f.inject()
		if s.counts[f.name]++; s.counts[f.name] == 1 {
			s.t.Logf("a first fault of the kind %q is over", f.name)
		}
		if i%8 == 7 || i == len(planned)-1 {
			s.judge()
		}
		if i%100 == 99 {
			s.t.Logf("%d faults so far", i+1)
		}
	}
	s.stopLoad() // These standbys cancel any query that is in replay's way.
	s.must("verify", "--database", s.db.PrimaryURL)
	for _, w := range s.workers {
		s.counts["recovery conflicts that workers logged"] += strings.Count(w.Log(), "conflict with recovery")
	}
	s.t.Logf("%d faults and no wrong quad:\n%s", len(planned), strings.ReplaceAll(fmt.Sprintf("%#v", s.counts), ", ", "\n"))
}

// Workers go from 1 to 4 to 2 under load, and then meet each kind of fault.
func TestFaultsWithCapture(t *testing.T) {
	t.Parallel()
	s := newStorm(t, *faultSeed)
	s.capture = s.start("capture", "--source-partitions", "2")
	s.run(func(fault) bool { return true }, *faultCount)
}

func TestFaultsWithDebezium(t *testing.T) {
	t.Parallel()
	s := newStorm(t, *faultSeed+1)
	s.startDebezium()
	s.run(func(f fault) bool { return strings.Contains(f.name, "Kafka Connect") }, *faultCount)
}
