package progress

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// holding is a snapshot that a connection of the coordinator's keeps open.
type holding struct {
	*replica.Pin
	number int64
	// others is the tracker's count just before it was taken.
	others  uint64
	release func()
}

// hold takes a snapshot behind the fence, which lasts until it is released.
func (r *runner) hold(ctx context.Context, fence replica.Position) (h holding, err error) {
	if _, err := r.DB.Reach(ctx, fence); err != nil {
		return h, err
	}
	ended, err := r.DB.EndedSince(ctx, r.ended)
	if err != nil {
		return h, err
	}
	taken, released, over := make(chan *replica.Pin), make(chan struct{}), make(chan struct{})
	var failure error
	// It outlives this round, and its context.
	taking, abandon := context.WithCancel(context.WithoutCancel(ctx))
	go func() {
		defer close(over)
		failure = r.DB.Hold(taking, fence, func(pin *replica.Pin) error {
			select {
			case taken <- pin:
			case <-released:
			}
			<-released
			return nil
		})
	}()
	h.release = sync.OnceFunc(func() {
		close(released)
		defer time.AfterFunc(time.Second, abandon).Stop()
		<-over
		abandon()
	})
	select {
	case h.Pin = <-taken:
	case <-over:
		abandon()
		return holding{}, failure
	case <-ctx.Done():
		abandon()
		h.release()
		return holding{}, ctx.Err()
	}
	// What another run of the server had ended, this one may not have replayed yet.
	if r.ended.Below == 0 || h.Server == r.server {
		h.Ended, r.ended = &ended, ended
	} else {
		r.ended = replica.Ended{}
	}
	r.server = h.Server
	return h, nil
}

// movePin takes the next pin, and has the workers move to it. end is where the primary's log has just ended.
func (r *runner) movePin(ctx context.Context, end replica.LogEnd, others uint64) (unpinned int64, err error) {
	// Marks name the pin that made them by its LSN, so no two pins may have the same.
	fence := r.Board.Get().State.Awaited().Including(r.last)
	if r.last.History == fence.History {
		if fence.LSN = max(fence.LSN, r.last.LSN+1); end.Flushed <= r.last.LSN {
			if err := r.tracker.Nudge(ctx); err != nil {
				return 0, err
			}
		}
	}
	if old := r.held.release; old != nil {
		// The standby's replay may be waiting for the old pin to go.
		defer time.AfterFunc(time.Second, old).Stop()
	}
	r.stall.Begin(fmt.Sprintf("the replica to replay up to %s, for the next cut", fence.LSN))
	next, err := r.hold(ctx, fence)
	if err != nil {
		return 0, err
	}
	next.others, r.last = others, replica.Position{History: next.Position.History, LSN: next.Position.LSN}
	if old := r.held.release; old != nil {
		defer old() // A worker that then fails to join it waits for the new one.
	}
	r.held = next
	err = r.Edit(func(s *control.State) []*kgo.Record {
		r.held.number = max(s.PinNumber()+1, time.Now().UnixMilli())
		s.Pin, unpinned = &control.Pin{Number: r.held.number, Held: next.Pin}, s.Unpinned
		return nil
	})
	return unpinned, err
}

// letGo releases the snapshot.
func (r *runner) letGo() {
	if r.held.release != nil {
		r.held.release()
	}
	r.held = holding{}
}
