package term

import (
	"bytes"
	"strconv"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// natural is a row of R2RML's natural mapping from SQL types to datatypes.
type natural uint8

const (
	text natural = iota
	integer
	decimal
	double
	boolean
	binary
	date
	timeOfDay
	dateTime
)

var naturals = map[string]natural{
	"int2": integer, "int4": integer, "int8": integer, "numeric": decimal,
	"float4": double, "float8": double, "bool": boolean, "bytea": binary, "date": date,
	"time": timeOfDay, "timetz": timeOfDay, "timestamp": dateTime, "timestamptz": dateTime,
}

// naturalOf maps every type that R2RML does not list to a string, as PostgreSQL prints it.
func naturalOf(t schema.Type) natural {
	if t.Category == 'E' || t.Category == 'C' {
		return text // A user's enum or row type may share a built-in type's name.
	}
	return naturals[t.Name]
}

func (n natural) datatype() string {
	return rdf.XSD + [...]string{"string", "integer", "decimal", "double", "boolean", "hexBinary", "date", "time", "dateTime"}[n]
}

// unbounded reports whether value is one that the SQL type has and its datatype lacks.
func (n natural) unbounded(value []byte) bool {
	switch n {
	case decimal:
		return string(value) == "NaN" || string(value) == "Infinity" || string(value) == "-Infinity"
	case date, dateTime:
		return string(value) == "infinity" || string(value) == "-infinity"
	}
	return false
}

// appendLexical appends the canonical form of a value of any type but text.
// It fails if the value is not what PostgreSQL prints for the type.
func (n natural) appendLexical(dst, value []byte) ([]byte, bool) {
	switch n {
	case integer:
		return append(dst, value...), isInteger(value)
	case decimal:
		return appendDecimal(dst, value)
	case double:
		return appendDouble(dst, value)
	case boolean:
		return appendBoolean(dst, value)
	case binary:
		return appendHex(dst, value)
	case timeOfDay:
		return appendTime(dst, value)
	}
	return appendDate(dst, value, n == dateTime)
}

func appendBoolean(dst, value []byte) ([]byte, bool) {
	switch string(value) {
	case "t", "true":
		return append(dst, "true"...), true
	case "f", "false":
		return append(dst, "false"...), true
	}
	return dst, false
}

func appendHex(dst, value []byte) ([]byte, bool) {
	digits, ok := bytes.CutPrefix(value, []byte(`\x`))
	start := len(dst)
	dst = append(dst, digits...)
	for i, c := range digits {
		if c >= 'a' {
			dst[start+i] = c - ('a' - 'A')
		}
	}
	return dst, ok && isHexBinary(digits)
}

func appendDecimal(dst, value []byte) ([]byte, bool) {
	c := cursor{rest: value}
	negative, whole, fraction := c.decimal()
	whole, fraction = bytes.TrimLeft(whole, "0"), bytes.TrimRight(fraction, "0")
	if negative && len(whole)+len(fraction) > 0 {
		dst = append(dst, '-')
	}
	if len(whole) == 0 {
		dst = append(dst, '0')
	}
	return appendFraction(append(dst, whole...), fraction), c.done()
}

func appendFraction(dst, digits []byte) []byte {
	if len(digits) == 0 {
		return dst
	}
	return append(append(dst, '.'), digits...)
}

// appendDouble only moves the point. PostgreSQL already prints the shortest
// digits for the value's own width, which a detour through float64 would spoil for float4.
func appendDouble(dst, value []byte) ([]byte, bool) {
	switch string(value) {
	case "NaN":
		return append(dst, "NaN"...), true
	case "Infinity":
		return append(dst, "INF"...), true
	case "-Infinity":
		return append(dst, "-INF"...), true
	}
	c := cursor{rest: value}
	negative, whole, fraction := c.decimal()
	exponent := 0
	if c.accept('e') || c.accept('E') {
		exponent = c.sign() * c.number(1, 4)
	}
	if negative {
		dst = append(dst, '-')
	}
	if whole = bytes.TrimLeft(whole, "0"); len(whole) == 0 {
		significant := bytes.TrimLeft(fraction, "0")
		if len(significant) == 0 {
			return append(dst, "0.0E0"...), c.done()
		}
		exponent -= len(fraction) - len(significant) + 1
		whole, fraction = significant[:1], significant[1:]
	}
	exponent += len(whole) - 1
	dst = append(append(append(dst, whole[0], '.'), whole[1:]...), fraction...)
	if dst = bytes.TrimRight(dst, "0"); dst[len(dst)-1] == '.' {
		dst = append(dst, '0')
	}
	return strconv.AppendInt(append(dst, 'E'), int64(exponent), 10), c.done()
}
