package topology

import (
	"context"
	"errors"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
)

// readState returns the control topic's latest state, and the offset after it.
// The state is empty if no coordinator has written one.
func (f *Feed) readState(ctx context.Context) (*state, int64, error) {
	topic := f.Name.Control()
	starts, err := kafka.Starts(ctx, f.client, topic)
	if err != nil {
		return nil, 0, err
	}
	ends, err := kafka.StableEnds(ctx, f.client, topic)
	if err != nil {
		return nil, 0, err
	}
	start, end := starts[topic][0], ends[topic][0]
	// Only the last committed record counts, and most of the time it is next to last.
	for back := int64(4); ; back *= 16 {
		var last *kgo.Record
		from := max(start, end-back)
		err := f.Kafka.Read(ctx, topic, 0, from, end, func(records []*kgo.Record, _ int64) error {
			if len(records) > 0 {
				last = records[len(records)-1]
			}
			return nil
		})
		s := &state{}
		switch {
		case err != nil:
			return nil, 0, err
		case last != nil:
			return s, end, decodeControl(topic, last.Value, s)
		case from == start:
			return s, end, nil
		}
	}
}

// followState yields each state as the coordinator commits it, with the offset after what has been read.
func (f *Feed) followState(ctx context.Context, yield func(s *state, next int64) (more bool)) error {
	s, next, err := f.readState(ctx)
	if err != nil || !yield(s, next) {
		return err
	}
	client, err := f.Kafka.Client(kafka.ConsumeAt(f.Name.Control(), 0, next))
	if err != nil {
		return err
	}
	defer client.Close()
	for {
		fetches := client.PollFetches(ctx)
		if err := errors.Join(ctx.Err(), kafka.FetchError(fetches)); err != nil {
			return err
		}
		var last *kgo.Record
		for record := range fetches.RecordsAll() {
			if next = record.Offset + 1; !record.Attrs.IsControl() {
				last = record
			}
		}
		if last != nil {
			s = &state{}
			if err := decodeControl(last.Topic, last.Value, s); err != nil {
				return err
			}
		}
		if !yield(s, next) {
			return nil
		}
	}
}

// tell writes a message to the coordinator, and returns its offset.
func (f *Feed) tell(ctx context.Context, m message) (int64, error) {
	record := &kgo.Record{Topic: f.Name.Inbox(), Value: encodeControl(m)}
	batch := kafka.NewBatch(f.client)
	batch.Produce(ctx, record)
	if err := batch.Wait(ctx); err != nil {
		return 0, err
	}
	return record.Offset, nil
}

// poll calls check until it says done, at first often and then a few times a second.
func poll(ctx context.Context, check func() (done bool, err error)) error {
	for pause := 2 * time.Millisecond; ; pause = min(pause*3/2, 100*time.Millisecond) {
		if done, err := check(); done || err != nil {
			return err
		}
		if err := kafka.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}
