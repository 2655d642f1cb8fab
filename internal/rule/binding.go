package rule

import (
	"bytes"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// A binding is the text of the columns behind a term, as PostgreSQL prints
// them, joined by NUL, which no such text holds. Marks and the ledger store it.
const bindingSeparator = "\x00"

// AppendBinding appends the binding of some values. It is not ok if one is NULL.
func AppendBinding(dst []byte, types []schema.Type, values [][]byte) (binding []byte, ok bool) {
	for i, value := range values {
		if value == nil {
			return dst, false
		}
		if i > 0 {
			dst = append(dst, bindingSeparator...)
		}
		// Events do not keep a numeric's trailing zeros, and terms do not show them.
		if types[i].Name == "numeric" && bytes.IndexByte(value, '.') >= 0 {
			value = bytes.TrimSuffix(bytes.TrimRight(value, "0"), []byte("."))
		}
		dst = append(dst, value...)
	}
	return dst, true
}

// AppendRowBinding appends the term's binding in a row of its source.
func (t *Term) AppendRowBinding(dst []byte, row [][]byte) (binding []byte, ok bool) {
	var few [4][]byte
	values := few[:0]
	for _, column := range t.Columns {
		values = append(values, row[column])
	}
	return AppendBinding(dst, t.Types, values)
}

// AppendValues splits one of the term's bindings.
func (t *Term) AppendValues(dst []string, binding string) []string {
	if len(t.Columns) == 0 {
		return dst
	}
	for range len(t.Columns) - 1 {
		var value string
		value, binding, _ = strings.Cut(binding, bindingSeparator)
		dst = append(dst, value)
	}
	return append(dst, binding)
}
