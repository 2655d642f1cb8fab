package broker

import (
	"context"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
)

// CatchUp copies a partition of the ledger topic into a cache, up to its stable
// end. With one writer, that lies between transactions. For the holder of the
// partition's lock it is past all that was committed before the lock was taken.
// A cache that starts from nothing is left untallied.
func (f *Conn) CatchUp(ctx context.Context, store *ledger.Partition, partition int32, l control.Layout, settings LedgerSettings) (ledger.Stamp, error) {
	topic, began := f.Name.Ledger(), time.Now()
	stamp, err := store.Stamp()
	if err != nil {
		return stamp, err
	}
	starts, err := kafka.Starts(ctx, f.Client, topic)
	if err != nil {
		return stamp, err
	}
	ends, err := kafka.StableEnds(ctx, f.Client, topic)
	if err != nil {
		return stamp, err
	}
	start, end := starts[topic][partition], ends[topic][partition]
	// A cache that is too old may have missed a tombstone. One that lacks only its last transaction's marker has missed nothing.
	mayLackTombstones := time.Since(stamp.Current) > settings.tombstoneRetention/2 && stamp.Offset+1 < end
	if stamp.TopicID != l.TopicIDs[topic] || stamp.Offset < start || stamp.Offset > end || mayLackTombstones {
		if err := store.Wipe(); err != nil {
			return stamp, err
		}
		stamp = ledger.Stamp{TopicID: l.TopicIDs[topic], Offset: start, Current: began, Untallied: true}
	}
	err = f.Kafka.Read(ctx, topic, partition, stamp.Offset, end, func(records []*kgo.Record, next int64) error {
		entries := make([]ledger.Record, len(records))
		for i, record := range records {
			entries[i] = ledger.Record{Key: record.Key, Value: record.Value}
		}
		stamp.Offset = next
		return store.Follow(entries, stamp)
	})
	if err != nil {
		return stamp, fmt.Errorf("reading the ledger: %w", err)
	}
	stamp.Current = began
	return stamp, nil
}
