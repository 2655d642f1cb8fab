package ledger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"

	"github.com/quadfeed/quadfeed/internal/rule"
)

// The cache indexes its pages by the keys of their traces. An item is indexMark, a row's key, NUL and
// the page's key, with no value. The NUL makes the row's key a prefix that filters can rule out.
//
// Invariant: every key of every cached page has its item, unless the stamp says Untallied.

// indexMark sorts between the tallies and the pages.
const indexMark = '$'

// indexChange adds or removes an item.
type indexChange struct {
	item    []byte
	removed bool
}

func appendIndexPrefix(dst []byte, key rule.RowKey) []byte {
	return append(binary.BigEndian.AppendUint64(append(dst, indexMark), uint64(key)), 0)
}

// keysOf returns the keys of some entries' traces, sorted and each once.
func keysOf(entries []Entry) (keys []rule.RowKey) {
	for _, e := range entries {
		if e.IsTrace() {
			keys = append(keys, e.Key())
		}
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

// reindex appends what it does to the index that a page has new entries in the place of old ones.
func reindex(changes []indexChange, pageKey []byte, old, entries []Entry) []indexChange {
	before, after := keysOf(old), keysOf(entries)
	add := func(keys, but []rule.RowKey, removed bool) {
		for _, key := range keys {
			if _, stays := slices.BinarySearch(but, key); !stays {
				changes = append(changes, indexChange{append(appendIndexPrefix(make([]byte, 0, 2+keySize+len(pageKey)), key), pageKey...), removed})
			}
		}
	}
	add(before, after, true)
	add(after, before, false)
	return changes
}

// pagesPerLookup bounds the keys of pages that EachTrace holds.
const pagesPerLookup = 4096

// EachTrace yields the traces that have one of some keys, some perhaps more than once. It goes through the partition
// as it was at the call, so yield may change it.
func EachTrace[T any](p *Partition, keys map[rule.RowKey]T, yield func(subject string, trace Entry, of T) error) (err error) {
	index, err := p.cache.db.NewIter(&pebble.IterOptions{LowerBound: p.key([]byte{indexMark}), UpperBound: p.key([]byte{indexMark + 1}), UseL6Filters: true})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, index.Close()) }()
	pages, err := p.pages()
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, pages.Close()) }()

	found := map[string]struct{}{}
	readFound := func() error {
		defer clear(found)
		for _, pageKey := range slices.Sorted(maps.Keys(found)) {
			record := Record{Key: []byte(pageKey)}
			if key := p.key(record.Key); !pages.SeekPrefixGE(key) || !bytes.Equal(pages.Key(), key) {
				if err := pages.Error(); err != nil {
					return err
				}
				continue // A release that keeps no index has deleted it.
			}
			value, err := pages.ValueAndErr()
			if record.Value = value; err != nil {
				return err
			}
			page, err := record.Page()
			if err != nil {
				return err
			}
			for _, e := range page.WithTraces {
				if !e.IsTrace() {
					continue
				}
				if of, wanted := keys[e.Key()]; wanted {
					if err := yield(page.Subject, e, of); err != nil {
						return err
					}
				}
			}
		}
		return nil
	}
	for _, key := range slices.Sorted(maps.Keys(keys)) {
		prefix := appendIndexPrefix(p.key(nil), key)
		for index.SeekPrefixGE(prefix); index.Valid(); index.Next() {
			if found[string(index.Key()[len(prefix):])] = struct{}{}; len(found) == pagesPerLookup {
				if err := readFound(); err != nil {
					return err
				}
			}
		}
		if err := index.Error(); err != nil {
			return err
		}
	}
	return readFound()
}
