package standalone

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// The queue's limits. Past them the primary waits.
const (
	maxQueuedEvents = 60_000
	maxQueuedBytes  = 32 << 20
)

// queue holds the events of one connection to the primary until their work is done. It is that connection's outlet.
// What a closed queue still holds is not confirmed, so the next connection delivers it again.
type queue struct {
	intake *intake

	mu     sync.Mutex
	events []debezium.Event
	sizes  []int32
	bytes  int
	// dropped counts the events that are gone from the front.
	dropped int64
	// ends has positions that were reached, each with the number of events before it, oldest first.
	ends []end
	// Every transaction before delivered has been queued, and all before done has been dropped.
	delivered, done, confirmed replica.LSN
	closed                     bool
	// changed is closed at the next change, if anybody has asked for it.
	changed  chan struct{}
	advanced chan struct{}
}

type end struct {
	position replica.LSN
	events   int64
}

var (
	errDisconnected = errors.New("the connection to the primary's replication slot was lost")
	errQueueFull    = errors.New("too many changes have followed the snapshot")
)

// watch returns a channel that is closed at the next change. The caller holds the lock, as for notify.
func (q *queue) watch() <-chan struct{} {
	if q.changed == nil {
		q.changed = make(chan struct{})
	}
	return q.changed
}

func (q *queue) notify() {
	if q.changed != nil {
		close(q.changed)
		q.changed = nil
	}
}

// wait returns with the lock held once ready holds, or ctx has ended.
func (q *queue) wait(ctx context.Context, ready func() bool) {
	for q.mu.Lock(); !ready() && ctx.Err() == nil; q.mu.Lock() {
		changed := q.watch()
		q.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
	}
}

func (q *queue) full() bool { return len(q.events) >= maxQueuedEvents || q.bytes >= maxQueuedBytes }

func (q *queue) Prepare(context.Context, string, []schema.Name) error { return nil }

func (q *queue) Announce(_ context.Context, start replica.LSN) error {
	return q.intake.missed(start, "capture has started anew")
}

func (q *queue) Begin(_ context.Context, start replica.LSN, _ func(error)) error {
	q.delivered, q.done, q.confirmed = start, start, start
	return q.intake.begin(q, start)
}

func (q *queue) Change(ctx context.Context, c *pgoutput.Change) error {
	size := 400 + 32*(len(c.Before)+len(c.After))
	for _, image := range [...][]debezium.Cell{c.Before, c.After} {
		for _, cell := range image {
			size += len(cell.Text)
		}
	}
	q.wait(ctx, func() bool { return !q.full() })
	defer q.mu.Unlock()
	for q.events = c.AppendEvents(q.events); len(q.sizes) < len(q.events); q.bytes += size {
		q.sizes = append(q.sizes, int32(size))
	}
	// Most transactions end soon, and are better worked on whole.
	if q.full() || len(q.events)%eventsPerBatch == 0 {
		q.notify()
	}
	return ctx.Err()
}

func (q *queue) Reached(position replica.LSN) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if position <= q.delivered {
		return
	}
	count := q.dropped + int64(len(q.events))
	if last := len(q.ends) - 1; last >= 0 && q.ends[last].events == count {
		q.ends = q.ends[:last]
	}
	q.delivered, q.ends = position, append(q.ends, end{position, count})
	q.notify()
}

func (q *queue) Confirmed() replica.LSN {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.confirmed
}

func (q *queue) Advanced() <-chan struct{} { return q.advanced }
func (q *queue) Tick(context.Context)      {}

func (q *queue) Close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.notify()
}

// Await implements cut.Capture.
func (q *queue) Await(ctx context.Context, position replica.LSN, patience time.Duration) (bool, error) {
	waiting, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	q.wait(waiting, func() bool { return q.delivered >= position || q.closed || q.full() })
	defer q.mu.Unlock()
	switch {
	case q.closed:
		return false, errDisconnected
	case q.delivered >= position:
		return true, nil
	case q.full():
		return false, errQueueFull
	}
	return false, ctx.Err()
}

// awaitEvents returns once there are some, the queue is closed, or ctx has ended.
func (q *queue) awaitEvents(ctx context.Context) {
	q.wait(ctx, func() bool { return len(q.events) > 0 || q.closed })
	q.mu.Unlock()
}

// peek returns the events, which stay valid until drop, and whether there is room for more.
func (q *queue) peek() (events []debezium.Event, room bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	return slices.Clip(q.events), !q.full()
}

// drop forgets the first events, whose work is done, and returns the position that may then be confirmed.
func (q *queue) drop(count int) replica.LSN {
	q.mu.Lock()
	defer q.mu.Unlock()
	for _, size := range q.sizes[:count] {
		q.bytes -= int(size)
	}
	clear(q.events[:count])
	q.events, q.sizes, q.dropped = q.events[count:], q.sizes[count:], q.dropped+int64(count)
	for ; len(q.ends) > 0 && q.ends[0].events <= q.dropped; q.ends = q.ends[1:] {
		q.done = q.ends[0].position
	}
	q.notify()
	return q.done
}

func (q *queue) confirm(position replica.LSN) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.confirmed = position
	select {
	case q.advanced <- struct{}{}:
	default:
	}
}
