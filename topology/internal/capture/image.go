package capture

import (
	"unicode/utf8"

	"github.com/jackc/pglogrepl"
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/quadfeed/quadfeed/internal/debezium"
)

// image has a cell for each of a relation's columns, or is nil.
type image []cell

type cell struct {
	state cellState
	text  []byte
}

type cellState uint8

const (
	// omitted leaves the column out, so a reader learns nothing of it.
	omitted cellState = iota
	null
	written
	// carried is an unchanged TOAST value, taken from the old row.
	carried
	// unchanged is an unchanged TOAST value, sent as the placeholder.
	unchanged
)

func (r *relation) fits(tuple *pglogrepl.TupleData) bool {
	return tuple == nil || len(tuple.Columns) == len(r.columns)
}

func (r *relation) images(oldTuple, newTuple *pglogrepl.TupleData) (before, after image) {
	before, after = newImage(oldTuple), newImage(newTuple)
	for i := range before {
		if !r.columns[i].inIdentity || before[i].state == unchanged {
			before[i] = cell{} // PostgreSQL sends NULL for what it did not log.
		}
		if after != nil && after[i].state == unchanged && before[i].state == written {
			after[i] = cell{carried, before[i].text}
		}
	}
	return before, after
}

func newImage(tuple *pglogrepl.TupleData) image {
	if tuple == nil {
		return nil
	}
	cells := make(image, len(tuple.Columns))
	for i, c := range tuple.Columns {
		switch {
		case c.DataType == pglogrepl.TupleDataTypeNull:
			cells[i].state = null
		case c.DataType == pglogrepl.TupleDataTypeToast:
			cells[i].state = unchanged
		// Text that spells the placeholder is left out, or it would pass for an unchanged value.
		case utf8.Valid(c.Data) && string(c.Data) != debezium.DefaultPlaceholder:
			cells[i] = cell{written, c.Data}
		}
	}
	return cells
}

func (im image) size() (n int) {
	for _, c := range im {
		n += len(c.text)
	}
	return n
}

// shed gives up the largest values until that saves excess bytes. It reports false once none are left.
func shed(before, after image, excess int) bool {
	for excess > 0 {
		var largest *cell
		for _, im := range [...]image{after, before} {
			for i := range im {
				if c := &im[i]; c.state != omitted && (largest == nil || len(c.text) > len(largest.text)) {
					largest = c
				}
			}
		}
		if largest == nil {
			return false
		}
		excess -= max(len(largest.text), 1)
		if largest.state == carried {
			*largest = cell{state: unchanged}
		} else {
			*largest = cell{}
		}
	}
	return true
}

// key returns an image's record key, or nil if the table has none or the image lacks part of it.
func (r *relation) key(im image) []byte {
	var key []byte
	separator := byte('{')
	for i, c := range im {
		if !r.columns[i].inKey {
			continue
		}
		if c.state != written && c.state != carried {
			return nil
		}
		key, separator = r.columns[i].append(append(key, separator), c), ','
	}
	if key == nil {
		return nil
	}
	return append(key, '}')
}

func (r *relation) appendImage(b []byte, im image) []byte {
	if im == nil {
		return append(b, "null"...)
	}
	b = append(b, '{')
	start := len(b)
	for i, c := range im {
		if c.state == omitted {
			continue
		}
		if len(b) > start {
			b = append(b, ',')
		}
		b = r.columns[i].append(b, c)
	}
	return append(b, '}')
}

// append writes a member. Integers and booleans are JSON's own, and all else is PostgreSQL's text.
func (col *column) append(b []byte, c cell) []byte {
	b = append(b, col.label...)
	switch {
	case c.state == null:
		return append(b, "null"...)
	case c.state == unchanged:
		return append(b, `"`+debezium.DefaultPlaceholder+`"`...)
	case col.typeOID == pgtype.Int2OID || col.typeOID == pgtype.Int4OID || col.typeOID == pgtype.Int8OID:
		return append(b, c.text...)
	case col.typeOID == pgtype.BoolOID && string(c.text) == "t":
		return append(b, "true"...)
	case col.typeOID == pgtype.BoolOID:
		return append(b, "false"...)
	}
	return debezium.AppendString(b, c.text)
}
