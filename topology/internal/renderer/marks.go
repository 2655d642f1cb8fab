package renderer

import (
	"context"
	"iter"
	"time"

	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/kafka"
)

const (
	// A large batch gathers marks until none has come for gatherGap, in which a busy broker answers a fetch, and for gatherTime at most.
	gatherGap  = 30 * time.Millisecond
	gatherTime = 100 * time.Millisecond
	// backlogTime is how much longer it gathers them while the resolver is behind. More are then sure to come.
	backlogTime = time.Second
)

// poll returns the next marks, or none once wake has ended.
func (t *tenant) poll(wake context.Context) (queue []partition.Queued, err error) {
	fetches := t.reader.PollFetches(wake)
	for record := range fetches.RecordsAll() {
		queue, t.epoch = append(queue, partition.Queued{Offset: record.Offset, Value: record.Value}), record.LeaderEpoch
	}
	return queue, kafka.FetchError(fetches)
}

// gather is the partition's More.
func (t *tenant) gather(ctx context.Context) iter.Seq2[[]partition.Queued, error] {
	return func(yield func([]partition.Queued, error) bool) {
		began := time.Now()
		for end := began.Add(gatherTime); time.Now().Before(end) && ctx.Err() == nil; {
			behind := t.Behind.Load() && time.Since(began) < backlogTime
			if behind {
				end = time.Now().Add(gatherTime)
			}
			wake, cancel := context.WithTimeout(ctx, gatherGap)
			queue, err := t.poll(wake)
			cancel()
			if !yield(queue, err) || len(queue) == 0 && !behind {
				return
			}
		}
	}
}
