// Package supervisor keeps a worker's stages running through faults that can pass, says what each waits for,
// and stops them all at one that cannot.
package supervisor

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/replica"
)

type fatal struct{ error }

func (f fatal) Unwrap() error { return f.error }

// Fatal marks an error that trying again cannot mend. It returns nil for nil.
func Fatal(err error) error {
	if err == nil {
		return nil
	}
	return fatal{err}
}

// IsFatal reports whether an error was marked so, or is about data from a later release.
func IsFatal(err error) bool {
	_, hopeless := errors.AsType[fatal](err)
	_, newer := errors.AsType[*ledger.FormatError](err)
	return hopeless || newer
}

// ErrNewGeneration restarts a stage at once, with no complaint.
var ErrNewGeneration = errors.New("a new generation has begun")

// StopGrace is how long a batch may go on after the worker is told to stop.
const StopGrace = 10 * time.Second

// Supervisor watches over one run of a worker.
type Supervisor struct {
	*Waits
	// Stopping ends when the worker is told to stop, or has failed.
	// Grace ends a little later, and with it any batch still under way.
	Stopping, Grace context.Context

	doubt    func()
	fail     context.CancelCauseFunc
	endGrace context.CancelFunc
}

// New supervises until ctx ends. It calls doubt after an error that a stale plan could explain.
func New(ctx context.Context, log *slog.Logger, doubt func()) *Supervisor {
	s := &Supervisor{Waits: &Waits{log: log}, doubt: doubt}
	s.Stopping, s.fail = context.WithCancelCause(ctx)
	s.Grace, s.endGrace = context.WithCancel(context.WithoutCancel(ctx))
	context.AfterFunc(s.Stopping, func() {
		if IsFatal(context.Cause(s.Stopping)) {
			s.endGrace()
		} else {
			time.AfterFunc(StopGrace, s.endGrace)
		}
	})
	return s
}

// Stop tells the stages to stop, as the end of the context does.
func (s *Supervisor) Stop() { s.fail(nil) }

// End ends the grace, and returns the fatal error if there was one.
func (s *Supervisor) End() error {
	s.Stop()
	s.endGrace()
	if cause, failed := errors.AsType[fatal](context.Cause(s.Stopping)); failed {
		return cause.error
	}
	return nil
}

// KeepRunning starts a stage again after each error, until ctx ends.
func (s *Supervisor) KeepRunning(ctx context.Context, stage string, run func(context.Context) error) {
	var pause Backoff
	for ctx.Err() == nil {
		if err := run(ctx); err != nil && ctx.Err() == nil {
			s.Recover(ctx, stage, err, &pause)
		}
	}
}

// Recover says why a stage has to wait, and waits.
func (s *Supervisor) Recover(ctx context.Context, stage string, err error, pause *Backoff) {
	if IsFatal(err) {
		s.fail(fatal{err})
		return
	}
	if errors.Is(err, ErrNewGeneration) {
		return
	}
	if errors.Is(err, replica.ErrHistoryChanged) || replica.MayBeStale(err) {
		s.doubt()
	}
	s.Note(stage, fmt.Sprintf("a fault to pass: %v", err))
	_ = Sleep(ctx, pause.next()) // The caller looks at ctx.
}
