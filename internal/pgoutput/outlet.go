package pgoutput

import (
	"context"
	"errors"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// Outlet takes what one connection delivers. Confirmed, Advanced and Tick are called beside the other methods.
type Outlet interface {
	// Prepare is told of the tables that hold the rows, before a slot is made.
	Prepare(ctx context.Context, database string, tables []schema.Name) error
	// Announce says that the slot is new, so that changes before start made no events.
	// The slot is made to last only once it has returned.
	Announce(ctx context.Context, start replica.LSN) error
	// Begin says where the stream starts. fail ends the connection.
	Begin(ctx context.Context, start replica.LSN, fail func(error)) error

	// Change takes one change, which it may keep. The primary waits while it blocks.
	Change(context.Context, *Change) error
	// Reached says that every transaction that committed before this position has been delivered.
	// A server that is reading its way back to the start reports earlier ones.
	Reached(replica.LSN)

	// Confirmed returns the position before which the slot may forget everything. Advanced is signalled when it moves.
	Confirmed() replica.LSN
	Advanced() <-chan struct{}
	// Tick is called every few seconds.
	Tick(context.Context)
	Close()
}

// ErrAgain marks a fault after which it is worth connecting again at once.
var ErrAgain = errors.New("trying again")
