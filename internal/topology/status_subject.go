package topology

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

// pagesPerPart bounds the ledger pages that a look at a subject holds.
const pagesPerPart = 6

// SubjectPart is a stretch of a subject's entries.
type SubjectPart struct {
	Entries []ledger.Entry
	// Next is where the following part begins, or nil if this is the last.
	Next []byte
}

// pageKey is where the ledger has a subject's pages from a bound on.
func pageKey(subject string, bound []byte) []byte { return append([]byte(subject+"\x00"), bound...) }

// CachedSubject returns a part of a subject, given as the ledger names it, from
// this worker's cache. It is not ok if the worker does not render that subject now.
func (w *Worker) CachedSubject(subject string, from []byte) (part SubjectPart, ok bool, err error) {
	w.cacheUse.RLock()
	defer w.cacheUse.RUnlock()
	v, partition := w.board.get(), kafka.PartitionOf(subject, w.layout.Partitions)
	if v.cache == nil || !v.owned[partition] {
		return part, false, nil
	}
	part, err = readPart(v.cache.Partition(partition), subject, from)
	return part, true, err
}

func readPart(store *ledger.Partition, subject string, from []byte) (part SubjectPart, err error) {
	pages := 0
	cursor, err := store.Scan(pageKey(subject, from), func(page ledger.Page) bool {
		if page.Subject != subject {
			return false
		}
		part.Entries = append(part.Entries, page.Entries...)
		pages++
		return pages < pagesPerPart
	})
	if bound, more := bytes.CutPrefix(cursor, pageKey(subject, nil)); more {
		part.Next = bound
	}
	return part, err
}

// SearchSubject returns a part of a subject by reading its whole partition of the ledger topic.
func (f *Feed) SearchSubject(ctx context.Context, subject string, from []byte) (part SubjectPart, err error) {
	l, err := f.layout(ctx)
	if err != nil {
		return part, err
	}
	topic, partition := f.Name.Ledger(), kafka.PartitionOf(subject, l.Partitions)
	starts, err := kafka.Starts(ctx, f.client, topic)
	if err != nil {
		return part, err
	}
	// With one writer, the stable end lies between transactions.
	ends, err := kafka.StableEnds(ctx, f.client, topic)
	if err != nil {
		return part, err
	}
	kept := pageWindow{floor: string(pageKey(subject, from)), ceiling: subject + "\x01", pages: map[string][]byte{}}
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
		if i == pagesPerPart {
			next = key
			break
		}
		page, err := ledger.Record{Key: []byte(key), Value: kept.pages[key]}.Page()
		if err != nil {
			return part, err
		}
		part.Entries = append(part.Entries, page.Entries...)
	}
	if bound, more := strings.CutPrefix(next, string(pageKey(subject, nil))); more {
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
		if len(w.pages) > 16*pagesPerPart {
			w.ceiling = slices.Max(slices.Collect(maps.Keys(w.pages)))
			delete(w.pages, w.ceiling)
		}
	}
}

// SubjectsFrom lists the first subjects that start with a prefix, among those that this worker renders.
func (w *Worker) SubjectsFrom(prefix string, limit int) (subjects []string, err error) {
	w.cacheUse.RLock()
	defer w.cacheUse.RUnlock()
	v := w.board.get()
	for partition, caughtUp := range v.owned {
		from := prefix
		for n := 0; n < limit && caughtUp && v.cache != nil; n++ {
			var subject string
			if _, err := v.cache.Partition(partition).Scan([]byte(from), func(page ledger.Page) bool { subject = page.Subject; return false }); err != nil {
				return nil, err
			}
			if subject == "" || !strings.HasPrefix(subject, prefix) {
				break
			}
			subjects, from = append(subjects, subject), subject+"\x01"
		}
	}
	slices.Sort(subjects)
	return subjects[:min(limit, len(subjects))], nil
}
