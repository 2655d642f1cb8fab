package debezium

import (
	"slices"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// Cell is a column of a row as pgoutput sends it, in PostgreSQL's own text.
type Cell struct {
	State CellState
	Text  []byte
}

// CellState says what a Cell holds.
type CellState uint8

const (
	// CellOmitted tells nothing of the column.
	CellOmitted CellState = iota
	CellNull
	CellWritten
	// CellCarried is an unchanged TOAST value, taken from the old row.
	CellCarried
	// CellUnchanged is an unchanged TOAST value that was not sent.
	CellUnchanged
)

// HasText reports whether the cell holds a value.
func (c Cell) HasText() bool { return c.State == CellWritten || c.State == CellCarried }

// TextImage makes an image with no JSON in between. It is absent if cells is nil.
func TextImage(names []string, cells []Cell, op Op) Image {
	if cells == nil {
		return Image{}
	}
	return Image{text: &textRow{names, cells}, ofUpdate: op == Update}
}

type textRow struct {
	names []string
	cells []Cell
}

func (r *textRow) find(c *schema.Column) Cell {
	if i := slices.Index(r.names, c.Name); i >= 0 && c.Generated == "" {
		return r.cells[i]
	}
	return Cell{}
}

// value trusts no text that the column's type could not have printed, as the type may have changed since.
func (r *textRow) value(c *schema.Column) Value {
	switch cell, t := r.find(c), &c.Type; {
	case cell.State == CellNull && !c.NotNull:
		return Value{State: Null}
	case !cell.HasText():
		return Value{}
	case t.Name == "bool":
		return map[string]Value{"t": known("true"), "f": known("false")}[string(cell.Text)]
	case t.Name == "uuid":
		return uuidValue(AppendString(nil, cell.Text))
	case t.Integer():
		if len(cell.Text) == 0 {
			return Value{}
		}
		return integerValue(cell.Text, t)
	default:
		return known(string(cell.Text))
	}
}
