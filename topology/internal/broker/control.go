package broker

import (
	"context"
	"errors"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
)

// ReadState returns the control topic's latest state, and the offset after it.
// The state is empty if no coordinator has written one.
func (f *Conn) ReadState(ctx context.Context) (*control.State, int64, error) {
	topic := f.Name.Control()
	starts, err := kafka.Starts(ctx, f.Client, topic)
	if err != nil {
		return nil, 0, err
	}
	ends, err := kafka.StableEnds(ctx, f.Client, topic)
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
		s := &control.State{}
		switch {
		case err != nil:
			return nil, 0, err
		case last != nil:
			return s, end, control.Decode("topic "+topic, last.Value, s)
		case from == start:
			return s, end, nil
		}
	}
}

// FollowState yields each state as the coordinator commits it, with the offset after what has been read.
func (f *Conn) FollowState(ctx context.Context, yield func(s *control.State, next int64) (more bool)) error {
	s, next, err := f.ReadState(ctx)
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
			s = &control.State{}
			if err := control.Decode("topic "+last.Topic, last.Value, s); err != nil {
				return err
			}
		}
		if !yield(s, next) {
			return nil
		}
	}
}

// Tell writes a message to the coordinator.
func (f *Conn) Tell(ctx context.Context, m control.Message) error {
	_, err := f.post(ctx, m)
	return err
}

// post is Tell, and returns the message's offset.
func (f *Conn) post(ctx context.Context, m control.Message) (int64, error) {
	record := &kgo.Record{Topic: f.Name.Inbox(), Value: control.Encode(m)}
	batch := kafka.NewBatch(f.Client)
	batch.Produce(ctx, record)
	if err := batch.Wait(ctx); err != nil {
		return 0, err
	}
	return record.Offset, nil
}

// StillCurrent fails if a newer generation than the session's has been committed by now. The board must be following the state.
func (f *Conn) StillCurrent(ctx context.Context, b *board.Board, s *board.Session) error {
	ends, err := kafka.Ends(ctx, f.Client, f.Name.Control())
	if err != nil {
		return err
	}
	facts, err := b.Await(ctx, func(facts board.Facts) bool { return facts.Read >= ends[f.Name.Control()][0] })
	if err == nil && facts.Session != s {
		return supervisor.ErrNewGeneration
	}
	return err
}
