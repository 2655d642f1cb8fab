package supervisor

import (
	"context"
	"time"
)

// Backoff doubles a pause, and starts over once things have gone well for a while.
type Backoff struct {
	pause time.Duration
	last  time.Time
}

// MaxBackoff is the longest pause.
const MaxBackoff = 3 * time.Second

func (b *Backoff) next() time.Duration {
	if time.Since(b.last) > 3*MaxBackoff {
		b.pause = 0
	}
	b.pause, b.last = min(max(2*b.pause, 25*time.Millisecond), MaxBackoff), time.Now()
	return b.pause
}

// Every calls do at once, and then at each interval or signal, until it fails or ctx ends.
func Every(ctx context.Context, interval time.Duration, signal <-chan struct{}, do func() error) error {
	for {
		if err := do(); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return nil
		case <-signal:
		case <-time.After(interval):
		}
	}
}

// Poll calls check until it says done, at first often and then a few times a second.
func Poll(ctx context.Context, check func() (done bool, err error)) error {
	for pause := 2 * time.Millisecond; ; pause = min(pause*3/2, 100*time.Millisecond) {
		if done, err := check(); done || err != nil {
			return err
		}
		if err := Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

// Sleep pauses, unless ctx ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	select {
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-time.After(d):
		return nil
	}
}
