package spill

import (
	"io"
	"sync"

	"github.com/zeebo/xxh3"
)

// Unique passes each distinct line on once. It is safe for concurrent use.
//
// It remembers 128-bit hashes. Once they fill its budget, lines that it has not
// seen wait in a Sorter, and come out at the end.
type Unique struct {
	mu  sync.Mutex
	out io.Writer
	// shards grow one at a time, so that growing never needs twice the memory.
	shards   [256]shard
	free     int
	overflow *Sorter
	written  int64
	// fetched only keeps some loads from being optimized away.
	fetched uint64
}

// shard is an open-addressed table in which the zero hash is an empty slot.
type shard struct {
	slots []xxh3.Uint128
	used  int
}

const hashSize = 16

// NewUnique returns a filter that holds about budget bytes of hashes.
func NewUnique(out io.Writer, dir string, budget int) *Unique {
	return &Unique{out: out, free: budget, overflow: NewSorter(dir, max(budget/8, 1<<10))}
}

// Lines is a run of lines, each with its hash.
type Lines struct {
	// Text takes a line, after which End must be called.
	Text   []byte
	ends   []int
	hashes []xxh3.Uint128
}

// End closes the line that was last appended to Text.
func (l *Lines) End() {
	start := 0
	if n := len(l.ends); n > 0 {
		start = l.ends[n-1]
	}
	hash := xxh3.Hash128(l.Text[start:])
	hash.Hi |= 1
	l.ends, l.hashes = append(l.ends, len(l.Text)), append(l.hashes, hash)
}

// Write passes on the lines that are new, and empties l.
func (u *Unique) Write(l *Lines) error {
	u.mu.Lock()
	defer u.mu.Unlock()
	// Loads that do not depend on each other wait for memory together. The lookups below then find their slots in the cache.
	for _, hash := range l.hashes {
		if slots := u.shards[hash.Hi>>56].slots; len(slots) > 0 {
			u.fetched += slots[hash.Lo&uint64(len(slots)-1)].Hi
		}
	}
	kept, start := 0, 0
	for i, end := range l.ends {
		switch seen, remembered := u.add(l.hashes[i]); {
		case remembered && kept == start:
			kept, u.written = end, u.written+1
		case remembered:
			kept, u.written = kept+copy(l.Text[kept:], l.Text[start:end]), u.written+1
		case !seen:
			if err := u.overflow.Add(l.Text[start:end]); err != nil {
				return err
			}
		}
		start = end
	}
	_, err := u.out.Write(l.Text[:kept])
	l.Text, l.ends, l.hashes = l.Text[:0], l.ends[:0], l.hashes[:0]
	return err
}

// add looks a hash up, and remembers it if it is new and there is room. A shard
// that once had no room never has any, so a line cannot be both passed on and held back.
func (u *Unique) add(hash xxh3.Uint128) (seen, remembered bool) {
	s := &u.shards[hash.Hi>>56]
	if s.used >= len(s.slots)*5/8 {
		if growth := growthOf(len(s.slots), u.free); growth*hashSize <= u.free {
			u.free -= growth * hashSize
			old := s.slots
			s.slots = make([]xxh3.Uint128, len(old)+growth)
			for _, h := range old {
				if h.Hi != 0 {
					*s.slot(h) = h
				}
			}
		} else if s.used >= len(s.slots)*7/8 {
			return len(s.slots) > 0 && *s.slot(hash) == hash, false
		}
	}
	slot := s.slot(hash)
	if *slot == hash {
		return true, false
	}
	*slot, s.used = hash, s.used+1
	return false, true
}

// growthOf returns the slots to add to a shard. A small one takes a long step while memory is plenty, to be copied less often.
func growthOf(slots, free int) int {
	if slots > 0 && slots < 8192 && free > 128<<20 {
		return 3 * slots
	}
	return max(slots, 32)
}

// slot returns the slot that holds the hash, or the empty one where it belongs.
func (s *shard) slot(hash xxh3.Uint128) *xxh3.Uint128 {
	mask := uint64(len(s.slots) - 1)
	for i := hash.Lo & mask; ; i = (i + 1) & mask {
		if s.slots[i] == hash || s.slots[i].Hi == 0 {
			return &s.slots[i]
		}
	}
}

// Flush passes on the lines that were held back, and returns the number passed on in all.
func (u *Unique) Flush() (lines int64, err error) {
	var pending []byte
	err = u.overflow.Each(func(line []byte) (err error) {
		u.written++
		if pending = append(pending, line...); len(pending) > 256<<10 {
			_, err = u.out.Write(pending)
			pending = pending[:0]
		}
		return err
	})
	if err == nil && len(pending) > 0 {
		_, err = u.out.Write(pending)
	}
	return u.written, err
}

// Close removes the temporary file.
func (u *Unique) Close() error { return u.overflow.Close() }
