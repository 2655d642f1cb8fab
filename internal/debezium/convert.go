package debezium

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"math"
	"strconv"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// A value no larger than these is smaller than a TOAST pointer, so it is never stored out of line.
const inlineBits, inlineDigits = 64, 20

// wire is a value as Debezium wrote it, with all that tells how to read it.
type wire struct {
	value   token
	column  *schema.Type
	field   *field // Nil without a schema.
	options *Options
}

// convert returns the value as PostgreSQL's input text. Types that it does not
// list are lossy: an array loses its bounds, timetz its offset, varbit its
// length, and money depends on a locale.
func (w wire) convert() Value {
	if w.value.isObject() && w.column.Name != "numeric" {
		return w.structured()
	}
	switch w.column.Name {
	case "int2", "int4", "int8", "oid":
		return integerValue(w.value, w.column)
	case "bool":
		return booleanValue(w.value, "true", "false")
	case "uuid":
		return uuidValue(w.value)
	case "float4", "float8":
		return w.float()
	case "numeric":
		return w.numeric()
	case "date":
		return w.date()
	case "time":
		return w.time()
	case "timestamp":
		return w.timestamp()
	case "timestamptz":
		return w.isoTimestamp("+00")
	case "interval":
		return w.interval()
	case "bytea":
		return w.bytea()
	case "bit":
		return w.bits()
	case "name":
		// Without include.unknown.datatypes, streaming loses it and invents an empty one.
		if w.value.equals("") {
			return Value{}
		}
		return stringValue(w.value)
	}
	if sentAsText(w.column) && (w.field == nil || w.field.kind == "string") {
		return stringValue(w.value)
	}
	// include.unknown.datatypes sends the text of other types as bytes, which only a schema shows.
	if w.field != nil && w.field.kind == "bytes" && w.field.logical == "" {
		if text, ok := w.value.base64(); ok && len(text) > 0 {
			return stringValue(AppendString(nil, text))
		}
	}
	return Value{}
}

// mayFail reports whether the connector could have met a value of this column
// that it cannot convert, which it sends as it would a NULL. An unchanged TOAST
// value is one, for the types that have no placeholder.
func (w wire) mayFail() bool {
	switch w.column.Name {
	case "int2", "int4", "int8", "oid", "bool", "uuid", "float4", "float8", "date", "timestamptz":
		return false
	case "bit":
		return w.column.Modifier > inlineBits
	case "bytea":
		// The base64 modes have no TOAST placeholder.
		if w.field != nil {
			return w.field.kind != "bytes" && w.options.BinaryMode != "hex"
		}
		return w.options.BinaryMode != "bytes" && w.options.BinaryMode != "hex"
	case "time":
		return w.mayBeStructured()
	case "numeric":
		return w.mayBePrecise() || w.mayBeToastedDouble()
	case "timestamp":
		return w.mayBeNanoseconds()
	}
	return !sentAsText(w.column)
}

// sentAsText reports whether Debezium passes PostgreSQL's text through in every mode.
func sentAsText(t *schema.Type) bool {
	switch t.Name {
	case "text", "varchar", "bpchar", "citext", "json", "jsonb", "xml", "ltree", "tsvector", "inet", "cidr", "macaddr", "macaddr8",
		"int4range", "int8range", "numrange", "daterange", "tsrange", "tstzrange":
		return true
	}
	return t.Category == 'E'
}

// textValue reads a value from package capture. The checks matter when a column's type has changed since.
func textValue(value token, t *schema.Type) Value {
	switch {
	case value.isNull():
		return Value{State: Null}
	case t.Name == "bool" && !value.isString():
		return booleanValue(value, "true", "false")
	case t.Name == "uuid":
		return uuidValue(value)
	case t.Integer():
		return integerValue(bytes.Trim(value, `"`), t) // A domain's values are quoted.
	}
	return stringValue(value)
}

func stringValue(value token) Value {
	if text, ok := value.text(); ok {
		return known(text)
	}
	return Value{}
}

func integerValue(value token, t *schema.Type) Value {
	n, ok := value.integer()
	switch t.Name {
	case "int2":
		ok = ok && n == int64(int16(n))
	case "int4":
		ok = ok && n == int64(int32(n))
	case "oid":
		ok = ok && n == int64(uint32(n))
	}
	if !ok {
		return Value{}
	}
	return known(strconv.FormatInt(n, 10))
}

func booleanValue(value token, yes, no string) Value {
	switch string(value) {
	case "true":
		return known(yes)
	case "false":
		return known(no)
	}
	return Value{}
}

func uuidValue(value token) Value {
	text, ok := value.content()
	if !ok || len(text) != 36 {
		return Value{}
	}
	for i, c := range text {
		if dash := i == 8 || i == 13 || i == 18 || i == 23; dash != (c == '-') || !dash && !isDigit(c) && (c < 'a' || c > 'f') {
			return Value{}
		}
	}
	return known(string(text))
}

func (w wire) float() Value {
	if w.value.equals("NaN") || w.value.equals("Infinity") || w.value.equals("-Infinity") {
		return stringValue(w.value)
	}
	size := 64
	if w.column.Name == "float4" {
		size = 32
	}
	f, err := strconv.ParseFloat(string(w.value), size)
	if err != nil || math.IsInf(f, 0) {
		return Value{}
	}
	return known(strconv.FormatFloat(f, 'g', -1, size))
}

// bytea decodes the value in each mode that it could be in, and needs those that fit to agree.
func (w wire) bytea() Value {
	text, ok := w.value.text()
	if !ok {
		return Value{}
	}
	mode := w.options.BinaryMode
	switch {
	case w.field != nil && w.field.kind == "bytes":
		mode = "bytes"
	case w.field != nil && mode == "bytes":
		mode = "" // The schema contradicts the option.
	}
	var result Value
	for _, candidate := range [...]struct {
		possible bool
		decode   func(string) ([]byte, error)
		encode   func([]byte) string
	}{
		{mode == "bytes" || mode == "base64", base64.StdEncoding.DecodeString, base64.StdEncoding.EncodeToString},
		{mode == "base64-url-safe", base64.URLEncoding.DecodeString, base64.URLEncoding.EncodeToString},
		{mode == "hex", hex.DecodeString, hex.EncodeToString},
	} {
		if mode != "" && !candidate.possible {
			continue
		}
		decoded, err := candidate.decode(text)
		if err != nil || candidate.encode(decoded) != text {
			continue
		}
		v := known(`\x` + hex.EncodeToString(decoded))
		if result.State == Known && result != v {
			return Value{}
		}
		result = v
	}
	return result
}

// bits reads bit(n): a boolean if n is 1, and otherwise little-endian bytes.
func (w wire) bits() Value {
	n := int(w.column.Modifier)
	if n == 1 {
		return booleanValue(w.value, "1", "0")
	}
	packed, ok := w.value.base64()
	if !ok || n < 1 || len(packed) > (n+7)/8 {
		return Value{}
	}
	text := bytes.Repeat([]byte{'0'}, n)
	for i := range min(n, 8*len(packed)) {
		text[n-1-i] += packed[i/8] >> (i % 8) & 1
	}
	return known(string(text))
}

func (t token) base64() ([]byte, bool) {
	text, ok := t.content()
	decoded, err := base64.StdEncoding.Strict().AppendDecode(nil, text)
	return decoded, ok && err == nil
}
