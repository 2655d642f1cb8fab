package pgoutput

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"github.com/jackc/pglogrepl"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// Change is an insert, an update, a delete or a truncate.
type Change struct {
	Relation *Relation
	Op       debezium.Op
	// Before and After have a cell for each of the relation's columns, or are nil.
	Before, After []debezium.Cell
	TxID          uint32
	// LSN is the change's position, not its commit's.
	LSN    replica.LSN
	TimeMS int64
}

// Relation is a table as the stream last described it.
type Relation struct {
	Name     schema.Name
	Columns  []Column
	names    []string
	encoding *replica.Encoding
}

// Column is one that the stream sends. The key is the replica identity, or the primary key if that is the whole row.
type Column struct {
	Name              string
	TypeOID           uint32
	InIdentity, InKey bool
}

func newRelation(m *pglogrepl.RelationMessage, encoding *replica.Encoding, primaryKey func(schema.Name) []string) *Relation {
	text := func(name string) string { return string(encoding.Decode([]byte(name))) }
	r := &Relation{Name: schema.Name{Schema: text(m.Namespace), Name: text(m.RelationName)}, encoding: encoding}
	key := primaryKey(r.Name)
	for _, c := range m.Columns {
		c.Name = text(c.Name)
		inIdentity := c.Flags&1 != 0
		inKey := inIdentity && (schema.Identity(m.ReplicaIdentity) != schema.IdentityFull || slices.Contains(key, c.Name))
		r.Columns, r.names = append(r.Columns, Column{c.Name, c.DataType, inIdentity, inKey}), append(r.names, c.Name)
	}
	return r
}

func (r *Relation) fits(tuple *pglogrepl.TupleData) bool {
	return tuple == nil || len(tuple.Columns) == len(r.Columns)
}

func (r *Relation) images(oldTuple, newTuple *pglogrepl.TupleData) (before, after []debezium.Cell) {
	before, after = r.image(oldTuple), r.image(newTuple)
	for i := range before {
		if !r.Columns[i].InIdentity || before[i].State == debezium.CellUnchanged {
			before[i] = debezium.Cell{} // PostgreSQL sends NULL for what it did not log.
		}
		if after != nil && after[i].State == debezium.CellUnchanged && before[i].State == debezium.CellWritten {
			after[i] = debezium.Cell{State: debezium.CellCarried, Text: before[i].Text}
		}
	}
	return before, after
}

func (r *Relation) image(tuple *pglogrepl.TupleData) []debezium.Cell {
	if tuple == nil {
		return nil
	}
	cells := make([]debezium.Cell, len(tuple.Columns))
	for i, c := range tuple.Columns {
		switch text := r.encoding.Decode(c.Data); {
		case c.DataType == pglogrepl.TupleDataTypeNull:
			cells[i].State = debezium.CellNull
		case c.DataType == pglogrepl.TupleDataTypeToast:
			cells[i].State = debezium.CellUnchanged
		case utf8.Valid(text):
			cells[i] = debezium.Cell{State: debezium.CellWritten, Text: text}
		}
	}
	return cells
}

// KeyChanged reports whether an update is known to have changed its row's key. Debezium sends that as a delete and an insert.
func (c *Change) KeyChanged() (changed bool) {
	if c.Before == nil || c.After == nil {
		return false
	}
	for i, column := range c.Relation.Columns {
		if column.InKey && (!c.Before[i].HasText() || !c.After[i].HasText()) {
			return false
		}
		changed = changed || column.InKey && !bytes.Equal(c.Before[i].Text, c.After[i].Text)
	}
	return changed
}

// AppendEvents appends the change as the events that capture's records would decode to.
func (c *Change) AppendEvents(events []debezium.Event) []debezium.Event {
	event := func(op debezium.Op, before, after []debezium.Cell) debezium.Event {
		return debezium.Event{Op: op, Table: c.Relation.Name, TxID: c.TxID, LSN: uint64(c.LSN), TimeMS: c.TimeMS,
			Before: debezium.TextImage(c.Relation.names, before, op), After: debezium.TextImage(c.Relation.names, after, op)}
	}
	if c.KeyChanged() {
		return append(events, event(debezium.Delete, c.Before, nil), event(debezium.Insert, nil, c.After))
	}
	return append(events, event(c.Op, c.Before, c.After))
}
