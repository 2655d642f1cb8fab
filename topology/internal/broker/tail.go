package broker

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/status"
)

// Tail keeps the latest committed records of a topic. It reads only when asked,
// and skips what it would not keep, so that watching costs little at any rate of writing.
type Tail[T any] struct {
	conn   *Conn
	topic  string
	keep   int
	decode func(*kgo.Record) T

	mu sync.Mutex
	// read has the offset after what was read of each partition.
	read   map[int32]int64
	latest status.Latest[T]
}

// NewTail keeps this many records. What decode returns is held in memory, so it should be small.
func NewTail[T any](conn *Conn, topic string, keep int, decode func(*kgo.Record) T) *Tail[T] {
	return &Tail[T]{conn: conn, topic: topic, keep: keep, decode: decode, latest: status.Latest[T]{Records: []status.Tailed[T]{}}}
}

// Latest reads on to the topic's stable end.
func (t *Tail[T]) Latest(ctx context.Context) (status.Latest[T], error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	starts, err := kafka.Starts(ctx, t.conn.Client, t.topic)
	if err != nil {
		return status.Latest[T]{}, err
	}
	ends, err := kafka.StableEnds(ctx, t.conn.Client, t.topic)
	if err != nil {
		return status.Latest[T]{}, err
	}
	next := status.Latest[T]{Records: slices.Clone(t.latest.Records), Older: t.latest.Older}
	var adding sync.Mutex
	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(4)
	for partition, end := range ends[t.topic] {
		unread := max(starts[t.topic][partition], t.read[partition])
		readers.Go(func() error {
			records, skipped, err := t.readBack(ctx, partition, unread, end)
			adding.Lock()
			defer adding.Unlock()
			if skipped { // What came before the gap is no longer the latest.
				next.Records, next.Older = slices.DeleteFunc(next.Records, func(r status.Tailed[T]) bool { return r.Partition == partition }), true
			}
			next.Records = append(next.Records, records...)
			return err
		})
	}
	if err := readers.Wait(); err != nil {
		return status.Latest[T]{}, err
	}
	slices.SortFunc(next.Records, func(a, b status.Tailed[T]) int {
		return cmp.Or(cmp.Compare(b.WrittenMS, a.WrittenMS), cmp.Compare(b.Partition, a.Partition), cmp.Compare(b.Offset, a.Offset))
	})
	if len(next.Records) > t.keep {
		next.Records, next.Older = slices.Clone(next.Records[:t.keep]), true
	}
	t.read, t.latest = ends[t.topic], next
	return next, nil
}

// readBack reads [from, to) from its end in growing steps, until it has enough records or has read too many bytes.
func (t *Tail[T]) readBack(ctx context.Context, partition int32, from, to int64) (tailed []status.Tailed[T], skipped bool, err error) {
	const budget = 1 << 20
	size := 0
	for step := int64(8); to > from && len(tailed) < t.keep && size < budget && err == nil; step *= 4 {
		start := max(from, to-step)
		err = t.conn.Kafka.Read(ctx, t.topic, partition, start, to, func(records []*kgo.Record, _ int64) error {
			for _, r := range records {
				size, tailed = size+len(r.Value), append(tailed, status.Tailed[T]{Partition: r.Partition, Offset: r.Offset, WrittenMS: r.Timestamp.UnixMilli(), Value: t.decode(r)})
			}
			return nil
		})
		to = start
	}
	return tailed, to > from, err
}

// Rejects follows the feed's latest rejects. Their events are left out: the topic has them.
func (f *Conn) Rejects(keep int) *Tail[reject.Reject] {
	return NewTail(f, f.Name.Rejects(), keep, func(r *kgo.Record) (refused reject.Reject) {
		if err := json.Unmarshal(r.Value, &refused); err != nil {
			return reject.Reject{Kind: "unreadable", Cause: fmt.Sprintf("this record of %s is no reject: %v", r.Topic, err)}
		}
		refused.Event, refused.Cause, refused.Row = nil, status.Clip(refused.Cause), status.Clip(refused.Row)
		return refused
	})
}
