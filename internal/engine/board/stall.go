package board

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/status"
)

// stalledAfter is how long nothing may get through before the log says why.
const stalledAfter = 15 * time.Second

// Stall knows what is being waited for, and since when nothing has got through.
type Stall struct {
	mu    sync.Mutex
	what  string
	since time.Time
}

// Begin names the next thing to wait for. The empty name says that all has got through.
func (s *Stall) Begin(what string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.what == "" {
		s.since = time.Now()
	}
	s.what = what
}

// Watch names the stage that changes do not get through, whatever the cause is.
func (s *Stall) Watch(ctx context.Context, b *Board, waits *supervisor.Waits) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() {
		var last status.Sweep
		for supervisor.Sleep(ctx, time.Second) == nil {
			s.mu.Lock()
			// A sweep that moves is no stall, however long it takes.
			if now := status.SweepOf(b.Get().State); now != nil && (now.Number != last.Number || now.Done != last.Done) {
				if now.Number == last.Number {
					s.since = time.Now()
				}
				last = *now
			}
			what, waited := s.what, time.Since(s.since)
			s.mu.Unlock()
			if what != "" && waited > stalledAfter {
				waits.Note("progress", fmt.Sprintf("%s; the published time has stood still for %v", what, waited.Round(time.Second)))
			}
		}
	})
	return func() { cancel(); watching.Wait() }
}
