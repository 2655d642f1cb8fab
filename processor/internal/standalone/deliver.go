package standalone

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/store"
)

// deliver moves the store from cut to cut, until ctx ends, the store refuses a change, or the loop has ended and all is accepted.
func (s *Sync) deliver(ctx context.Context, plan *rule.Plan, ended *atomic.Bool) error {
	o := s.Follow
	o.Feed, o.Log, o.Graphs = s.Name, s.Log, store.GraphsOf(plan)
	o.Until = func(accepted cut.Point) bool { return ended.Load() && accepted.Cut >= s.dir.Backlog().Last.Cut }
	o.OnParts, o.OnMend = s.Monitor.SentInParts, s.Monitor.MendedStore
	o.OnWait = func(cause error) {
		if cause == nil {
			s.supervisor.Clear("store")
		} else {
			s.supervisor.Hold("store", fmt.Sprintf("the store, while %d KiB of changesets wait on disk: %v", s.dir.Backlog().Bytes>>10, cause))
		}
	}
	adopted := sync.OnceValue(func() error {
		identity, err := s.dir.Identity()
		identity.Adopting = false
		return cmp.Or(err, s.dir.SetIdentity(identity))
	})
	o.OnAccepted = func(cut.Point) {
		if o.Adopt {
			_ = adopted() // If that is lost, the next start asks for --adopt again.
		}
	}
	return store.Follow(ctx, s.dir.Outbox, o)
}
