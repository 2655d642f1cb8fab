package ledger

import (
	"encoding/json"
	"errors"
	"fmt"

	"github.com/quadfeed/quadfeed/internal/replica"
)

// The first byte of every value is its format. Format is the latest, which only pages with traces are written in.
const (
	plainFormat = 1
	Format      = 2
)

// FormatError says that stored data comes from a later release.
type FormatError struct {
	What        string
	Found, Know int
}

func (e *FormatError) Error() string {
	return fmt.Sprintf("%s has format %d, and this quadfeed reads up to format %d: upgrade it to the release that wrote the data", e.What, e.Found, e.Know)
}

// Record is a record of the ledger topic: a page, or a partition's checkpoint. A nil Value deletes the key.
type Record struct {
	Key, Value []byte
}

func checkFormat(value []byte) error {
	switch {
	case len(value) == 0 || value[0] == 0:
		return errors.New("the ledger holds a record that quadfeed did not write")
	case value[0] > Format:
		return &FormatError{"the ledger", int(value[0]), Format}
	}
	return nil
}

// checkpointKey sorts before every page, as a subject starts with < or _.
const checkpointKey = "!checkpoint"

// Checkpoint is the last ledger record of every transaction of a partition.
type Checkpoint struct {
	// Marks is the offset of the first mark that is not rendered yet.
	Marks int64 `json:"marks"`
	// Generation is the newest that has written here. No older one may.
	Generation int64 `json:"generation"`
	// Position is where the last read stood. The next may not stand before it.
	Position replica.Position `json:"position"`
	// Sweep is the last sweep whose recheck began here. It goes on from the page at Cursor, and is over if that is nil.
	Sweep  int64  `json:"sweep,omitempty"`
	Cursor []byte `json:"cursor,omitempty"`
}

// Record encodes the checkpoint.
func (c Checkpoint) Record() Record {
	text, _ := json.Marshal(c) // Every field can be marshalled.
	return Record{Key: []byte(checkpointKey), Value: append([]byte{plainFormat}, text...)}
}

func decodeCheckpoint(value []byte) (c Checkpoint, err error) {
	if err := checkFormat(value); err != nil {
		return c, err
	}
	if err := json.Unmarshal(value[1:], &c); err != nil {
		return c, fmt.Errorf("the ledger's checkpoint is malformed: %w", err)
	}
	return c, nil
}
