package leader

import (
	"context"
	"fmt"
	"time"

	"github.com/quadfeed/quadfeed/internal/control"
)

const (
	lookEvery = 500 * time.Millisecond
	// noteEvery paces the writes of a state in which only the primary's position has changed.
	noteEvery = 2 * time.Second
)

// Lookout is a leader's memory of when it looked at the primary. Copies of the leader share it.
type Lookout struct{ looked, noted time.Time }

// lookAtPrimary reports whether the primary has gone back, so that a generation has begun.
// A primary that is down holds up only a barrier: a standby may still have work.
func (l *Leader) lookAtPrimary(ctx context.Context, s *control.State) (rewound bool, err error) {
	if l.Primary == nil || s.Barrier == 0 && time.Since(l.Lookout.looked) < lookEvery {
		return false, nil
	}
	defer func() { l.Lookout.looked = time.Now() }()
	ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
	defer cancel()
	now, err := l.Primary.CurrentRun(ctx)
	startedFrom := now.LSN
	if err == nil && s.Restarted(now) {
		startedFrom, err = l.Primary.StartedFrom(ctx)
	}
	switch {
	case err != nil && s.Barrier != 0:
		return false, fmt.Errorf("asking the primary for its position: %w", err)
	case err != nil, s.Primary != nil && s.Primary.Server == now.Server && s.Barrier == 0 && time.Since(l.Lookout.noted) < noteEvery:
		return false, nil
	}
	l.Lookout.noted = time.Now()
	return s.See(now, startedFrom), nil
}
