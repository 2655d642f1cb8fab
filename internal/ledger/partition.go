package ledger

import (
	"bytes"
	"encoding/binary"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/cockroachdb/pebble/v2"
)

// Partition is the cache of one partition. One goroutine at a time may write to it.
type Partition struct {
	cache  *Cache
	prefix []byte
}

// partitionSize is that of the number with which every key starts.
const partitionSize = 4

// Partition returns the cache of a partition of the ledger topic.
func (c *Cache) Partition(number int32) *Partition {
	return &Partition{c, binary.BigEndian.AppendUint32(nil, uint32(number))}
}

func (p *Partition) key(key []byte) []byte {
	return append(append(make([]byte, 0, len(p.prefix)+len(key)), p.prefix...), key...)
}

// Stamp says how much of which topic a partition's cache holds.
type Stamp struct {
	Format  int    `json:"format"`
	TopicID string `json:"topic_id"`
	// Offset is that of the first record that the cache may lack.
	Offset int64 `json:"offset"`
	// Current is the last time at which every tombstone that the cache lacks was yet to be written.
	Current time.Time `json:"current"`
	// Untallied says that only the pages are right, which is enough for Scan. A Reader and EachTrace need Tally first.
	Untallied bool `json:"untallied,omitempty"`
}

const stampKey = " stamp"

// Stamp returns the zero Stamp for a cache that is empty or of another format.
func (p *Partition) Stamp() (s Stamp, err error) {
	value, err := p.get(stampKey)
	if value == nil || json.Unmarshal(value, &s) != nil || s.Format != plainFormat {
		return Stamp{}, err
	}
	return s, nil
}

// Checkpoint returns the zero Checkpoint if nothing has been rendered.
func (p *Partition) Checkpoint() (Checkpoint, error) {
	value, err := p.get(checkpointKey)
	if value == nil {
		return Checkpoint{}, err
	}
	return decodeCheckpoint(value)
}

func (p *Partition) get(key string) ([]byte, error) {
	value, closer, err := p.cache.db.Get(p.key([]byte(key)))
	if errors.Is(err, pebble.ErrNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	return append([]byte{}, value...), closer.Close()
}

// Follow stores records that were read from the topic, together with the stamp. It reorders them.
func (p *Partition) Follow(records []Record, stamp Stamp) (err error) {
	slices.Reverse(records) // The last for each key is kept.
	slices.SortStableFunc(records, func(a, b Record) int { return bytes.Compare(a.Key, b.Key) })
	writes := Writes{Records: slices.CompactFunc(records, func(a, b Record) bool { return bytes.Equal(a.Key, b.Key) })}
	if !stamp.Untallied {
		if writes.tallies, writes.index, err = p.recount(writes.Records); err != nil {
			return err
		}
	}
	return p.Apply(writes, stamp)
}

// Apply stores what a Reader has worked out, once Kafka has committed its records, together with the stamp.
func (p *Partition) Apply(writes Writes, stamp Stamp) error {
	size := 256 + 32*len(writes.tallies) + 96*len(writes.index)
	for _, r := range writes.Records {
		size += len(r.Key) + len(r.Value) + 16
	}
	batch := p.cache.db.NewBatchWithSize(size, pebble.WithMaxRetainedSizeBytes(8<<20))
	defer func() { _ = batch.Close() }() // It only frees memory.
	key := p.key(nil)
	put := func(suffix, value []byte) error {
		if key = append(key[:partitionSize], suffix...); value == nil {
			return batch.Delete(key, nil)
		}
		return batch.Set(key, value, nil)
	}
	number := make([]byte, 0, binary.MaxVarintLen64)
	for _, t := range writes.tallies {
		var value []byte
		if t.count > 0 {
			value = binary.AppendUvarint(number, uint64(t.count))
		}
		if err := put(t.key[:], value); err != nil {
			return err
		}
	}
	for _, change := range writes.index {
		value := []byte{}
		if change.removed {
			value = nil
		}
		if err := put(change.item, value); err != nil {
			return err
		}
	}
	for _, r := range writes.Records {
		if r.Value != nil {
			if err := checkFormat(r.Value); err != nil {
				return err
			}
		}
		if err := put(r.Key, r.Value); err != nil {
			return err
		}
	}
	stamp.Format = plainFormat // A release that knows no traces refuses their pages, and so cannot spoil the index.
	value, err := json.Marshal(stamp)
	if err != nil {
		return err
	}
	if err := batch.Set(p.key([]byte(stampKey)), value, nil); err != nil {
		return err
	}
	return batch.Commit(pebble.NoSync)
}

// Wipe empties the partition's cache.
func (p *Partition) Wipe() error { return p.deleteRange(nil, []byte{0xff}) }

// deleteRange does nothing to a range that is empty, as its deletion would slow every later search.
func (p *Partition) deleteRange(from, to []byte) error {
	found := false
	if err := p.Notes(from, to, func(Record) bool { found = true; return false }); err != nil || !found {
		return err
	}
	return p.cache.db.DeleteRange(p.key(from), p.key(to), pebble.NoSync)
}

// pages returns an iterator over the partition's pages as they are now.
func (p *Partition) pages() (*pebble.Iterator, error) {
	return p.cache.db.NewIter(&pebble.IterOptions{LowerBound: p.key([]byte("<")), UpperBound: p.key([]byte{0xff}), UseL6Filters: true})
}

// Scan yields pages in the order of their keys, starting at a cursor; nil is the
// start. If yield returns false it stops after that page, and returns the cursor
// to go on from. The cursor is nil at the end.
func (p *Partition) Scan(from []byte, yield func(Page) bool) (cursor []byte, err error) {
	iter, err := p.pages()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, iter.Close()) }()
	more := true
	for iter.SeekGE(p.key(from)); iter.Valid(); iter.Next() {
		record := Record{Key: iter.Key()[partitionSize:]}
		if !more {
			return bytes.Clone(record.Key), nil
		}
		if record.Value, err = iter.ValueAndErr(); err != nil {
			return nil, err
		}
		page, err := record.Page()
		if err != nil {
			return nil, err
		}
		more = yield(page)
	}
	return nil, nil
}
