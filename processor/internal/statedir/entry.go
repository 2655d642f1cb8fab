package statedir

import (
	"encoding/binary"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/ledger"
)

// An entry holds some changesets. After the format come, for each, its time as a varint, and its
// subject, LSN, removed quads and added quads, each with its length before it.

// entryBytes is the size past which an entry takes no more changesets.
const entryBytes = 256 << 10

// encodeEntry packs the first of some changesets, and returns the rest.
func encodeEntry(changesets []changeset.Changeset) (entry []byte, rest []changeset.Changeset) {
	for entry = []byte{Format}; len(changesets) > 0 && len(entry) < entryBytes; changesets = changesets[1:] {
		c := &changesets[0]
		entry = binary.AppendVarint(entry, c.TimeMS)
		for _, text := range [...]string{c.Subject, c.LSN, c.Removed, c.Added} {
			entry = append(binary.AppendUvarint(entry, uint64(len(text))), text...)
		}
	}
	return entry, changesets
}

func decodeEntry(entry []byte, yield func(changeset.Changeset) error) error {
	if err := checkFormat(entry); err != nil {
		return err
	}
	text := string(entry)
	for at := 1; at < len(entry); {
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
