package capture

import (
	"sync"

	"github.com/quadfeed/quadfeed/internal/replica"
)

// progress finds the position that may be confirmed, while partitions acknowledge out of order.
//
// Invariant: Kafka has every event of every transaction that committed before confirmed.
type progress struct {
	mu        sync.Mutex
	confirmed replica.LSN
	// spans are the runs of events not yet acknowledged, oldest first. Only the last may be open.
	spans []*span
	// acknowledged counts events, to tell a slow broker from a silent one.
	acknowledged uint64
	// advanced is signalled when confirmed moves.
	advanced chan struct{}
}

// span is a run of events. It is open until end is set.
type span struct {
	waiting int
	end     replica.LSN
}

func newProgress(confirmed replica.LSN) *progress {
	return &progress{confirmed: confirmed, advanced: make(chan struct{}, 1)}
}

// sent notes an event, and returns the span to acknowledge it to.
func (p *progress) sent() *span {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.spans) == 0 || p.spans[len(p.spans)-1].end != 0 {
		p.spans = append(p.spans, &span{})
	}
	last := p.spans[len(p.spans)-1]
	last.waiting++
	return last
}

func (p *progress) acknowledge(s *span) {
	p.mu.Lock()
	defer p.mu.Unlock()
	s.waiting--
	p.acknowledged++
	p.settle()
}

// reached notes that every event before this position has been sent.
func (p *progress) reached(position replica.LSN) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.spans) == 0 {
		p.spans = append(p.spans, &span{})
	}
	// A server that is reading its way back to the slot's position reports earlier ones.
	last := p.spans[len(p.spans)-1]
	last.end = max(last.end, position, p.confirmed)
	p.settle()
}

func (p *progress) settle() {
	for len(p.spans) > 0 && p.spans[0].end != 0 && p.spans[0].waiting == 0 {
		if end := p.spans[0].end; end > p.confirmed {
			p.confirmed = end
			p.signal()
		}
		p.spans = p.spans[1:]
	}
}

// signal asks for a report to the primary.
func (p *progress) signal() {
	select {
	case p.advanced <- struct{}{}:
	default:
	}
}

func (p *progress) state() (confirmed replica.LSN, acknowledged uint64) {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.confirmed, p.acknowledged
}
