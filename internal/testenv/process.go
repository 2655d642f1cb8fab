package testenv

import (
	"context"
	"fmt"
	"os/exec"
	"syscall"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/scratch"
)

// Process is a server that a test can stop and start again, with the same
// files and ports.
type Process struct {
	Dir *scratch.Dir // its working directory, with its log

	cmd   *exec.Cmd
	ready func(context.Context) error
}

// NewProcess makes the server's directory, and does not start it yet. cleanup
// is AtExit or AfterTest(t).
func NewProcess(t testing.TB, cleanup func(func() error), cmd *exec.Cmd, ready func(context.Context) error) *Process {
	t.Helper()
	dir, err := scratch.New("quadfeed-test-", syscall.SIGKILL)
	Must(t, err)
	cleanup(dir.Close)
	return &Process{dir, cmd, ready}
}

// AfterTest is the counterpart of AtExit for a server of one test.
func AfterTest(t testing.TB) func(func() error) {
	return func(closeServer func() error) { t.Cleanup(func() { Must(t, closeServer()) }) }
}

// Start starts the server and waits until it answers.
func (p *Process) Start(t testing.TB) {
	t.Helper()
	ctx, cancel := context.WithTimeout(context.Background(), Patience)
	defer cancel()
	Must(t, p.Dir.Start(&exec.Cmd{Path: p.cmd.Path, Args: p.cmd.Args, Env: p.cmd.Env}))
	Must(t, p.Dir.Await(ctx, p.ready))
}

// Stop ends the server with SIGTERM.
func (p *Process) Stop(testing.TB) { p.Dir.Stop(syscall.SIGTERM, time.Minute) }

// Kill ends the server with SIGKILL.
func (p *Process) Kill(testing.TB) { p.Dir.Kill() }

// Restart is Stop and then Start.
func (p *Process) Restart(t testing.TB) {
	t.Helper()
	p.Stop(t)
	p.Start(t)
}

// FreeAddrs returns n loopback addresses, as host:port, that nothing listens on.
func FreeAddrs(t testing.TB, n int) []string {
	t.Helper()
	ports, err := scratch.FreePorts(n)
	Must(t, err)
	addrs := make([]string, n)
	for i, port := range ports {
		addrs[i] = fmt.Sprintf("127.0.0.1:%d", port)
	}
	return addrs
}
