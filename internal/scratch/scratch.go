// Package scratch runs throw-away servers, each in a temporary directory, so
// that neither the server nor its files outlive the program that started them.
//
// On Unix that holds even when the program is killed: a small shell process
// notices, and cleans up. On Windows it takes a call to Close.
package scratch

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"syscall"
	"time"
)

// Dir is a temporary directory in which one process runs at a time.
type Dir struct {
	Path string

	kill  syscall.Signal
	guard *guard

	mu      sync.Mutex
	process *os.Process
	exited  chan struct{} // closed once process has been reaped
	exitErr error
}

// New makes the directory. kill is the signal that ends its processes at once.
func New(prefix string, kill syscall.Signal) (*Dir, error) {
	path, err := os.MkdirTemp("", prefix)
	if err != nil {
		return nil, err
	}
	g, err := startGuard(path, kill)
	if err != nil {
		return nil, errors.Join(err, os.Remove(path))
	}
	d := &Dir{Path: path, kill: kill, guard: g, exited: make(chan struct{})}
	close(d.exited)
	return d, nil
}

// Join returns the path of a file in the directory.
func (d *Dir) Join(elem ...string) string {
	return filepath.Join(d.Path, filepath.Join(elem...))
}

// Start starts cmd in the directory, with its output going to the log. It gets
// a process group of its own, so Ctrl-C leaves the order of shutdown to us.
func (d *Dir) Start(cmd *exec.Cmd) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.process != nil {
		return fmt.Errorf("%s is already running", filepath.Base(cmd.Path))
	}
	log, err := os.OpenFile(d.Join("log"), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer func() { _ = log.Close() }()
	cmd.Dir, cmd.Stdout, cmd.Stderr = d.Path, log, log
	detach(cmd)
	if err := cmd.Start(); err != nil {
		return err
	}
	d.guard.watch(cmd.Process.Pid)
	exited := make(chan struct{})
	d.process, d.exited = cmd.Process, exited
	go func() {
		err := cmd.Wait()
		d.mu.Lock()
		defer d.mu.Unlock()
		d.guard.watch(0) // the ID may be given to another process
		d.process, d.exitErr = nil, err
		close(exited)
	}()
	return nil
}

// Run runs cmd to its end.
func (d *Dir) Run(ctx context.Context, cmd *exec.Cmd) error {
	if err := d.Start(cmd); err != nil {
		return err
	}
	if err := d.Wait(ctx); err != nil {
		d.Kill()
		return fmt.Errorf("%s: %w\n%s", filepath.Base(cmd.Path), err, d.LogTail())
	}
	return nil
}

// Wait waits for the process to end, and returns its failure if it had one.
func (d *Dir) Wait(ctx context.Context) error {
	d.mu.Lock()
	exited := d.exited
	d.mu.Unlock()
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-exited:
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.exitErr
}

// Await polls ready until it succeeds, the process ends or ctx is done.
func (d *Dir) Await(ctx context.Context, ready func(context.Context) error) error {
	for pause := 5 * time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		attempt, cancel := context.WithTimeout(ctx, 10*time.Second)
		err := ready(attempt)
		cancel()
		switch {
		case err == nil:
			return nil
		case d.PID() == 0:
			return fmt.Errorf("the server exited:\n%s", d.LogTail())
		case ctx.Err() != nil:
			return fmt.Errorf("%w: %v\n%s", ctx.Err(), err, d.LogTail())
		}
		time.Sleep(pause)
	}
}

// PID returns the ID of the running process, or 0.
func (d *Dir) PID() int {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.process == nil {
		return 0
	}
	return d.process.Pid
}

// Stop sends the process a signal and waits for it to end. It kills one that
// cannot be signalled, or that is still there after the grace period.
func (d *Dir) Stop(signal syscall.Signal, grace time.Duration) {
	d.mu.Lock()
	process, exited := d.process, d.exited
	d.mu.Unlock()
	if process == nil {
		return
	}
	if process.Signal(signal) == nil {
		select {
		case <-exited:
		case <-time.After(grace):
		}
	}
	_ = process.Kill() // fails only if it has ended
	<-exited
}

// Kill ends the process at once.
func (d *Dir) Kill() { d.Stop(d.kill, 10*time.Second) }

// Log returns all that the directory's processes have printed.
func (d *Dir) Log() string {
	log, _ := os.ReadFile(d.Join("log"))
	return string(log)
}

// LogTail returns the last lines of the log.
func (d *Dir) LogTail() string {
	lines := strings.Split(strings.TrimSpace(d.Log()), "\n")
	return strings.Join(lines[max(0, len(lines)-40):], "\n")
}

// Close kills the process and removes the directory. It may be called twice.
func (d *Dir) Close() error {
	d.Kill()
	err := os.RemoveAll(d.Path)
	d.guard.release()
	return err
}

// FreePorts returns n distinct loopback ports that nothing listens on.
//
// They lie below the range that systems use for outgoing connections, so that
// no client takes a server's port while the server starts or restarts.
func FreePorts(n int) ([]int, error) {
	portsMu.Lock()
	defer portsMu.Unlock()
	var ports []int
	var err error
	for range portCount {
		lastPort = (lastPort + 1) % portCount
		var l net.Listener
		if l, err = net.Listen("tcp", fmt.Sprintf("127.0.0.1:%d", firstPort+lastPort)); err != nil {
			continue
		}
		_ = l.Close()
		if ports = append(ports, firstPort+lastPort); len(ports) == n {
			return ports, nil
		}
	}
	return nil, fmt.Errorf("no free port on 127.0.0.1: %w", err)
}

const firstPort, portCount = 12000, 20000

var (
	portsMu  sync.Mutex
	lastPort = rand.IntN(portCount) // keeps programs that run side by side apart
)
