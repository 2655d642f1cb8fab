package standalone

import (
	"context"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/cut"
)

// probe notes where the primary's log ends, from time to time.
func (l *loop) probe(ctx context.Context) error {
	if l.tracker.Open || time.Since(l.probed) < cut.ProbeEvery && !l.asked.Swap(false) {
		return nil
	}
	l.stall.Begin("the primary to answer")
	end, others, err := l.tracker.Others(ctx)
	if err == nil {
		l.probed = time.Now()
		l.proven(l.tracker.Probe(end, others, l.whole))
	}
	return err
}

// proven takes a source time up to which everything is in the outbox, or 0.
func (l *loop) proven(timeMS int64) {
	if timeMS == 0 {
		return
	}
	l.stall.Begin("")
	l.current.Store(timeMS)
	l.published.note(l.dir.LastCut(), timeMS, l.dir.Backlog().Accepted)
}

// published turns times that are proven for the outbox into times that the store has reached.
type published struct {
	mu     sync.Mutex
	timeMS int64
	// waiting has the oldest proof whose cut the store lacks, and the newest.
	waiting []provenCut
}

type provenCut struct{ cut, timeMS int64 }

func (p *published) note(number, timeMS int64, accepted cut.Point) {
	p.upTo(accepted)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.waiting = append(p.waiting[:min(len(p.waiting), 1)], provenCut{number, timeMS})
}

func (p *published) upTo(accepted cut.Point) int64 {
	p.mu.Lock()
	defer p.mu.Unlock()
	for ; len(p.waiting) > 0 && p.waiting[0].cut <= accepted.Cut; p.waiting = p.waiting[1:] {
		p.timeMS = p.waiting[0].timeMS
	}
	return p.timeMS
}
