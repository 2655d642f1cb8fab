package rule

import (
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
)

// Lookup leads from row images to the bindings that they may affect: the subject's
// columns, any keys of the via, then any object columns. Rules whose walks and subjects are the same share one.
type Lookup struct {
	// Inputs starts with the walk's.
	Inputs []Input
	*Walk
	// Held has for each of those columns the input that is its value, or FromWalk.
	Held    []int
	Subject *Term
	// ViaTypes has the types of the keys that the lookup gives, which may be only the first of the via.
	ViaTypes []schema.Type
	// ObjectTypes is set if the lookup gives narrow marks.
	ObjectTypes []schema.Type
	// Key is set, to the name of a Key, if the lookup gives only the row's key. Subject then has that key's types.
	Key string
}

// FromWalk stands for the next column of the walk's result.
const FromWalk = -1

// Walk is the query of a lookup. Lookups that differ only in what their images hold share one.
type Walk struct {
	// SQL takes a text array for each of the first Arrays inputs. A result row holds the image's
	// number, counted from 1, and all of the subject's columns, then those others that the image lacks.
	SQL    string
	Arrays int
	// Direct says that the query need not run, as the image holds all.
	Direct bool
	// Indexed says that every join of the query has an index.
	Indexed bool
}

// Input is a column that a lookup takes from the image.
type Input struct {
	Column *schema.Column
	// Computed says that an expression takes the value, so that one which is
	// merely equal to the stored value, or may stand for NULL, is not enough.
	Computed bool
}

type lookupKey struct {
	table         *schema.Relation
	walk          *Walk
	subject, held string
}

type walkKey struct {
	sql    string
	direct bool
}

func (c *compiler) lookup(r *Rule, w *walk, subject, via, object []*sqlview.Expr) *Lookup {
	l := &Lookup{Subject: r.Group.Subject, ViaTypes: r.Via.Types[:len(via)]}
	if object != nil {
		l.ObjectTypes = r.Object.Types
	}
	return c.share(l, w, slices.Concat(subject, via, object))
}

// share completes a lookup for a walk and its outputs, or returns one that is the same.
func (c *compiler) share(l *Lookup, w *walk, outputs []*sqlview.Expr) *Lookup {
	types, subject := slices.Concat(l.Subject.Types, l.ViaTypes, l.ObjectTypes), outputs[:len(l.Subject.Types)]
	if len(outputs) > len(subject) { // The full form and the triggers take a wide lookup's subjects to be just the relevant ones.
		w = w.shortened(outputs)
	}
	direct := len(w.joins) == 0
	for i, e := range subject {
		direct = direct && w.holds(e, types[i])
	}
	var selected []*sqlview.Expr
	var selectedTypes []schema.Type
	for i, e := range outputs {
		if i < len(subject) || !w.holds(e, types[i]) {
			selected, selectedTypes, direct = append(selected, e), append(selectedTypes, types[i]), direct && i < len(subject)
		}
	}
	key := walkKey{direct: direct}
	key.sql, l.Inputs = w.query(selected, selectedTypes)
	if c.walks[key] == nil {
		c.walks[key] = &Walk{SQL: key.sql, Arrays: len(l.Inputs), Direct: direct}
	}
	l.Walk = c.walks[key]

	var held []string
	for i, e := range outputs {
		position := FromWalk
		if direct || i >= len(subject) && w.holds(e, types[i]) {
			if position = slices.IndexFunc(l.Inputs, func(input Input) bool { return input.Column == e.Column }); position < 0 {
				position, l.Inputs = len(l.Inputs), append(l.Inputs, Input{Column: e.Column})
			}
			held = append(held, e.Column.Name)
		}
		l.Held = append(l.Held, position)
	}
	same := lookupKey{w.table(w.occurrences[0]), l.Walk, l.Subject.key, fmt.Sprintf("%d %d %q", len(l.ViaTypes), l.Held, held)}
	if c.lookups[same] == nil {
		c.lookups[same] = l
	}
	return c.lookups[same]
}
