package cut

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/quadfeed/quadfeed/internal/replica"
)

// Capture tells how far the database's changes have been delivered.
type Capture interface {
	// Await returns true once every transaction that committed before a position is delivered, or false after the patience.
	Await(ctx context.Context, position replica.LSN, patience time.Duration) (bool, error)
}

// ProbeEvery is how often the published time is brought up to date.
const ProbeEvery = 2 * time.Second

// ordinaryDelay is the time that an idle capture takes to deliver what has just been flushed.
const ordinaryDelay = 3 * time.Millisecond

// Tracker follows the end of the primary's log. It finds a pin's watermark, and the time up to which all is published:
// a probe notes where the log ends, and the first cut past that end proves the probe's time.
// On an idle database the last proof still holds, and nothing is written.
//
// It is for one goroutine, but for Others.
type Tracker struct {
	Primary *replica.DB
	History replica.History
	// Patience is how long capture may take to pass log that is flushed, before a message is written to prompt it.
	Patience time.Duration

	// Probed is the end that is to be proven. Open says that no cut has passed it yet.
	Probed replica.LogEnd
	Open   bool
	// others counts the transactions of others that had ended by Probed, and own all of the tracker's.
	others uint64
	own    atomic.Uint64
}

// Others returns where the log ends, and a count that changes whenever a transaction other than the tracker's has ended.
func (t *Tracker) Others(ctx context.Context) (end replica.LogEnd, count uint64, err error) {
	if end, err = t.Primary.LogEnd(ctx, t.History); err != nil {
		return end, 0, fmt.Errorf("asking the primary for its position: %w", err)
	}
	return end, end.Ended - t.own.Load(), nil
}

// Probe takes what Others has just returned. If the last proof still holds, it returns the new time, and else 0.
// current says that nothing has happened since that proof, as far as the caller can tell.
func (t *Tracker) Probe(end replica.LogEnd, others uint64, current bool) (provenMS int64) {
	if t.Open {
		return 0
	}
	t.Open = !current || others != t.others
	if t.Probed, t.others = end, others; t.Open {
		return 0
	}
	return end.TimeMS
}

// Passed follows a cut, whose pin was taken after the last probe. It returns the time that is now proven, or 0.
func (t *Tracker) Passed(pin *replica.Pin) (provenMS int64) {
	switch {
	case !pin.Standby:
		t.Open = false
		return pin.TimeMS
	case t.Open && pin.Position.LSN >= t.Probed.Inserted:
		t.Open = false
		return t.Probed.TimeMS
	}
	return 0
}

// Nudge moves the log on with a commit that makes no event.
func (t *Tracker) Nudge(ctx context.Context) error {
	if _, err := t.Primary.EmitMessage(ctx); err != nil {
		return fmt.Errorf("writing a logical message on the primary: %w", err)
	}
	t.own.Add(1)
	return nil
}

// AwaitWatermark returns once capture has delivered every transaction that a pin shows.
//
// The primary's write position will not do, as a commit can show before it is written. Its insert position will.
// Nor will a standby's replay position, as a commit shows while its record is being replayed.
// But only one record is, so any delivery past that position will.
func (t *Tracker) AwaitWatermark(ctx context.Context, pin *replica.Pin, capture Capture) error {
	if pin.Standby {
		if done, err := capture.Await(ctx, pin.Position.LSN+1, 0); done || err != nil {
			return err
		}
	}
	end, _, err := t.Others(ctx)
	if err != nil {
		return err
	}
	if pin.Standby {
		end.Inserted = min(end.Inserted, pin.Position.LSN+1)
	}
	return t.await(ctx, end, capture, ordinaryDelay)
}

// AwaitProbed returns once capture has delivered all that was committed before the probe. It is in no hurry to write.
func (t *Tracker) AwaitProbed(ctx context.Context, capture Capture) error {
	return t.await(ctx, t.Probed, capture, max(t.Patience, 250*time.Millisecond))
}

func (t *Tracker) await(ctx context.Context, end replica.LogEnd, capture Capture, patience time.Duration) error {
	if end.Flushed >= end.Inserted {
		patience = max(patience, t.Patience)
	}
	if done, err := capture.Await(ctx, end.Inserted, patience); done || err != nil {
		return err
	}
	// The position may lie in log that nobody will flush, or past the last record. And Debezium confirms only what it has been sent.
	if err := t.Nudge(ctx); err != nil {
		return err
	}
	for {
		if done, err := capture.Await(ctx, end.Inserted, time.Second); done || err != nil {
			return err
		}
	}
}
