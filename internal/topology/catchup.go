package topology

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/processor/ledger"
	"github.com/quadfeed/quadfeed/internal/topology/kafka"
)

// catchUp copies a partition of the ledger topic into a cache, up to all that has been committed.
//
// It reads to the topic's very end and not to its stable end, which a
// transaction that is just being committed or aborted would hold back.
func (f *Feed) catchUp(ctx context.Context, store *ledger.Partition, partition int32, l layout, settings ledgerSettings, log *slog.Logger) (ledger.Stamp, error) {
	topic, began := f.Name.Ledger(), time.Now()
	stamp, err := store.Stamp()
	if err != nil {
		return stamp, err
	}
	starts, err := kafka.Starts(ctx, f.client, topic)
	if err != nil {
		return stamp, err
	}
	ends, err := kafka.Ends(ctx, f.client, topic)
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
		stamp = ledger.Stamp{TopicID: l.TopicIDs[topic], Offset: start, Current: began}
	}
	from := stamp.Offset
	if stamp, err = f.copyLedger(ctx, store, partition, stamp, end); err != nil {
		return stamp, err
	}
	stamp.Current = began
	if end-from > 1 {
		log.Debug("ledger cache has caught up", "partition", partition, "from", from, "to", end, "took", time.Since(began).Round(time.Millisecond))
	}
	return stamp, nil
}

// copyLedger applies the records from the stamp's offset up to an end.
func (f *Feed) copyLedger(ctx context.Context, store *ledger.Partition, partition int32, stamp ledger.Stamp, end int64) (ledger.Stamp, error) {
	err := f.Kafka.Read(ctx, f.Name.Ledger(), partition, stamp.Offset, end, func(records []*kgo.Record, next int64) error {
		entries := make([]ledger.Record, len(records))
		for i, record := range records {
			entries[i] = ledger.Record{Key: record.Key, Value: record.Value}
		}
		stamp.Offset = next
		return store.Apply(entries, stamp)
	})
	if err != nil {
		return stamp, fmt.Errorf("reading the ledger: %w", err)
	}
	return stamp, nil
}
