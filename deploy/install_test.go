//go:build unix

package deploy

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// demo prepares the demo with a temporary directory of its own, which PostgreSQL's user can enter.
func demo(t *testing.T, args ...string) (cmd *exec.Cmd, temp string) {
	temp, err := os.MkdirTemp("", "quadfeed-demo-test-")
	testenv.Must(t, err)
	t.Cleanup(func() { testenv.Must(t, os.RemoveAll(temp)) })
	testenv.Must(t, os.Chmod(temp, 0o755))
	cmd = quadfeed(t, append([]string{"demo"}, args...)...)
	cmd.Env = append(cmd.Env, "TMPDIR="+temp)
	return cmd, temp
}

// processesIn lists the processes that name a directory or work in it. Only Linux tells.
func processesIn(dir string) (found []string) {
	processes, _ := filepath.Glob("/proc/[0-9]*")
	for _, process := range processes {
		args, _ := os.ReadFile(filepath.Join(process, "cmdline"))
		cwd, _ := os.Readlink(filepath.Join(process, "cwd"))
		if strings.Contains(string(args)+cwd, dir) {
			found = append(found, string(args))
		}
	}
	return found
}

func leftNothing(t *testing.T, cmd *exec.Cmd, temp string) {
	t.Helper()
	for _, dir := range []string{temp, cmd.Dir} {
		if files, err := os.ReadDir(dir); err != nil || len(files) > 0 {
			t.Errorf("left in %s: %v %v", dir, files, err)
		}
	}
	// A backend may outlive its server by a moment.
	testenv.Eventually(t, func() error {
		if left := processesIn(temp); len(left) > 0 {
			return fmt.Errorf("still running: %q", left)
		}
		return nil
	})
}

func TestDemoLeavesNothing(t *testing.T) {
	cmd, temp := demo(t)
	if diff := stdout(t, cmd); strings.Count(diff, "\n") != 4 || !strings.Contains(diff, "- mbz:ga3 foaf:made mbz:t1 mbz:ga\n") {
		t.Errorf("the demo printed:\n%s", diff)
	}
	leftNothing(t, cmd, temp)
}

// With --keep the demo cannot end before the signal comes.
func TestInterruptedDemoLeavesNothing(t *testing.T) {
	for _, moment := range []string{"Starting a PostgreSQL", "Starting sync"} {
		cmd, temp := demo(t, "--keep")
		r := launch(t, cmd)
		r.await(t, moment)
		if code := r.stop(t, os.Interrupt); code != 0 && code != 1 {
			t.Errorf("at %q it exits with %d", moment, code)
		}
		leftNothing(t, cmd, temp)
	}
}

func TestKeptDemoServesUntilInterrupted(t *testing.T) {
	cmd, temp := demo(t, "--keep")
	r := launch(t, cmd)
	r.await(t, "Ctrl-C stops")
	testenv.Run(t, exec.Command("sh", "-c", regexp.MustCompile(`psql .*`).FindString(r.output())))
	r.await(t, `+ mbz:ga1 foaf:name "Someone"`)
	r.await(t, `+ mbz:t3 dc:title "Demo Track"`)
	page := regexp.MustCompile(`http://127\.0\.0\.1:\d+/`).FindString(r.output())
	if subject, err := fetch("GET", page+"api/subject?q=mbz:ga1", ""); err != nil || !strings.Contains(subject, "Someone") {
		t.Errorf("the page has %s, %v", subject, err)
	}
	if _, err := os.Stat("/proc/self"); err == nil && len(processesIn(temp)) < 2 {
		t.Error("the servers cannot be seen, so neither could their being left behind")
	}
	if code := r.stop(t, os.Interrupt); code != 0 {
		t.Errorf("it exits with %d", code)
	}
	leftNothing(t, cmd, temp)
}

// complete returns what a shell would offer.
func complete(t *testing.T, words ...string) (offers []string) {
	for line := range strings.Lines(stdout(t, quadfeed(t, append([]string{"__completeNoDesc"}, words...)...))) {
		if !strings.HasPrefix(line, ":") {
			offers = append(offers, strings.TrimSpace(line))
		}
	}
	return offers
}

func TestHelpAndCompletion(t *testing.T) {
	if version := stdout(t, quadfeed(t, "--version")); !strings.Contains(version, "v0.0.0-test") {
		t.Errorf("--version prints %q", version)
	}
	commands := complete(t, "")
	if all := strings.Join(commands, " "); !strings.Contains(all, "demo") || !strings.Contains(all, "status") {
		t.Fatalf("the commands are %v", commands)
	}
	for _, command := range commands {
		if command == "help" || command == "completion" {
			continue
		}
		usage, rest, _ := strings.Cut(stdout(t, quadfeed(t, command, "--help")), "\nFlags:")
		_, examples, _ := strings.Cut(usage, "Examples:")
		calls := regexp.MustCompile(`quadfeed `+command+`\b[^|\n]*`).FindAllString(examples, -1)
		if len(calls) == 0 {
			t.Errorf("%s has no example", command)
		}
		for _, flag := range regexp.MustCompile(` --[a-z-]+`).FindAllString(strings.Join(calls, " "), -1) {
			if !strings.Contains(rest, flag+" ") {
				t.Errorf("an example of %s uses%s, which it does not have", command, flag)
			}
		}
	}
	if offers := strings.Join(complete(t, "run", "--htt"), " "); offers != "--http --http-host" {
		t.Errorf("run --htt offers %q", offers)
	}
	for _, shell := range []string{"bash", "zsh", "fish", "powershell"} {
		if script := stdout(t, quadfeed(t, "completion", shell)); !strings.Contains(script, "__complete") {
			t.Errorf("the script for %s does not ask the binary", shell)
		}
	}
}
