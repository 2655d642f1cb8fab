package ledger

import (
	"encoding/binary"

	"github.com/quadfeed/quadfeed/internal/rule"
)

// A trace is an entry that supports no quad. It says that a row leads to its cell:
//
//	rule (8 bytes), binding, via, NUL, object binding | NUL | long object binding, key (8 bytes), traceEnd
//
// No other entry has an empty object, or ends in that byte.
const (
	traceEnd = 1
	keySize  = 8
)

// AppendTrace appends the trace of a row's key. One for a whole subject binding has no via and no object binding.
func AppendTrace(dst []byte, id rule.ID, binding string, via, objectBinding []byte, key rule.RowKey) []byte {
	dst = appendIfLong(append(AppendObject(AppendPrefix(dst, id, binding, via), objectBinding), 0), objectBinding)
	return append(binary.BigEndian.AppendUint64(dst, uint64(key)), traceEnd)
}

// IsTrace reports whether the entry holds a key, and no quad.
func (e Entry) IsTrace() bool { return e[len(e)-1] == traceEnd }

// Key returns a trace's key.
func (e Entry) Key() rule.RowKey {
	return rule.RowKey(binary.BigEndian.Uint64([]byte(e[len(e)-1-keySize:])))
}

// parseTrace takes what follows the object binding.
func parseTrace(rest string, f *Fields) (ok bool) {
	object, rest := cut(rest)
	long, rest := cut(rest)
	if long != "" {
		f.ObjectBinding = long
	}
	return object == "" && len(rest) == keySize+1
}
