package ledger

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"maps"
	"slices"

	"github.com/cockroachdb/pebble/v2"
)

// A subject of several pages has a tally for each quad: the number of entries
// that support it. So a change need not search the subject for other support.
//
// Invariant: the tallies count the entries of the cached pages that are not
// whole. They follow from those pages, and so only the cache has them.

// tallyKey is tallyMark, 4 bytes that keep a subject's tallies together, and 16 of a hash of the quad.
type tallyKey [21]byte

// tallyMark sorts before every page.
const tallyMark = '#'

// tally is a quad's new number of entries.
type tally struct {
	key   tallyKey
	count int
}

// tallyKeys makes the keys for one subject.
type tallyKeys struct {
	key  tallyKey
	text []byte
	size int
}

func (t *tallyKeys) reset(subject string) {
	t.text = append(append(t.text[:0], subject...), 0)
	sum := sha256.Sum256(t.text)
	t.key[0], t.size = tallyMark, len(t.text)
	copy(t.key[1:5], sum[:])
}

func (t *tallyKeys) of(quad string) tallyKey {
	t.text = append(t.text[:t.size], quad...)
	sum := sha256.Sum256(t.text)
	copy(t.key[5:], sum[:])
	return t.key
}

func compareTallyKeys(a, b tallyKey) int { return bytes.Compare(a[:], b[:]) }

// tallyReader is quickest if keys come in order.
type tallyReader struct {
	iter *pebble.Iterator
	key  []byte
}

func (p *Partition) newTallyReader() (tallyReader, error) {
	iter, err := p.cache.db.NewIter(&pebble.IterOptions{LowerBound: p.key([]byte{tallyMark}), UpperBound: p.key([]byte{tallyMark + 1}), UseL6Filters: true})
	return tallyReader{iter, p.key(make([]byte, len(tallyKey{})))}, err
}

func (t *tallyReader) count(key tallyKey) (int, error) {
	copy(t.key[partitionSize:], key[:])
	if !t.iter.SeekPrefixGE(t.key) {
		return 0, t.iter.Error()
	}
	value, err := t.iter.ValueAndErr()
	count, _ := binary.Uvarint(value)
	return int(count), err
}

// recount works out the tallies that storing some records will lead to. No key occurs twice among them.
func (p *Partition) recount(records []Record) (tallies []tally, err error) {
	pages, err := p.pages()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, pages.Close()) }()
	changes := map[tallyKey]int{}
	var keys tallyKeys
	count := func(key, value []byte, by int) error {
		if value == nil || isWhole(value) {
			return nil
		}
		page, err := Record{key, value}.Page()
		keys.reset(page.Subject)
		for _, e := range page.Entries {
			changes[keys.of(e.quadKey())] += by
		}
		return err
	}
	key := p.key(nil)
	for _, r := range records {
		if string(r.Key) == checkpointKey {
			continue
		}
		var old []byte
		if key = append(key[:partitionSize], r.Key...); pages.SeekPrefixGE(key) && bytes.Equal(pages.Key(), key) {
			old, err = pages.ValueAndErr()
		}
		if err := errors.Join(err, pages.Error(), count(r.Key, old, -1), count(r.Key, r.Value, 1)); err != nil {
			return nil, err
		}
	}

	stored, err := p.newTallyReader()
	if err != nil {
		return nil, err
	}
	defer func() { err = errors.Join(err, stored.iter.Close()) }()
	maps.DeleteFunc(changes, func(_ tallyKey, change int) bool { return change == 0 })
	for _, key := range slices.SortedFunc(maps.Keys(changes), compareTallyKeys) {
		before, err := stored.count(key)
		if err != nil {
			return nil, err
		}
		tallies = append(tallies, tally{key, before + changes[key]})
	}
	return tallies, nil
}
