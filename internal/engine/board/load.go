package board

import (
	"context"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/status"
)

// FollowFirstLoad tells progress of the first load's steps until that is over, and then calls it with 0 of 0.
// It returns at once. progress may be nil.
func (b *Board) FollowFirstLoad(ctx context.Context, progress func(done, total int)) (stop func()) {
	ctx, cancel := context.WithCancel(ctx)
	var following sync.WaitGroup
	if progress != nil {
		following.Go(func() {
			defer progress(0, 0)
			for !b.Get().State.Loaded() && supervisor.Sleep(ctx, 200*time.Millisecond) == nil {
				if sweep := status.SweepOf(b.Get().State); sweep != nil {
					progress(sweep.Done, sweep.Total)
				}
			}
		})
	}
	return func() { cancel(); following.Wait() }
}
