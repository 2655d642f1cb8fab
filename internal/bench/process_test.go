//go:build linux

package bench

import (
	"bytes"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// timed runs a program, which must succeed. A nil stdout is /dev/null.
func (l *lab) timed(cmd *exec.Cmd, stdout io.Writer) (seconds float64, stderr []byte) {
	l.Helper()
	var log bytes.Buffer
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = stdout, &log, 5*time.Second
	began := time.Now()
	if err := cmd.Run(); err != nil {
		l.must(fmt.Errorf("%s: %w\n%s", filepath.Base(cmd.Path), err, log.Bytes()[max(0, log.Len()-4000):]))
	}
	return time.Since(began).Seconds(), log.Bytes()
}

// profiled has a quadfeed process write a CPU profile, if they were asked for.
func (l *lab) profiled(cmd *exec.Cmd, role string) *exec.Cmd {
	if *profileDir != "" {
		l.profiles++
		path, err := filepath.Abs(filepath.Join(*profileDir, fmt.Sprintf("%s.%s.%d.pprof", l.step, role, l.profiles)))
		l.must(err)
		cmd.Env = append(os.Environ(), "QUADFEED_CPU_PROFILE="+path)
	}
	return cmd
}

// stat is from /proc/PID/stat.
type stat struct {
	parent int
	// cpu is in seconds, with that of the children that have ended.
	cpu float64
}

func readStat(pid int) (s stat, alive bool) {
	text, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", pid))
	if err != nil {
		return s, false
	}
	const parent, firstTime, times, ticksPerSecond = 1, 11, 4, 100
	fields := strings.Fields(string(text[bytes.LastIndexByte(text, ')')+1:]))
	s.parent, _ = strconv.Atoi(fields[parent])
	for _, field := range fields[firstTime : firstTime+times] {
		ticks, _ := strconv.ParseFloat(field, 64)
		s.cpu += ticks / ticksPerSecond
	}
	return s, true
}

// cpuSeconds returns the time that a process and its children have used.
func (l *lab) cpuSeconds(pid int) float64 {
	own, alive := readStat(pid)
	if !alive {
		l.Fatalf("process %d has ended", pid)
	}
	entries, err := os.ReadDir("/proc")
	l.must(err)
	for _, entry := range entries {
		if other, err := strconv.Atoi(entry.Name()); err == nil {
			if child, _ := readStat(other); child.parent == pid {
				own.cpu += child.cpu
			}
		}
	}
	return own.cpu
}

func readProc(t testing.TB, name string) string {
	text, err := os.ReadFile("/proc/" + name)
	testenv.Must(t, err)
	return string(text)
}

// procField returns the value of the first "key: value" line of a file under /proc.
func procField(t testing.TB, name, key string) string {
	for line := range strings.Lines(readProc(t, name)) {
		if k, value, _ := strings.Cut(line, ":"); strings.TrimSpace(k) == key {
			return strings.TrimSpace(value)
		}
	}
	return "unknown"
}

func procMegabytes(t testing.TB, name, key string) float64 {
	kibibytes, err := strconv.ParseFloat(strings.TrimSuffix(procField(t, name, key), " kB"), 64)
	testenv.Must(t, err)
	return kibibytes * 1024 / 1e6
}

func printHardware(t testing.TB, loadBefore string) {
	fmt.Printf("Hardware: %d cores of %s, %.0f GB, Linux %s; load average %s before the run\n", runtime.NumCPU(), procField(t, "cpuinfo", "model name"),
		procMegabytes(t, "meminfo", "MemTotal")/1000, strings.TrimSpace(readProc(t, "sys/kernel/osrelease")), strings.Fields(loadBefore)[0])
	software := []string{runtime.Version()}
	for _, program := range []string{"psql", "java", "python3"} {
		if out, err := exec.Command(program, "--version").Output(); err == nil {
			first, _, _ := strings.Cut(string(out), "\n")
			software = append(software, first)
		}
	}
	fmt.Printf("Software: %s; %s\n", strings.Join(software, "; "), morphPackages[0])
	fmt.Printf("Settings: seed %d, backlogs of %s events; PostgreSQL with fsync=off and %s; all on this one machine\n",
		*seed, number(float64(*backlogEvents)), serverSettings[0])
}
