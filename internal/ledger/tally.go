package ledger

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"

	"github.com/cockroachdb/pebble/v2"
)

// A subject of several pages has a tally for each quad: the number of entries
// that support it. So a change need not search the subject for other support.
//
// Invariant: the tallies count the entries of the cached pages that are not
// whole, unless the stamp says Untallied. They follow from those pages, and so
// only the cache has them.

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

// count walks on from the last key, if that is near.
func (t *tallyReader) count(key tallyKey, near bool) (int, error) {
	copy(t.key[partitionSize:], key[:])
	seek := t.iter.SeekPrefixGE
	if near {
		seek = t.iter.SeekGE
	}
	if !seek(t.key) || !bytes.Equal(t.iter.Key(), t.key) {
		return 0, t.iter.Error()
	}
	value, err := t.iter.ValueAndErr()
	count, _ := binary.Uvarint(value)
	return int(count), err
}
