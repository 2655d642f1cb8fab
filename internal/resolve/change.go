package resolve

import (
	"slices"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// change is one event seen through a routing. It works out each column once, when first asked.
type change struct {
	*routing
	event   *debezium.Event
	columns []columnChange
	scratch []byte
}

type columnChange struct {
	compared, unchanged, converted bool
	before, after                  debezium.Value
}

func (c *change) reset(f *routing, event *debezium.Event) {
	c.routing, c.event = f, event
	c.columns = slices.Grow(c.columns[:0], len(f.table.Columns))[:len(f.table.Columns)]
	clear(c.columns)
}

// trustedBefore is the before image if it holds the column's real value. Debezium invents the others.
func (c *change) trustedBefore(position int) debezium.Image {
	if c.identity[position] {
		return c.event.Before
	}
	return debezium.Image{}
}

func (c *change) mayHaveChanged(position int) bool {
	column := &c.columns[position]
	if !column.compared {
		// PostgreSQL leaves out the before image only if the identity's columns stay as they were.
		column.compared = true
		column.unchanged = c.identity[position] && !c.event.Before.Present() && c.table.Identity != schema.IdentityFull ||
			debezium.Unchanged(c.trustedBefore(position), c.event.After, c.table.Columns[position])
	}
	return !column.unchanged
}

// value returns a column of the before or the after image.
func (c *change) value(column *schema.Column, before bool) debezium.Value {
	position := c.position[column]
	known := &c.columns[position]
	if !known.converted {
		known.converted = true
		if image := c.trustedBefore(position); image.Present() {
			known.before = image.Value(column)
		}
		if c.event.After.Present() {
			known.after = c.event.After.Value(column)
		}
		if oneUnknown := (known.before.State == debezium.Unknown) != (known.after.State == debezium.Unknown); oneUnknown &&
			c.event.Op == debezium.Update && !c.mayHaveChanged(position) {
			if known.before.State == debezium.Unknown {
				known.before = known.after
			}
			known.after = known.before
		}
	}
	if before {
		return known.before
	}
	return known.after
}

// inputs appends a lookup's inputs from one image. It returns the column that the image does not settle, if there is one.
func (c *change) inputs(dst []debezium.Value, l *rule.Lookup, before bool) (values []debezium.Value, unknown *schema.Column) {
	for _, input := range l.Inputs {
		v := c.value(input.Column, before)
		if v.State == debezium.Unknown || input.Computed && (v.MaybeNull || v.Unscaled) {
			return dst, input.Column
		}
		dst = append(dst, v)
	}
	return dst, nil
}
