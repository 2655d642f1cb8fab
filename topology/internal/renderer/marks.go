package renderer

import (
	"context"
	"iter"
	"time"

	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/kafka"
)

// backlogTime is how long a large batch gathers marks while the resolver is behind. More are then sure to come.
const backlogTime = time.Second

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
		began, wanted := time.Now(), true
		behind := func() bool { return t.Behind.Load() && time.Since(began) < backlogTime }
		for again := true; again && wanted; {
			again = behind()
			kafka.GatherBurst(func(wait time.Duration) bool {
				wake, cancel := context.WithTimeout(ctx, wait)
				defer cancel()
				queue, err := t.poll(wake)
				wanted = yield(queue, err) && ctx.Err() == nil
				return wanted && (len(queue) > 0 || behind())
			})
		}
	}
}
