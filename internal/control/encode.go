package control

import (
	"encoding/json"
	"fmt"

	"github.com/quadfeed/quadfeed/internal/ledger"
)

// Format is the version of the control and inbox topics' records: the first byte of every value, before its JSON.
const Format = 1

// Encode returns the record for a State or a Message.
func Encode(value any) []byte {
	text, _ := json.Marshal(value) // Every field can be marshalled.
	return append([]byte{Format}, text...)
}

// Decode reads a record that was kept in the named place.
func Decode(place string, value []byte, into any) error {
	if len(value) < 2 || value[1] != '{' {
		return fmt.Errorf("%s holds a record that quadfeed did not write", place)
	}
	if value[0] > Format {
		return &ledger.FormatError{What: place, Found: int(value[0]), Know: Format}
	}
	return json.Unmarshal(value[1:], into)
}
