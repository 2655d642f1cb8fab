package standalone

import (
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// probeEvery is how often the loop finds out how current it is.
const probeEvery = 2 * time.Second

// proof finds the source time up to which everything is in the outbox. It notes where the primary's log ends, and the
// first cut past that end proves the time. On an idle database the last proof still holds, and nothing is written.
type proof struct {
	end replica.LogEnd
	// open says that no cut has passed end yet.
	open   bool
	probed time.Time
}

func (l *loop) probe(ctx context.Context) error {
	p := &l.proof
	if p.open || time.Since(p.probed) < probeEvery && !l.asked.Swap(false) {
		return nil
	}
	end, err := l.Primary.LogEnd(ctx, l.session.Floor.History)
	if err != nil {
		return fmt.Errorf("asking the primary for its position: %w", err)
	}
	if p.open = end.Ended != p.end.Ended || !l.whole; !p.open {
		l.proven(end.TimeMS)
	}
	p.end, p.probed = end, time.Now()
	return nil
}

// prove follows a cut, whose pin was taken after the last probe.
func (l *loop) prove(pin *replica.Pin) {
	switch p := &l.proof; {
	case !pin.Standby:
		p.open = false
		l.proven(pin.TimeMS)
	case p.open && pin.Position.LSN >= p.end.Inserted:
		p.open = false
		l.proven(p.end.TimeMS)
	}
}

func (l *loop) proven(timeMS int64) {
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
