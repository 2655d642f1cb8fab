package standalone

import (
	"context"
	"sync"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/processor/internal/statedir"
)

// intake has the queue of the present connection, and keeps the state directory's record of the slot.
type intake struct {
	dir *statedir.Dir

	mu    sync.Mutex
	slot  statedir.Slot
	queue *queue
}

func (in *intake) open(context.Context) (pgoutput.Outlet, error) {
	return &queue{intake: in, advanced: make(chan struct{}, 1)}, nil
}

// missed notes that changes before start made no events.
func (in *intake) missed(start replica.LSN, why string) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	return in.store(statedir.Slot{Confirmed: start, Missed: why, Start: start})
}

func (in *intake) store(slot statedir.Slot) error {
	err := in.dir.SetSlot(slot)
	if err == nil {
		in.slot = slot
	}
	return err
}

func (in *intake) begin(q *queue, start replica.LSN) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	if start > in.slot.Confirmed {
		const why = "the slot is past the state directory: it was moved on, or the directory was restored"
		if err := in.store(statedir.Slot{Confirmed: start, Missed: why, Start: start}); err != nil {
			return err
		}
	}
	in.queue = q
	return nil
}

// connected returns the queue of the present connection, or nil, and what is known of the slot with it.
func (in *intake) connected() (*queue, statedir.Slot) {
	in.mu.Lock()
	defer in.mu.Unlock()
	in.queue.mu.Lock()
	defer in.queue.mu.Unlock()
	if in.queue.closed {
		return nil, in.slot
	}
	return in.queue, in.slot
}

// swept notes that a sweep has been asked for, for what was missed.
func (in *intake) swept(seen statedir.Slot) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	if in.slot != seen {
		return nil
	}
	return in.store(statedir.Slot{Confirmed: seen.Confirmed})
}

// confirm makes all work durable, and only then lets the slot forget what lies before a position.
func (in *intake) confirm(q *queue, position replica.LSN) error {
	in.mu.Lock()
	defer in.mu.Unlock()
	slot := in.slot
	slot.Confirmed = max(slot.Confirmed, position)
	if q != in.queue {
		return in.dir.Sync()
	}
	if err := in.store(slot); err != nil {
		return err
	}
	q.confirm(position)
	return nil
}

// MissingCapture implements leader.Transport.
func (in *intake) MissingCapture(context.Context, *control.State) (missing string, certain bool, err error) {
	if q, _ := in.connected(); q == nil {
		return "a connection to the primary's replication slot", false, nil
	}
	return "", true, nil
}

// MarkEnds implements leader.Transport. A scan's marks are rendered before it is reported done.
func (in *intake) MarkEnds(context.Context) (map[int32]int64, error) {
	return map[int32]int64{0: 0}, nil
}
