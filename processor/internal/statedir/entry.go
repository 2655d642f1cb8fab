package statedir

import (
	"encoding/binary"
	"slices"

	"github.com/klauspost/compress/s2"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/ledger"
)

// An entry holds some changesets. After the format comes a block of S2. That holds, for each, its time as a varint,
// and its subject, LSN, removed quads and added quads, each with its length before it. An entry's size is that before compression.

// entryBytes is the size past which an entry takes no more changesets.
const entryBytes = 256 << 10

// entryCoder keeps its buffers from one entry to the next.
type entryCoder struct{ plain, packed []byte }

// encode packs the first of some changesets, and returns the rest.
func (e *entryCoder) encode(changesets []changeset.Changeset) (entry []byte, rest []changeset.Changeset) {
	for e.plain = e.plain[:0]; len(changesets) > 0 && len(e.plain) < entryBytes; changesets = changesets[1:] {
		c := &changesets[0]
		e.plain = binary.AppendVarint(e.plain, c.TimeMS)
		for _, text := range [...]string{c.Subject, c.LSN, c.Removed, c.Added} {
			e.plain = append(binary.AppendUvarint(e.plain, uint64(len(text))), text...)
		}
	}
	e.packed = s2.Encode(e.packed[:cap(e.packed)], e.plain)
	entry = slices.Concat([]byte{Format}, e.packed)
	if cap(e.plain) > 4*entryBytes {
		*e = entryCoder{}
	}
	return entry, changesets
}

// entrySize is at least 1, so that even a damaged entry is got past.
func entrySize(entry []byte) int64 {
	size, _ := s2.DecodedLen(entry[min(1, len(entry)):]) // decode reports the damage.
	return int64(max(size, 1))
}

func (e *entryCoder) decode(entry []byte, yield func(changeset.Changeset) error) (err error) {
	if err := checkFormat(entry); err != nil {
		return err
	}
	if entry, err = s2.Decode(e.plain[:cap(e.plain)], entry[1:]); err != nil {
		return ledger.ErrUnreadable
	}
	e.plain = entry
	text := string(entry)
	for at := 0; at < len(entry); {
		var c changeset.Changeset
		var size int
		if c.TimeMS, size = binary.Varint(entry[at:]); size <= 0 {
			return ledger.ErrUnreadable
		}
		at += size
		for _, field := range [...]*string{&c.Subject, &c.LSN, &c.Removed, &c.Added} {
			length, size := binary.Uvarint(entry[at:])
			if at += size; size <= 0 || length > uint64(len(entry)-at) {
				return ledger.ErrUnreadable
			}
			*field, at = text[at:at+int(length)], at+int(length)
		}
		if err := yield(c); err != nil {
			return err
		}
	}
	return nil
}
