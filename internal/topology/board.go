package topology

import (
	"context"
	"errors"
	"sync"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// view is what a worker's stages know in common. They get copies, and change nothing that it points to.
type view struct {
	// state is nil until the control topic has been read. read is the offset after what has been.
	state *state
	read  int64
	// plan is nil while the mapping does not compile.
	plan *plan
	// doubts counts the errors that may mean that the plan is stale.
	doubts int
	// session is set while the plan is the current generation's and that has its floor.
	session *session
	// owned has the partitions that this worker renders, and says of each whether its cache has caught up.
	owned     map[int32]bool
	cache     *ledger.Cache
	resolving bool

	// changed ends when there is a newer view.
	changed context.Context
}

// session is a worker's part in one generation.
type session struct {
	*compiler.Compiled
	number int64
	floor  replica.Position
	// over ends when the session does.
	over context.Context
	end  context.CancelFunc
}

// errNewGeneration restarts a stage at once, with no complaint.
var errNewGeneration = errors.New("a new generation has begun")

// within runs work, and cuts it short if the session ends.
func (s *session) within(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.over, cancel)()
	err := work(ctx)
	if err != nil && !isFatal(err) && s.over.Err() != nil {
		return errNewGeneration
	}
	return err
}

type board struct {
	mu       sync.Mutex
	view     view
	announce context.CancelFunc
}

func (b *board) get() view {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.view
}

func (b *board) update(change func(*view)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	v := &b.view
	change(v)
	current := v.state != nil && v.plan != nil && v.state.Generation.Floor != nil && v.state.Generation.same(&v.plan.generation)
	if v.session != nil && (!current || v.session.number != v.state.Generation.Number) {
		v.session.end()
		v.session = nil
	}
	if current && v.session == nil {
		v.session = &session{Compiled: v.plan.Compiled, number: v.state.Generation.Number, floor: *v.state.Generation.Floor}
		v.session.over, v.session.end = context.WithCancel(context.Background())
	}
	if b.announce != nil {
		b.announce()
	}
	v.changed, b.announce = context.WithCancel(context.Background())
}

// await returns the first view for which ready holds.
func (b *board) await(ctx context.Context, ready func(view) bool) (view, error) {
	for {
		v := b.get()
		if ready(v) {
			return v, nil
		}
		select {
		case <-ctx.Done():
			return v, ctx.Err()
		case <-v.changed.Done():
		}
	}
}

func (b *board) session(ctx context.Context) (*session, error) {
	v, err := b.await(ctx, func(v view) bool { return v.session != nil })
	return v.session, err
}

// untilChanged returns a context that also ends when there is a newer view.
func (v view) untilChanged(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(v.changed, cancel)
	return ctx, func() { stop(); cancel() }
}

func (w *Worker) followControl(ctx context.Context) error {
	var mismatch error
	err := w.feed.followState(ctx, func(s *state, next int64) bool {
		if mismatch = w.feed.checkLayout(w.layout, s.Layout); mismatch != nil {
			return false
		}
		before := w.board.get().state
		w.board.update(func(v *view) { v.state, v.read = s, next })
		if before == nil || before.Generation.Number != s.Generation.Number {
			w.wakePlanner()
		}
		return true
	})
	return errors.Join(err, mismatch)
}

// stillCurrent fails if a newer generation has been committed by now.
func (w *Worker) stillCurrent(ctx context.Context, s *session) error {
	ends, err := kafka.Ends(ctx, w.feed.client, w.feed.Name.Control())
	if err != nil {
		return err
	}
	v, err := w.board.await(ctx, func(v view) bool { return v.read >= ends[w.feed.Name.Control()][0] })
	if err == nil && v.session != s {
		return errNewGeneration
	}
	return err
}
