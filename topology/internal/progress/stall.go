package progress

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/status"
)

// stall knows what is being waited for, and since when nothing has got through.
type stall struct {
	mu    sync.Mutex
	what  string
	since time.Time
}

// begin names the next thing to wait for. The empty name says that all has got through.
func (s *stall) begin(what string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.what == "" {
		s.since = time.Now()
	}
	s.what = what
}

// watchForStalls names the stage that changes do not get through, whatever the cause is.
func (r *runner) watchForStalls(ctx context.Context) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		var last status.Sweep
		for supervisor.Sleep(ctx, time.Second) == nil {
			r.stall.mu.Lock()
			// A sweep that moves is no stall, however long it takes.
			if now := status.SweepOf(r.Board.Get().State); now != nil && (now.Number != last.Number || now.Done != last.Done) {
				if now.Number == last.Number {
					r.stall.since = time.Now()
				}
				last = *now
			}
			what, waited := r.stall.what, time.Since(r.stall.since)
			r.stall.mu.Unlock()
			if what != "" && waited > stalledAfter {
				r.Waits.Note("progress", fmt.Sprintf("%s; the published time has stood still for %v", what, waited.Round(time.Second)))
			}
		}
	})
	return func() { cancel(); watching.Wait() }
}
