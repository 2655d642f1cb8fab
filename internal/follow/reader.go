package follow

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"
)

// bufferBytes is about how much of a partition a reader holds ahead of its position.
const bufferBytes = 1 << 20

// A reader reads a topic stretch by stretch over one connection.
type reader struct {
	topic  string
	client *kgo.Client
	at     Offsets
	ahead  map[int32]*buffer
}

type buffer struct {
	records []*kgo.Record
	bytes   int
	paused  bool
}

func recordBytes(r *kgo.Record) int { return len(r.Value) + 256 }

func (t Topic) newReader(ctx context.Context, from Offsets) (*reader, error) {
	bounds, err := t.Bounds(ctx)
	if err != nil {
		return nil, err
	}
	r := &reader{topic: t.Name, at: bounds.Complete(from), ahead: map[int32]*buffer{}}
	if err := bounds.Check(r.at); err != nil {
		return nil, err
	}
	starts := map[int32]kgo.Offset{}
	for partition, offset := range r.at {
		starts[partition], r.ahead[partition] = kgo.NoResetOffset().At(offset), &buffer{}
	}
	// A partition that is resumed waits for the fetch under way, so that is kept short.
	r.client, err = t.NewClient(kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{t.Name: starts}), kgo.FetchMaxWait(100*time.Millisecond))
	return r, err
}

// fill waits for more records of the partitions that have room, and returns nil if none come in time.
func (r *reader) fill(ctx context.Context, wait time.Duration) error {
	for partition, b := range r.ahead {
		if full := b.bytes >= bufferBytes; full && !b.paused {
			r.client.PauseFetchPartitions(map[string][]int32{r.topic: {partition}})
		} else if !full && b.paused {
			r.client.ResumeFetchPartitions(map[string][]int32{r.topic: {partition}})
		}
		b.paused = b.bytes >= bufferBytes
	}
	records, err := pollFor(ctx, r.client, wait, 0)
	for _, record := range records {
		b := r.ahead[record.Partition]
		b.records, b.bytes = append(b.records, record), b.bytes+recordBytes(record)
	}
	return err
}

// pollFor is Poll, but returns nothing once the wait is over.
func pollFor(ctx context.Context, client *kgo.Client, wait time.Duration, limit int) ([]*kgo.Record, error) {
	poll, cancel := context.WithTimeout(ctx, wait)
	defer cancel()
	records, err := Poll(poll, client, limit)
	if errors.Is(err, context.DeadlineExceeded) {
		return nil, ctx.Err()
	}
	return records, err
}

// read calls each for the changesets before the offsets.
func (r *reader) read(ctx context.Context, until Offsets, each func(Record) error) error {
	for {
		done := true
		for partition, end := range until {
			b := r.ahead[partition]
			if b == nil {
				return fmt.Errorf("%w: the topic has no partition %d", ErrExpired, partition)
			}
			for len(b.records) > 0 && b.records[0].Offset < end {
				next := b.records[0]
				b.records[0], b.records, b.bytes = nil, b.records[1:], b.bytes-recordBytes(next)
				if r.at[partition] = next.Offset + 1; next.Attrs.IsControl() {
					continue
				}
				record, err := Decode(next)
				if err == nil {
					err = each(record)
				}
				if err != nil {
					return err
				}
			}
			if len(b.records) > 0 {
				r.at[partition] = max(r.at[partition], end)
			}
			done = done && r.at[partition] >= end
		}
		if done {
			return nil
		}
		if err := r.fill(ctx, time.Second); err != nil {
			return err
		}
	}
}

// peek returns the offsets up to which there is no changeset, and those after all that is at hand.
func (r *reader) peek() (noChange, all Offsets) {
	noChange, all = maps.Clone(r.at), maps.Clone(r.at)
	for partition, b := range r.ahead {
		for _, record := range b.records {
			if !record.Attrs.IsControl() {
				break
			}
			noChange[partition] = record.Offset + 1
		}
		if n := len(b.records); n > 0 {
			all[partition] = b.records[n-1].Offset + 1
		}
	}
	return noChange, all
}
