// Package statedir is what sync keeps on disk: the ledger, the control state, and the changesets that
// the store has yet to accept. All are in one Pebble database, so that one write changes them together.
package statedir

import (
	"cmp"
	"encoding/json"
	"errors"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Format is the version of the state directory: the first byte of each of its notes.
const Format = 1

// The keys of the notes. Those of an entry and a cut are followed by a number.
const (
	identityKey = "\x01identity"
	controlKey  = "\x01control"
	slotKey     = "\x01slot"
	headKey     = "\x01head"
	progressKey = "\x01progress"
	entryKey    = "\x02"
	cutKey      = "\x03"
)

// Dir is an open state directory.
type Dir struct {
	Cache  *ledger.Cache
	Ledger *ledger.Partition
	*Outbox
}

// Identity says whose a state directory is.
type Identity struct {
	Name        string `json:"name"`
	Slot        string `json:"slot"`
	Publication string `json:"publication"`
	// Target is a digest of where the changesets go, or empty if they go to no store.
	Target string `json:"target,omitempty"`
	// Adopting says that the store has yet to be compared with the first load.
	Adopting bool `json:"adopting,omitempty"`
}

// Slot is what is known of the replication slot.
type Slot struct {
	// Confirmed is at or past all that the slot was told. If the slot is further on, changes were missed.
	Confirmed replica.LSN `json:"confirmed"`
	// Missed says why changes before Start made no events, until a sweep has been asked for.
	Missed string      `json:"missed,omitempty"`
	Start  replica.LSN `json:"start,omitempty"`
}

// Open opens or creates a state directory. It fails with ledger.ErrInUse if another process has it.
func Open(path string, log *slog.Logger) (d *Dir, err error) {
	d = &Dir{}
	if d.Cache, err = ledger.OpenDurable(path, log); err != nil {
		return nil, err
	}
	d.Ledger = d.Cache.Partition(0)
	if _, err = d.Identity(); err == nil {
		d.Outbox, err = openOutbox(d)
	}
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	return d, nil
}

// Close gives up on writes that wait for the disk.
func (d *Dir) Close() error { return d.Cache.Close() }

// Remove deletes what Open made in a directory, and the directory if that leaves it empty.
func Remove(path string) error {
	if err := os.RemoveAll(filepath.Join(path, ledger.DurableDir)); err != nil {
		return err
	}
	_ = os.Remove(path) // Other files in it are not ours.
	return nil
}

func note(key string, value any) ledger.Record {
	text, _ := json.Marshal(value) // Every field can be marshalled.
	return ledger.Record{Key: []byte(key), Value: append([]byte{Format}, text...)}
}

func checkFormat(value []byte) error {
	if len(value) == 0 || value[0] == 0 {
		return ledger.ErrUnreadable
	} else if value[0] > Format {
		return &ledger.FormatError{What: "the state directory", Found: int(value[0]), Know: Format}
	}
	return nil
}

func decode(value []byte, into any) error {
	if err := checkFormat(value); err != nil {
		return err
	}
	return json.Unmarshal(value[1:], into)
}

// read leaves into as it is if there is no such note.
func (d *Dir) read(key string, into any) error {
	value, err := d.Ledger.Note(key)
	if value == nil {
		return err
	}
	return decode(value, into)
}

// Identity is zero in a new directory.
func (d *Dir) Identity() (i Identity, err error) {
	err = d.read(identityKey, &i)
	return i, err
}

// SetIdentity is durable at once.
func (d *Dir) SetIdentity(i Identity) error {
	return cmp.Or(d.Ledger.PutNotes(note(identityKey, i)), d.Cache.Sync())
}

// Slot is zero in a new directory.
func (d *Dir) Slot() (s Slot, err error) {
	err = d.read(slotKey, &s)
	return s, err
}

// SetSlot is durable at once, and so then is all that was written before it.
func (d *Dir) SetSlot(s Slot) error {
	if err := d.Ledger.PutNotes(note(slotKey, s)); err != nil {
		return err
	}
	return d.Sync()
}

// Control returns the control state, which is that of a new feed in a new directory.
func (d *Dir) Control() (*control.State, error) {
	s := &control.State{Layout: control.Layout{Partitions: 1}}
	value, err := d.Ledger.Note(controlKey)
	if value != nil {
		err = control.Decode("the state directory", value, s)
	}
	return s, err
}

// SetControl stores an encoded control state. It is durable with the next Sync.
func (d *Dir) SetControl(encoded []byte) error {
	return d.Ledger.PutNotes(ledger.Record{Key: []byte(controlKey), Value: encoded})
}
