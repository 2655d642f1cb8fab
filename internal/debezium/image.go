package debezium

import (
	"fmt"
	"strings"
	"unicode/utf16"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// State says how much an image tells of a value.
type State uint8

// The states of a value.
const (
	Unknown State = iota
	Null
	Known
)

func (s State) String() string {
	return [...]string{"unknown", "null", "known"}[s]
}

// Value is one column of an image.
type Value struct {
	// Text casts back to exactly the stored value, if State is Known.
	// For a verbatim type it is also what PostgreSQL prints.
	Text  string
	State State
	// MaybeNull says that the value may be the column's default, put in for a NULL.
	MaybeNull bool
	// Unscaled says that the value is a numeric with no declared scale, which may have lost
	// trailing zeros. It serves in a comparison or as a binding, but an expression could print it.
	Unscaled bool
}

func known(text string) Value { return Value{Text: text, State: Known} }

// Image is a row before or after a change. The zero Image is absent.
type Image struct {
	cells      []cell
	decoder    *Decoder
	layout     layout
	textValues bool
	ofUpdate   bool
	// text, if set, stands in for the cells.
	text *textRow
}

type cell struct {
	name  []byte
	value token
}

// Present reports whether the event holds this image.
func (i Image) Present() bool { return i.cells != nil || i.text != nil }

// Value converts a column's value. It cannot tell the values that Debezium
// invents for the columns of a before image that are not in the replica identity.
func (i Image) Value(c *schema.Column) Value {
	if i.text != nil {
		return i.text.value(c)
	}
	found := i.find(c)
	if found == nil || i.isPlaceholder(found.value) {
		return Value{}
	}
	if found.value.isNull() && c.NotNull {
		return Value{}
	}
	if i.textValues {
		return textValue(found.value, &c.Type)
	}
	w := wire{value: found.value, column: &c.Type, field: i.layout[string(found.name)], options: &i.decoder.options}
	if w.value.isNull() {
		if w.mayFail() {
			return Value{}
		}
		return Value{State: Null}
	}
	v := w.convert()
	if v.State == Unknown {
		return Value{}
	}
	// Converters write a column's default both for a NULL and for a failed conversion.
	if w.field == nil && c.HasDefault || w.field != nil && w.field.mayBePreset(w.value) {
		if w.mayFail() {
			return Value{}
		}
		v.MaybeNull = !c.NotNull
	}
	return v
}

// Unchanged reports whether the images of an update prove that it left the column alone.
func Unchanged(before, after Image, c *schema.Column) bool {
	if after.text != nil {
		if after.text.find(c).State == CellUnchanged {
			return after.ofUpdate
		}
	} else if found := after.find(c); found != nil && after.isPlaceholder(found.value) {
		// From Debezium, this may also be text that somebody has just stored. Capture never sends that.
		return after.ofUpdate && after.textValues
	}
	old := before.Value(c)
	return old.State != Unknown && !old.MaybeNull && !old.Unscaled && old == after.Value(c)
}

func (i Image) isPlaceholder(value token) bool {
	if i.textValues {
		return value.equals(DefaultPlaceholder)
	}
	return i.decoder.placeholder.matches(value)
}

func (i Image) find(c *schema.Column) *cell {
	if c.Generated != "" || c.Opaque && !i.textValues {
		return nil // PostgreSQL does not send it, so any value is invented.
	}
	if found := i.named(c.Name); found != nil || i.textValues || !i.Present() {
		return found
	}
	// field.name.adjustment.mode leaves no name that Avro forbids.
	for _, other := range i.cells {
		if name := string(other.name); avroName(name) != name {
			return nil
		}
	}
	if found := i.named(avroUnicodeName(c.Name)); found != nil {
		return found
	}
	return i.named(avroName(c.Name))
}

func (i Image) named(name string) *cell {
	for n := range i.cells {
		if string(i.cells[n].name) == name {
			return &i.cells[n]
		}
	}
	return nil
}

func isLetter(unit uint16) bool { return 'a' <= unit && unit <= 'z' || 'A' <= unit && unit <= 'Z' }

// avroName adjusts a name as the mode avro does, one Java char at a time.
func avroName(name string) string {
	var b strings.Builder
	for n, unit := range utf16.Encode([]rune(name)) {
		digit := '0' <= unit && unit <= '9'
		if !isLetter(unit) && (!digit || n == 0) {
			b.WriteByte('_')
		}
		if isLetter(unit) || digit {
			b.WriteByte(byte(unit))
		}
	}
	return b.String()
}

// avroUnicodeName adjusts a name as the mode avro_unicode does.
func avroUnicodeName(name string) string {
	var b strings.Builder
	for n, unit := range utf16.Encode([]rune(name)) {
		if isLetter(unit) || n > 0 && '0' <= unit && unit <= '9' {
			b.WriteByte(byte(unit))
		} else {
			fmt.Fprintf(&b, "_u%04x", unit)
		}
	}
	return b.String()
}
