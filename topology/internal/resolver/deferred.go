package resolver

import (
	"context"
	"maps"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/topology/internal/pinned"
)

const (
	// deferredBudgets bounds the bytes of the events that wait for a later pin, in budgets of a render. Past it, they are resolved without one.
	// To stop reading instead would keep the pin's cut from closing, and so the pin from moving.
	deferredBudgets = 3
	// maxDeferral is how long an event waits for a pin that shows it. One whose transaction a failover has lost never gets one.
	maxDeferral = 30 * time.Second
)

// deferred holds the events that no pin is known to show yet. Their offsets are not committed.
type deferred struct {
	events []deferredEvent
	bytes  int
	// pin is the last that they were all held against, and moved is when it came, or when the first of them did if that is later.
	pin   int64
	moved time.Time
}

type deferredEvent struct {
	resolve.Message
	txID  uint32
	since time.Time
}

func (e deferredEvent) partition() kafka.Partition {
	return kafka.Partition{Topic: e.Topic, Number: e.Partition}
}

// size allows for the decoded event.
func (e deferredEvent) size() int { return len(e.Value) + 1000 }

// sorted is what to do with some events on one pin.
type sorted struct {
	// shown are done with once they are resolved.
	shown []resolve.Message
	// unsure may be shown, so they are resolved on this pin, and again on the next.
	unsure []resolve.Message
	// pinned says that they were held against a snapshot.
	pinned bool
}

// sortOut takes new events, and returns those that the pin calls for. held is nil if there is no snapshot to read just now.
func (d *deferred) sortOut(fresh []deferredEvent, number int64, held *replica.Pin) (s sorted) {
	from, now := len(d.events), time.Now()
	if number != d.pin || from == 0 {
		from, d.pin, d.moved = 0, number, now
	}
	for _, e := range fresh {
		d.bytes += e.size()
	}
	d.events, s.shown = append(d.events, fresh...), make([]resolve.Message, 0, len(fresh))
	kept := d.events[:from]
	for _, e := range d.events[from:] {
		if e.txID == 0 || held != nil && held.Shows(e.txID) || now.Sub(e.since) > maxDeferral {
			s.shown, d.bytes = append(s.shown, e.Message), d.bytes-e.size()
			continue
		}
		if kept = append(kept, e); held != nil && !held.Hides(e.txID) {
			s.unsure = append(s.unsure, e.Message)
		}
	}
	clear(d.events[len(kept):])
	d.events = kept
	return s
}

// stuck reports whether too many events wait for the pin to move, or have waited too long.
func (d *deferred) stuck(budget int) bool {
	return d.bytes > deferredBudgets*budget || len(d.events) > 0 && time.Since(d.moved) > pinned.Patience
}

// takeAll is for when reads need no pin.
func (d *deferred) takeAll(pin int64) (messages []resolve.Message) {
	for _, e := range d.events {
		messages = append(messages, e.Message)
	}
	*d = deferred{pin: pin}
	return messages
}

// forget drops the events of a partition that has gone to another worker.
func (d *deferred) forget(p kafka.Partition) {
	d.events = slices.DeleteFunc(d.events, func(e deferredEvent) bool {
		if e.partition() == p {
			d.bytes -= e.size()
		}
		return e.partition() == p
	})
}

// holdBack returns the places to commit: in each partition, that of its first deferred event.
func (d *deferred) holdBack(next kafka.Places) kafka.Places {
	places := maps.Clone(next)
	for _, e := range slices.Backward(d.events) {
		places[e.partition()] = kafka.Place{Offset: e.Offset, Epoch: kafka.NoEpoch}
	}
	return places
}

// unsureReader is for events that the pin may not show, so it does not wait for them.
// Their marks then name no transaction either, and are rendered on this pin.
type unsureReader struct{ compiler.Reader }

func (r unsureReader) Read(ctx context.Context, fence replica.Position, read func(*replica.Snapshot) error) error {
	fence.Transactions = nil
	return r.Reader.Read(ctx, fence, read)
}
