package capture

import (
	"fmt"
	"sync"
	"sync/atomic"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// written is what outlets remember of Kafka from one connection to the next.
type written struct {
	warn sync.Once
	// lostBefore, if not 0, is the position of a change before which events are lost. The workers have yet to be told.
	lostBefore atomic.Uint64

	mu   sync.Mutex
	ends kafka.Offsets
}

// follow fails if the record of a change was given an offset that an earlier one had. The slot has confirmed that one, so only a sweep makes up for it.
func (w *written) follow(r *kgo.Record, at replica.LSN) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if r.Offset < 0 { // A broker need not say where a record went that it got twice.
		return nil
	}
	end := w.ends[r.Topic][r.Partition]
	if w.ends.Set(r.Topic, r.Partition, r.Offset+1); r.Offset >= end {
		return nil
	}
	w.lostBefore.Store(max(w.lostBefore.Load(), uint64(at)))
	return fmt.Errorf("partition %d has gone back from offset %d to %d, so events are lost and the workers will sweep", r.Partition, end, r.Offset)
}
