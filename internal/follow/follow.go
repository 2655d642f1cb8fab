// Package follow reads the changesets topic: committed records only, in order
// within each partition, and never across a gap.
package follow

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/kafka"
)

// Offsets hold, for each partition, the offset of the next record to read.
type Offsets = map[int32]int64

// ErrExpired means that the topic no longer holds records that a reader needs.
var ErrExpired = errors.New("the offsets have expired")

// ErrUnreadable marks a record that is no changeset.
var ErrUnreadable = errors.New("unreadable record")

// Topic is a changesets topic, and the way to its brokers.
type Topic struct {
	Name  string
	Kafka []kgo.Opt
}

// NewClient returns a client with the settings that every reader needs.
func (t Topic) NewClient(opts ...kgo.Opt) (*kgo.Client, error) {
	return kgo.NewClient(slices.Concat([]kgo.Opt{
		// These count compressed bytes, and N-Quads compress well.
		kgo.FetchMaxBytes(2 << 20), kgo.FetchMaxPartitionBytes(512 << 10),
		kgo.FetchMaxWait(500 * time.Millisecond),
	}, t.Kafka, []kgo.Opt{
		kgo.FetchIsolationLevel(kgo.ReadCommitted()),
		// A partition ends in a transaction's marker. A reader that did not pass
		// it would never reach the end, and would seem to expire with it.
		kgo.KeepControlRecords(),
		kgo.ConsumeResetOffset(kgo.NoResetOffset().AtStart()),
	}, opts)...)
}

// Bounds are the offsets between which a topic has records.
type Bounds struct {
	Start  Offsets
	Stable Offsets // every transaction before these has ended
	// End is after all that is written. Stable may still lie before a transaction
	// whose commit has returned, so a reader that must miss nothing reads to End.
	End Offsets
}

// Bounds asks the brokers. Without the topic it is kerr.UnknownTopicOrPartition.
func (t Topic) Bounds(ctx context.Context) (Bounds, error) {
	client, err := kgo.NewClient(t.Kafka...)
	if err != nil {
		return Bounds{}, err
	}
	defer client.Close()
	var listed [3]kafka.Offsets
	for i, list := range []func(context.Context, *kgo.Client, ...string) (kafka.Offsets, error){kafka.Starts, kafka.StableEnds, kafka.Ends} {
		if listed[i], err = list(ctx, client, t.Name); err != nil {
			return Bounds{}, err
		}
	}
	return Bounds{listed[0][t.Name], listed[1][t.Name], listed[2][t.Name]}, nil
}

// Complete returns from with every partition in it, those that it lacks at 0.
func (b Bounds) Complete(from Offsets) Offsets {
	all := Offsets{}
	for partition := range b.Start {
		all[partition] = 0
	}
	maps.Copy(all, from)
	return all
}

// Check returns ErrExpired unless the topic holds every record from there on.
func (b Bounds) Check(from Offsets) error {
	for _, partition := range slices.Sorted(maps.Keys(from)) {
		start, ok := b.Start[partition]
		if !ok {
			return fmt.Errorf("%w: the topic has no partition %d", ErrExpired, partition)
		}
		if from[partition] < start {
			return fmt.Errorf("%w: partition %d is needed from offset %d, but starts at %d", ErrExpired, partition, from[partition], start)
		}
	}
	return nil
}

// Record is a changeset and its place in the topic.
type Record struct {
	changeset.Changeset
	Partition int32
	Offset    int64
}

// Decode reads a record, which must not be a control record, by its Content-Type.
func Decode(r *kgo.Record) (Record, error) {
	var contentType string
	for _, header := range r.Headers {
		if strings.EqualFold(header.Key, changeset.ContentTypeHeader) {
			contentType = string(header.Value)
		}
	}
	c, err := changeset.Decode(contentType, r.Value)
	if err != nil {
		return Record{}, Unreadable(r.Partition, r.Offset, err)
	}
	return Record{c, r.Partition, r.Offset}, nil
}

// Unreadable says which record could not be read, and why.
func Unreadable(partition int32, offset int64, cause error) error {
	return fmt.Errorf("%w at offset %d of partition %d: %w", ErrUnreadable, offset, partition, cause)
}

// Poll returns the next records, or the error that the client cannot get past.
func Poll(ctx context.Context, client *kgo.Client, limit int) ([]*kgo.Record, error) {
	fetches := client.PollRecords(ctx, limit)
	if errs := fetches.Errors(); len(errs) > 0 {
		first := errs[0]
		if _, lost := errors.AsType[*kgo.ErrDataLoss](first.Err); lost || errors.Is(first.Err, kerr.OffsetOutOfRange) {
			return nil, fmt.Errorf("%w: partition %d: %w", ErrExpired, first.Partition, first.Err)
		}
		return nil, first.Err
	}
	return fetches.Records(), nil
}

// Read calls each for the records of the partitions in from, up to the offsets
// in until. If until is nil it goes on until ctx is done.
func (t Topic) Read(ctx context.Context, from, until Offsets, each func(Record) error) error {
	pending := map[int32]kgo.Offset{}
	for partition, offset := range from {
		if until == nil || offset < until[partition] {
			pending[partition] = kgo.NoResetOffset().At(offset)
		}
	}
	if len(pending) == 0 {
		return nil
	}
	client, err := t.NewClient(kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{t.Name: maps.Clone(pending)}))
	if err != nil {
		return err
	}
	defer client.Close()
	for len(pending) > 0 {
		records, err := Poll(ctx, client, 0)
		if err != nil {
			return err
		}
		for _, r := range records {
			if until != nil && r.Offset+1 >= until[r.Partition] {
				delete(pending, r.Partition)
			}
			if r.Attrs.IsControl() || until != nil && r.Offset >= until[r.Partition] {
				continue
			}
			record, err := Decode(r)
			if err != nil {
				return err
			}
			if err := each(record); err != nil {
				return err
			}
		}
	}
	return nil
}
