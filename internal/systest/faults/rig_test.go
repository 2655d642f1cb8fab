//go:build linux

package faults

import (
	"context"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/scratch"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// rig is a feed whose parts are processes.
type rig struct {
	*feedtest.Subscriber
	t      *testing.T
	db     *pgtest.DB
	broker *kafkatest.Broker
	// brokers has the address of that broker, or of all in its cluster.
	brokers       []string
	name          string
	mapping, file string
}

func newRig(t *testing.T, db *pgtest.DB, broker *kafkatest.Broker, mapping string) *rig {
	return newRigOn(t, db, mapping, broker)
}

func newRigOn(t *testing.T, db *pgtest.DB, mapping string, brokers ...*kafkatest.Broker) *rig {
	r := &rig{t: t, db: db, broker: brokers[0], name: kafkatest.Name(), mapping: mapping, file: feedtest.File(t, "mapping.ttl", mapping)}
	for _, b := range brokers {
		r.brokers = append(r.brokers, b.Addr)
	}
	r.Subscriber = feedtest.NewSubscriber(r.kafka(), kafka.FeedName(r.name), changeset.Net)
	db.Sync(t)
	return r
}

func (r *rig) kafka() kafka.Config { return kafka.Config{Brokers: r.brokers} }

func (r *rig) prefix() string { return "cdc_" + r.name }

// args are a command's arguments for this feed. Later ones override them.
func (r *rig) args(command string, more ...string) []string {
	args := []string{command, "--name", r.name}
	if !strings.Contains(strings.Join(more, " "), "--brokers") {
		args = append(args, "--brokers", strings.Join(r.brokers, ","))
	}
	switch command {
	case "run", "verify":
		args = append(args, "--database", r.db.StandbyURL)
		fallthrough
	case "capture":
		args = append(args, "--mapping", r.file)
		fallthrough
	case "wait":
		args = append(args, "--primary", r.db.PrimaryURL, "--source-prefix", r.prefix(), "--slot", r.name)
	}
	return append(args, more...)
}

// must runs a command that has to succeed.
func (r *rig) must(command string, more ...string) feedtest.Result {
	r.t.Helper()
	result := feedtest.Run(r.t, r.args(command, more...)...)
	if result.ExitCode != 0 {
		r.t.Fatalf("%s exits with %d: %s%s", command, result.ExitCode, result.Stdout, result.Stderr)
	}
	return result
}

func (r *rig) view() feedtest.Graph {
	r.t.Helper()
	db := feedtest.Open(r.t, r.db.PrimaryURL)
	defer db.Close()
	return feedtest.Materialize(r.t, db, r.mapping, rule.Options{})
}

// check is the judge. It returns the number of changesets since the last call.
func (r *rig) check(waitArgs ...string) int {
	r.t.Helper()
	r.must("wait", append([]string{"--timeout", "8m"}, waitArgs...)...)
	fresh := r.Replay(r.t)
	if diff := r.Graph.Diff(r.view()); diff != "" {
		r.t.Fatalf("the replayed changesets are not the view:\n%s", diff)
	}
	return len(fresh)
}

// process is a command that runs until it is stopped.
type process struct {
	*scratch.Dir
	t    *testing.T
	args []string
	// logged is the length of the log when the process last started.
	logged int
}

func (r *rig) start(command string, more ...string) *process {
	r.t.Helper()
	dir, err := scratch.New("quadfeed-"+command, syscall.SIGKILL)
	testenv.Must(r.t, err)
	if command == "run" {
		more = append([]string{"--state-dir", dir.Join("state"), "--session-timeout", "3s"}, more...)
	}
	p := &process{Dir: dir, t: r.t, args: r.args(command, more...)}
	r.t.Cleanup(func() {
		if log := p.Log(); strings.Contains(log, "goroutine ") {
			r.t.Errorf("%s has crashed:\n%s", command, log[strings.Index(log, "goroutine ")-min(2000, strings.Index(log, "goroutine ")):])
		} else if r.t.Failed() {
			p.Stop(syscall.SIGQUIT, 5*time.Second) // It prints where each goroutine stands.
			kept := filepath.Join(os.TempDir(), filepath.Base(p.Path)+".log")
			testenv.Must(r.t, os.WriteFile(kept, []byte(p.Log()), 0o600))
			lines := slices.DeleteFunc(strings.Split(log, "\n"), func(line string) bool { return strings.Contains(line, " fix=") })
			r.t.Logf("the log of %s, which is kept as %s, ends:\n%s", command, kept, strings.Join(lines[max(0, len(lines)-20):], "\n"))
		}
		testenv.Must(r.t, p.Close())
	})
	p.start()
	return p
}

func (p *process) start() {
	p.t.Helper()
	p.logged = len(p.Log())
	testenv.Must(p.t, p.Start(exec.Command(feedtest.Binary(p.t), p.args...)))
}

func (p *process) recentLog() string { return p.Log()[p.logged:] }

func (p *process) awaitLog(text string) {
	p.t.Helper()
	testenv.Eventually(p.t, func() error {
		if log := p.recentLog(); !strings.Contains(log, text) {
			return fmt.Errorf("the log lacks %q:\n%s", text, log)
		}
		return nil
	})
}

func (p *process) signal(signal syscall.Signal) {
	if pid := p.PID(); pid != 0 {
		_ = syscall.Kill(pid, signal) // It may just have ended.
	}
}

// terminate stops a process that has started, which must then exit with 0.
func (p *process) terminate() {
	p.t.Helper()
	p.awaitLog(" started")
	p.signal(syscall.SIGTERM)
	ctx, cancel := context.WithTimeout(p.t.Context(), time.Minute)
	defer cancel()
	if err := p.Wait(ctx); err != nil {
		p.t.Fatalf("after SIGTERM: %v\n%s", err, p.recentLog())
	}
}

var peakMemory = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

func (p *process) peakMB() int {
	p.t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.PID()))
	testenv.Must(p.t, err)
	kB, err := strconv.Atoi(string(peakMemory.FindSubmatch(status)[1]))
	testenv.Must(p.t, err)
	return kB >> 10
}

// smallDisk is a file system of a test's own, which it can fill.
type smallDisk struct {
	t    *testing.T
	path string
}

// newSmallDisk returns nil where the test may not mount one.
func newSmallDisk(t *testing.T, size string) *smallDisk {
	d := &smallDisk{t, t.TempDir()}
	if err := syscall.Mount("tmpfs", d.path, "tmpfs", 0, "size="+size); err != nil {
		t.Logf("no full disk is tried, as mounting one needs root: %v", err)
		return nil
	}
	t.Cleanup(func() { testenv.Must(t, syscall.Unmount(d.path, syscall.MNT_DETACH)) })
	return d
}

func (d *smallDisk) resize(size string) {
	testenv.Must(d.t, syscall.Mount("tmpfs", d.path, "tmpfs", syscall.MS_REMOUNT, "size="+size))
}
