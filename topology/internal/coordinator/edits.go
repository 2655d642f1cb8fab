package coordinator

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/topology/internal/progress"
)

// edits brings the changes that package progress makes to the state, which only the coordinator's loop may touch.
type edits struct {
	asked   chan edit
	cutting atomic.Bool
	stop    func()
}

type edit struct {
	change    func(*control.State) []*kgo.Record
	committed chan struct{}
}

func (c *Coordinator) startProgress(ctx context.Context) *edits {
	e := &edits{asked: make(chan edit, 1)}
	ctx, cancel := context.WithCancel(ctx)
	config := progress.Config{Conn: c.Conn, Board: c.Leader.Board, Waits: c.Leader.Waits, DB: c.Leader.DB, Primary: c.Leader.Primary, Cuts: c.Cuts, Cutting: &e.cutting,
		// It waits for as long as the loop lasts, so that no change is made once its caller has gone on.
		Edit: func(change func(*control.State) []*kgo.Record) error {
			asked := edit{change, make(chan struct{})}
			select {
			case e.asked <- asked:
				c.Leader.Board.Wake()
			case <-ctx.Done():
			}
			select {
			case <-asked.committed:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		}}
	var running sync.WaitGroup
	running.Go(func() {
		c.Supervisor.KeepRunning(ctx, "progress", func(ctx context.Context) error { return progress.Run(ctx, config) })
	})
	e.stop = func() { cancel(); running.Wait() }
	return e
}

// apply makes the change that is asked for, if there is one. Call committed once the state and the records are.
func (e *edits) apply(s *control.State) (records []*kgo.Record, committed func()) {
	select {
	case asked := <-e.asked:
		return asked.change(s), sync.OnceFunc(func() { close(asked.committed) })
	default:
		return nil, func() {}
	}
}
