package feedtest

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
)

// Task is something that runs until it is stopped or the test ends.
type Task struct {
	stop    context.CancelFunc
	done    chan struct{}
	err     error
	checked sync.Once
}

// Go starts a task. If it fails, so does the test, unless Await has taken the error.
func Go(t testing.TB, run func(context.Context) error) *Task {
	ctx, stop := context.WithCancel(context.Background())
	task := &Task{stop: stop, done: make(chan struct{})}
	go func() {
		defer close(task.done)
		task.err = run(ctx)
	}()
	t.Cleanup(func() { task.Stop(t) })
	return task
}

// Stop ends the task and waits for it.
func (task *Task) Stop(t testing.TB) {
	t.Helper()
	task.stop()
	<-task.done
	task.checked.Do(func() {
		if task.err != nil {
			t.Errorf("a task has failed: %v", task.err)
		}
	})
}

// Await waits for the task to end by itself, and returns its error.
func (task *Task) Await(t testing.TB) error {
	t.Helper()
	select {
	case <-task.done:
	case <-time.After(testenv.Patience):
		t.Fatal("the task is still running")
	}
	task.checked.Do(func() {})
	return task.err
}

// GoStarted starts a task, and returns once it has called started, or has ended.
func GoStarted(t testing.TB, run func(ctx context.Context, started func()) error) *Task {
	up := make(chan struct{})
	task := Go(t, func(ctx context.Context) error { return run(ctx, func() { close(up) }) })
	select {
	case <-up:
	case <-task.done:
		if task.err != nil {
			t.Logf("a task did not start: %v", task.err)
		}
	}
	return task
}

// Ended reports whether the task is over.
func (task *Task) Ended() bool {
	select {
	case <-task.done:
		return true
	default:
		return false
	}
}
