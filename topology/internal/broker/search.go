package broker

import (
	"bytes"
	"context"
	"maps"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
)

// SearchSubject returns a part of a subject by reading its whole partition of the ledger topic.
func (f *Conn) SearchSubject(ctx context.Context, subject string, from []byte) (part ledger.Part, err error) {
	l, err := f.Layout(ctx)
	if err != nil {
		return part, err
	}
	topic, partition := f.Name.Ledger(), kafka.PartitionOf(subject, l.Partitions)
	starts, err := kafka.Starts(ctx, f.Client, topic)
	if err != nil {
		return part, err
	}
	// With one writer, the stable end lies between transactions.
	ends, err := kafka.StableEnds(ctx, f.Client, topic)
	if err != nil {
		return part, err
	}
	kept := pageWindow{floor: string(ledger.KeyFrom(subject, from)), ceiling: subject + "\x01", pages: map[string][]byte{}}
	err = f.Kafka.Read(ctx, topic, partition, starts[topic][partition], ends[topic][partition], func(records []*kgo.Record, _ int64) error {
		for _, r := range records {
			kept.take(r.Key, r.Value)
		}
		return nil
	})
	if err != nil {
		return part, err
	}
	next := kept.ceiling
	for i, key := range slices.Sorted(maps.Keys(kept.pages)) {
		if i == ledger.PagesPerPart {
			next = key
			break
		}
		page, err := ledger.Record{Key: []byte(key), Value: kept.pages[key]}.Page()
		if err != nil {
			return part, err
		}
		part.Entries = append(part.Entries, page.Entries...)
	}
	if bound, more := strings.CutPrefix(next, string(ledger.KeyFrom(subject, nil))); more {
		part.Next = []byte(bound)
	}
	return part, nil
}

// pageWindow keeps the first pages from a key on, out of records that come in any order of keys.
//
// Invariant: it holds the latest version of every page in [floor, ceiling). The ceiling only falls.
type pageWindow struct {
	floor, ceiling string
	pages          map[string][]byte
}

func (w *pageWindow) take(key, value []byte) {
	switch {
	case string(key) < w.floor || string(key) >= w.ceiling:
	case value == nil:
		delete(w.pages, string(key))
	default:
		w.pages[string(key)] = bytes.Clone(value)
		// The slack is for pages that are deleted later.
		if len(w.pages) > 16*ledger.PagesPerPart {
			w.ceiling = slices.Max(slices.Collect(maps.Keys(w.pages)))
			delete(w.pages, w.ceiling)
		}
	}
}
