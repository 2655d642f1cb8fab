package resolver

import (
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// A batch costs a Kafka transaction in each partition that it reaches, however
// few its events. So a burst is given a moment to arrive whole.
const (
	eventsPerBatch = 10_000
	// burstEvents in one fetch begin a burst. Fewer are resolved at once.
	burstEvents = 32
	// A burst ends after a gap with no event, or at its limit in time or in bytes.
	burstGap   = 30 * time.Millisecond
	burstTime  = 100 * time.Millisecond
	burstBytes = 4 << 20
	// A backlog begins with backlogEvents at once, and lasts while each batch leaves a tenth as many waiting.
	backlogEvents = eventsPerBatch / 2
	// idlePoll is how long a resolver waits for a first event.
	idlePoll = 250 * time.Millisecond
)

// gatherBatch returns the next events. poll returns up to limit of them, or none once it has waited.
func gatherBatch(poll func(wait time.Duration, limit int) ([]*kgo.Record, error)) ([]*kgo.Record, error) {
	var batch []*kgo.Record
	var end time.Time
	for wait, size := idlePoll, 0; wait > 0 && size < burstBytes && len(batch) < eventsPerBatch; wait = min(burstGap, time.Until(end)) {
		more, err := poll(wait, eventsPerBatch-len(batch))
		if err != nil {
			return nil, err
		}
		if batch = append(batch, more...); len(more) == 0 || len(batch) < burstEvents {
			break
		}
		if end.IsZero() {
			end = time.Now().Add(burstTime)
		}
		for _, record := range more {
			size += len(record.Key) + len(record.Value)
		}
	}
	return batch, nil
}
