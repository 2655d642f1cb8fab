package rule

import (
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// RowKey stands for a row of a table: it is a hash of values that the row's before image will hold. Marks and the
// ledger store it. Rows that share one only cause needless marks. None of its bytes is 0, and the zero RowKey is none.
type RowKey uint64

// KeyOf returns the key of a row, from the name of a Key and the binding of its columns.
func KeyOf(name string, binding []byte) RowKey {
	var key [8]byte
	binary.BigEndian.PutUint64(key[:], xxh3.HashSeed(binding, xxh3.HashString(name)))
	for i := range key {
		key[i] = max(key[i], 1)
	}
	return RowKey(binary.BigEndian.Uint64(key[:]))
}

// Key is the columns by which the ledger knows a table's rows.
type Key struct {
	// Name keeps the keys of different tables apart.
	Name    string
	Columns []*schema.Column
	Types   []schema.Type
}

func newKey(table *schema.Relation, names []string) *Key {
	k := &Key{Name: table.Name.SQL()}
	for _, name := range names {
		c := table.Column(name)
		if c == nil || c.Generation != 0 || c.Generated != "" || c.Opaque || c.Forbidden || !logged(table, name) {
			return nil
		}
		k.Name += fmt.Sprintf(" %q %s %s", name, c.Type.BareSQL, c.Type.Version)
		k.Columns, k.Types = append(k.Columns, c), append(k.Types, c.Type)
	}
	if len(names) == 0 {
		return nil
	}
	return k
}

// logged reports whether every before image of the table holds a column.
func logged(table *schema.Relation, column string) bool {
	return !slices.ContainsFunc(table.Stores(), func(store *schema.Relation) bool {
		c := store.Column(column)
		return store.MakesEvents() && (c == nil || !c.InIdentity)
	})
}

// ownKey returns the table's primary key or replica identity, or nil. Partitions may have one where their table has none.
func ownKey(table *schema.Relation) *Key {
	for _, store := range append([]*schema.Relation{table}, table.Stores()...) {
		if k := newKey(table, store.PrimaryKey()); k != nil {
			return k
		}
		if store.Identity == schema.IdentityIndex {
			identity := slices.DeleteFunc(slices.Clone(store.Columns), func(c *schema.Column) bool { return !c.InIdentity })
			if k := newKey(table, columnNames(identity)); k != nil {
				return k
			}
		}
	}
	return nil
}

// keyFor returns the key for a walk's first occurrence, or nil. A table with no key of its own,
// whose old rows are logged whole, is known by the columns on which it joins. A row that joins has no NULL in them.
func keyFor(w *walk) *Key {
	start := w.occurrences[0]
	if k := ownKey(w.table(start)); k != nil {
		return k
	}
	var joined []*sqlview.Expr
	for _, edge := range slices.Concat(w.joins...) {
		for _, e := range []*sqlview.Expr{edge.From, edge.To} {
			if edge.Match == sqlview.Equal && e.Occurrence == start {
				joined = append(joined, e)
			}
		}
	}
	return newKey(w.table(start), plainColumns(joined))
}

func (k *Key) exprs(occurrence int) (exprs []*sqlview.Expr) {
	for _, c := range k.Columns {
		exprs = append(exprs, sqlview.ColumnExpr(occurrence, c))
	}
	return exprs
}

// keyLookup leads from a before image to its key, in the text that PostgreSQL prints.
func (c *compiler) keyLookup(k *Key, branch *sqlview.Branch, occurrence int) *Lookup {
	term := &Term{Types: k.Types, Columns: make([]int, len(k.Types)), key: k.Name}
	return c.share(&Lookup{Subject: term, Key: k.Name}, &walk{branch: branch, occurrences: []int{occurrence}}, k.exprs(occurrence))
}

// fromKey returns the walk with a step before it, from an image's key to the row as it is now, or nil.
// It serves an after image that lacks a value, as it lacks a TOASTed one that stayed. If the row has
// changed again, that has an event of its own.
func (w *walk) fromKey(k *Key) *walk {
	start, branch := w.occurrences[0], *w.branch
	image := len(branch.Occurrences)
	branch.Occurrences = append(slices.Clone(branch.Occurrences), branch.Occurrences[start])
	var join []sqlview.Edge
	for _, c := range k.Columns {
		if !c.NotNull || !c.Type.Comparable() || c.Type.Category == 'E' {
			return nil
		}
		join = append(join, sqlview.Edge{From: sqlview.ColumnExpr(image, c), To: sqlview.ColumnExpr(start, c)})
	}
	return &walk{&branch, slices.Insert(slices.Clone(w.occurrences), 0, image), slices.Insert(slices.Clone(w.joins), 0, join)}
}
