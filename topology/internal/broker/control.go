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
	last, end, err := f.Kafka.ReadLast(ctx, f.Client, kafka.Partition{Topic: f.Name.Control()})
	if err != nil {
		return nil, 0, err
	}
	s, err := DecodeState(last)
	return s, end, err
}

// DecodeState reads a record of the control topic. For nil it returns the empty state.
func DecodeState(r *kgo.Record) (*control.State, error) {
	s := &control.State{}
	if r == nil {
		return s, nil
	}
	return s, control.Decode("topic "+r.Topic, r.Value, s)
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
			if s, err = DecodeState(last); err != nil {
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

// LatestFacts returns the board's facts once they have all that the control topic holds now. The board must be following the state.
func (f *Conn) LatestFacts(ctx context.Context, b *board.Board) (board.Facts, error) {
	ends, err := kafka.Ends(ctx, f.Client, f.Name.Control())
	if err != nil {
		return board.Facts{}, err
	}
	return b.Await(ctx, func(facts board.Facts) bool { return facts.Read >= ends[f.Name.Control()][0] })
}

// StillCurrent fails if a newer generation than the session's has been committed by now.
func (f *Conn) StillCurrent(ctx context.Context, b *board.Board, s *board.Session) error {
	facts, err := f.LatestFacts(ctx, b)
	if err == nil && facts.Session != s {
		return supervisor.ErrNewGeneration
	}
	return err
}
