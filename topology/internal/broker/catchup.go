package broker

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
)

// CatchUp makes a cache hold exactly a partition of the ledger topic, for the holder of its lock.
// last is the partition's last committed record, or nil. A cache that starts from nothing is left untallied.
func (f *Conn) CatchUp(ctx context.Context, store *ledger.Partition, partition int32, last *kgo.Record, l control.Layout, settings LedgerSettings) (ledger.Stamp, error) {
	stamp, err := store.Stamp()
	if err != nil {
		return stamp, err
	}
	cached, err := store.Checkpoint()
	if err != nil {
		return stamp, err
	}
	var end int64
	if last != nil {
		end = last.Offset + 1
	}
	switch at := (kafka.Partition{Topic: f.Name.Ledger(), Number: partition}); {
	case stamp.TopicID != l.TopicIDs[at.Topic]:
	case stamp.Offset >= end && isCheckpoint(last, cached):
		stamp.Offset = end
	case stamp.Offset >= end && cached.Generation != 0:
		return stamp, &kafka.LossError{Partition: at, Witness: "this worker's state directory holds a later transaction"}
	case stamp.Offset > end:
		stamp = ledger.Stamp{}
	case !stamp.Untallied && cached.Generation != 0:
		// Another worker may have gone on after a loss that it had no way to see.
		same := time.Since(stamp.Current) > settings.compactionLag/2 // By then the checkpoint may be compacted away.
		err := f.Kafka.Read(ctx, at.Topic, partition, max(0, stamp.Offset-2), stamp.Offset, func(records []*kgo.Record, _ int64) error {
			if len(records) > 0 {
				same = isCheckpoint(records[len(records)-1], cached)
			}
			return nil
		})
		if err != nil && !errors.Is(err, kerr.OffsetOutOfRange) {
			return stamp, fmt.Errorf("reading the ledger: %w", err)
		} else if !same {
			stamp = ledger.Stamp{}
		}
	}
	return f.copyLedger(ctx, store, stamp, partition, end, l, settings)
}

var checkpointKey = ledger.Checkpoint{}.Record().Key

// checkpointIn returns the zero Checkpoint for a record that is nil, or is none.
func checkpointIn(r *kgo.Record) (c ledger.Checkpoint) {
	if r == nil || !bytes.Equal(r.Key, checkpointKey) || len(r.Value) == 0 || json.Unmarshal(r.Value[1:], &c) != nil {
		return ledger.Checkpoint{}
	}
	return c
}

func isCheckpoint(r *kgo.Record, c ledger.Checkpoint) bool {
	return c.Generation != 0 && bytes.Equal(checkpointIn(r).Record().Value, c.Record().Value)
}

// ReadCheckpoint returns a partition's last checkpoint, or the zero one.
func (f *Conn) ReadCheckpoint(ctx context.Context, partition int32) (ledger.Checkpoint, error) {
	last, _, err := f.Kafka.ReadLast(ctx, f.Client, kafka.Partition{Topic: f.Name.Ledger(), Number: partition})
	return checkpointIn(last), err
}

// copyLedger brings a cache from its stamp to an offset between transactions.
func (f *Conn) copyLedger(ctx context.Context, store *ledger.Partition, stamp ledger.Stamp, partition int32, end int64, l control.Layout, settings LedgerSettings) (ledger.Stamp, error) {
	topic, began := f.Name.Ledger(), time.Now()
	starts, err := kafka.Starts(ctx, f.Client, topic)
	if err != nil {
		return stamp, err
	}
	start := starts[topic][partition]
	// A cache that is too old may have missed a tombstone. One that lacks only its last transaction's marker has missed nothing.
	mayLackTombstones := time.Since(stamp.Current) > settings.tombstoneRetention/2 && stamp.Offset+1 < end
	if stamp.TopicID != l.TopicIDs[topic] || stamp.Offset < start || mayLackTombstones {
		if err := store.Wipe(); err != nil {
			return stamp, err
		}
		stamp = ledger.Stamp{TopicID: l.TopicIDs[topic], Offset: start, Current: began, Untallied: true}
	}
	err = f.Kafka.Read(ctx, topic, partition, stamp.Offset, end, func(records []*kgo.Record, next int64) error {
		entries := make([]ledger.Record, len(records))
		for i, record := range records {
			// The stamp stays at a checkpoint, by which the cache is later known. Reading some pages twice does no harm.
			if entries[i] = (ledger.Record{Key: record.Key, Value: record.Value}); bytes.Equal(record.Key, checkpointKey) {
				stamp.Offset = record.Offset + 1
			}
		}
		if stamp.Untallied || next == end {
			stamp.Offset = next
		}
		return store.Follow(entries, stamp)
	})
	if err != nil {
		return stamp, fmt.Errorf("reading the ledger: %w", err)
	}
	stamp.Current = began
	return stamp, nil
}
