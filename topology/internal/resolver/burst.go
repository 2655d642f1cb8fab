package resolver

import (
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
)

// A batch costs a Kafka transaction in each partition that it reaches, however
// few its events. So a burst is given a moment to arrive whole.
const (
	eventsPerBatch = 10_000
	// burstEvents in one fetch begin a burst. Fewer are resolved at once.
	burstEvents = 32
	burstBytes  = 4 << 20
	// A backlog begins with backlogEvents at once, and lasts while each batch leaves a tenth as many waiting.
	backlogEvents = eventsPerBatch / 2
	// idlePoll is how long a resolver waits for a first event.
	idlePoll = 250 * time.Millisecond
)

// gatherBatch returns the next events. poll returns up to limit of them, or none once it has waited.
func gatherBatch(poll func(wait time.Duration, limit int) ([]*kgo.Record, error)) (batch []*kgo.Record, err error) {
	size := 0
	take := func(wait time.Duration) bool {
		var more []*kgo.Record
		more, err = poll(wait, eventsPerBatch-len(batch))
		batch = append(batch, more...)
		for _, record := range more {
			size += len(record.Key) + len(record.Value)
		}
		return err == nil && len(more) > 0 && size < burstBytes && len(batch) < eventsPerBatch
	}
	if take(idlePoll) && len(batch) >= burstEvents {
		kafka.GatherBurst(take)
	}
	if err != nil {
		return nil, err
	}
	return batch, nil
}
