package control

import (
	"encoding/json"
	"fmt"

	"github.com/quadfeed/quadfeed/internal/ledger"
)

// The first byte of every value, before its JSON, is its format. Only a state with a pin has the second,
// so that workers which know nothing of pins stop once cuts are on, and not before.
const plainFormat, pinnedFormat = 1, 2

// Encode returns the record for a State or a Message.
func Encode(value any) []byte {
	text, _ := json.Marshal(value) // Every field can be marshalled.
	if s, ok := value.(*State); ok && s.Pin != nil {
		return append([]byte{pinnedFormat}, text...)
	}
	return append([]byte{plainFormat}, text...)
}

// Decode reads a record that was kept in the named place.
func Decode(place string, value []byte, into any) error {
	if len(value) < 2 || value[1] != '{' {
		return fmt.Errorf("%s holds a record that quadfeed did not write", place)
	}
	if value[0] > pinnedFormat {
		return &ledger.FormatError{What: place, Found: int(value[0]), Know: pinnedFormat}
	}
	return json.Unmarshal(value[1:], into)
}
