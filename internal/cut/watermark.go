package cut

import (
	"context"
	"fmt"
	"time"

	"github.com/quadfeed/quadfeed/internal/replica"
)

// Capture tells how far the database's changes have been delivered.
type Capture interface {
	// Await returns true once every transaction that committed before a position is delivered, or false after the patience.
	Await(ctx context.Context, position replica.LSN, patience time.Duration) (bool, error)
}

const (
	// ordinaryDelay is the time that an idle capture takes to deliver what has just been flushed.
	ordinaryDelay = 3 * time.Millisecond
	// longDelay is waited before a message is written although the log was flushed: it may have ended inside a record.
	longDelay = time.Second
)

// AwaitWatermark returns once capture has delivered every transaction that a pin shows.
//
// The primary's write position will not do, as a commit can show before it is written. Its insert position will.
// Nor will a standby's replay position, as a commit shows while its record is being replayed.
// But only one record is, so any delivery past that position will.
func AwaitWatermark(ctx context.Context, pin *replica.Pin, primary *replica.DB, capture Capture) error {
	if pin.Standby {
		if done, err := capture.Await(ctx, pin.Position.LSN+1, 0); done || err != nil {
			return err
		}
	}
	end, err := primary.LogEnd(ctx, pin.Position.History)
	if err != nil {
		return fmt.Errorf("asking the primary for its position: %w", err)
	}
	if pin.Standby {
		end.Inserted = min(end.Inserted, pin.Position.LSN+1)
	}
	return AwaitLogEnd(ctx, end, primary, capture, ordinaryDelay)
}

// AwaitLogEnd returns once capture has delivered all that was committed before a primary's log ended there.
// If that end is not flushed, it waits only so long before it writes to the log itself.
func AwaitLogEnd(ctx context.Context, end replica.LogEnd, primary *replica.DB, capture Capture, patience time.Duration) error {
	watermark := end.Inserted
	if end.Flushed >= watermark {
		patience = longDelay
	}
	if done, err := capture.Await(ctx, watermark, patience); done || err != nil {
		return err
	}
	// The watermark may lie in log that nobody will flush, or past the last record. A commit moves the log beyond it.
	if _, err := primary.EmitMessage(ctx); err != nil {
		return fmt.Errorf("writing a logical message on the primary: %w", err)
	}
	for {
		if done, err := capture.Await(ctx, watermark, longDelay); done || err != nil {
			return err
		}
	}
}
