package capture

import (
	"github.com/jackc/pgx/v5/pgtype"

	"github.com/quadfeed/quadfeed/internal/debezium"
)

// image has a cell for each of a relation's columns, or is nil.
type image []debezium.Cell

// newImage leaves out text that spells the placeholder, which would pass for an unchanged value.
func newImage(cells []debezium.Cell) image {
	for i, c := range cells {
		if string(c.Text) == debezium.DefaultPlaceholder {
			cells[i] = debezium.Cell{}
		}
	}
	return cells
}

func (im image) size() (n int) {
	for _, c := range im {
		n += len(c.Text)
	}
	return n
}

// shed gives up the largest values until that saves excess bytes. It reports false once none are left.
func shed(before, after image, excess int) bool {
	for excess > 0 {
		var largest *debezium.Cell
		for _, im := range [...]image{after, before} {
			for i := range im {
				if c := &im[i]; c.State != debezium.CellOmitted && (largest == nil || len(c.Text) > len(largest.Text)) {
					largest = c
				}
			}
		}
		if largest == nil {
			return false
		}
		excess -= max(len(largest.Text), 1)
		if largest.State == debezium.CellCarried {
			*largest = debezium.Cell{State: debezium.CellUnchanged}
		} else {
			*largest = debezium.Cell{}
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
		if !c.HasText() {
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
		if c.State == debezium.CellOmitted {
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
func (col *column) append(b []byte, c debezium.Cell) []byte {
	b = append(b, col.label...)
	switch {
	case c.State == debezium.CellNull:
		return append(b, "null"...)
	case c.State == debezium.CellUnchanged:
		return append(b, `"`+debezium.DefaultPlaceholder+`"`...)
	case col.typeOID == pgtype.Int2OID || col.typeOID == pgtype.Int4OID || col.typeOID == pgtype.Int8OID:
		return append(b, c.Text...)
	case col.typeOID == pgtype.BoolOID && string(c.Text) == "t":
		return append(b, "true"...)
	case col.typeOID == pgtype.BoolOID:
		return append(b, "false"...)
	}
	return debezium.AppendString(b, c.Text)
}
