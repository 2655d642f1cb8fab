// Package pinned keeps a worker's reads on the feed's pin while cuts are on, and reports how far the worker has come on it.
package pinned

import (
	"cmp"
	"context"
	"errors"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Patience is how long work waits for a pin that shows it. It is longer than the coordinator holds one.
const Patience = 7 * time.Second

// longRead is the time for which a pin lasts while the database is busy.
const longRead = time.Second

// strangePins in a row that another server holds mean that this worker reads another server than the coordinator.
const strangePins = 3

// Reader is a compiler.Reader, and is safe for concurrent use.
//
// Invariant: while cuts are on, it reads past the pin only after it has said so in the inbox.
type Reader struct {
	DB    *replica.DB
	Board *board.Board
	Tell  control.Teller

	mu sync.Mutex
	// lost is the last pin that could not be joined, and left the last that the inbox knows to be read past.
	lost, left int64
	strange    int
	// Reads go without a pin until looseUntil, after a long one has failed because its pin was released. It might else never get through.
	looseUntil time.Time
}

// Read reads the current pin, or the first later one that shows the fence. If none comes, it reads without, so that changesets go on.
func (r *Reader) Read(ctx context.Context, fence replica.Position, read func(*replica.Snapshot) error) error {
	if r.Board.Get().State.PinNumber() == 0 {
		return r.DB.Read(ctx, fence, read)
	}
	waiting, cancel := context.WithTimeout(ctx, Patience)
	defer cancel()
	for {
		facts, err := r.Board.Await(waiting, func(f board.Facts) bool {
			held, free := r.Usable(f.State)
			return free || held != nil && held.Passes(fence)
		})
		number := facts.State.PinNumber()
		held, free := r.Usable(facts.State)
		if (err != nil || r.loose()) && !free {
			if err := cmp.Or(ctx.Err(), r.Leave(ctx, number)); err != nil {
				return err
			}
			free = true
		}
		if free {
			return r.DB.Read(ctx, fence, read)
		} else if held == nil {
			continue
		}
		joined, pin := false, replica.Pinned{DB: r.DB, Pin: held}
		err = pin.Read(ctx, fence, func(s *replica.Snapshot) error {
			if err := s.Secure(ctx); err != nil {
				return err
			}
			joined = true
			return r.readJoined(s, read)
		})
		if joined || ctx.Err() != nil || !replica.IsConflict(err) && !errors.Is(err, replica.ErrOtherServer) {
			return err
		}
		if err := r.lose(number, errors.Is(pin.CheckServer(ctx), replica.ErrOtherServer)); err != nil {
			return err
		}
	}
}

// Usable returns the state's snapshot, unless it is known to be gone. free says that reads need none.
func (r *Reader) Usable(s *control.State) (held *replica.Pin, free bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch number := s.PinNumber(); number {
	case 0, r.left:
		return nil, true
	case r.lost:
		return nil, false
	}
	return s.Pin.Held, false
}

// Leave lets reads go past a pin, until there is another. No cut is made of what they may have touched.
func (r *Reader) Leave(ctx context.Context, number int64) error {
	if err := r.Tell(ctx, control.Message{Unpinned: true}); err != nil {
		return err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.left = max(r.left, number)
	return nil
}

func (r *Reader) readJoined(s *replica.Snapshot, read func(*replica.Snapshot) error) error {
	began := time.Now()
	err := read(s)
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.strange = 0; errors.Is(err, replica.ErrSnapshotLost) && time.Since(began) > longRead {
		r.looseUntil = time.Now().Add(Patience)
	}
	return err
}

func (r *Reader) loose() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Now().Before(r.looseUntil)
}

func (r *Reader) lose(number int64, otherServer bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if number > r.lost && otherServer {
		r.strange++
	}
	if r.lost = max(r.lost, number); r.strange < strangePins {
		return nil
	}
	return supervisor.Fatal(errors.New("the feed has cuts, and this worker reads another PostgreSQL server than the one that takes their snapshots. " +
		"A snapshot cannot be shared between servers: give all workers the same --database, with no load balancer in between, or run them without --cuts"))
}
