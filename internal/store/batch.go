package store

import (
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// A Change says that a quad must be present in the store, or absent.
type Change struct {
	Quad    rdf.Quad
	Present bool
}

// A Batch keeps the last change to each quad. The zero value is empty.
//
// An addition and a later removal merge into the removal, not into nothing:
// before a crash, a batch that ended between them may have reached the store.
// So applying a batch sets its quads right whatever the store held.
type Batch struct {
	index   map[rdf.Quad]int
	changes []Change
	bytes   int
}

// Add replaces any earlier change to the quad.
func (b *Batch) Add(c Change) {
	if b.index == nil {
		b.index = map[rdf.Quad]int{}
	}
	if i, ok := b.index[c.Quad]; ok {
		b.changes[i] = c
		return
	}
	b.index[c.Quad] = len(b.changes)
	b.changes = append(b.changes, c)
	b.bytes += quadBytes(c.Quad)
}

// Len counts the quads.
func (b *Batch) Len() int { return len(b.changes) }

// Last returns the batch's change to a quad, if it has one.
func (b *Batch) Last(q rdf.Quad) (Change, bool) {
	i, ok := b.index[q]
	if !ok {
		return Change{}, false
	}
	return b.changes[i], true
}

// Ordered returns the changes with every removal first. To a store that keeps
// values, "1.0" and "1.00" are one term, so the other order would lose it.
func (b *Batch) Ordered() []Change {
	ordered := make([]Change, 0, len(b.changes))
	for _, present := range []bool{false, true} {
		for _, c := range b.changes {
			if c.Present == present {
				ordered = append(ordered, c)
			}
		}
	}
	return ordered
}

// quadBytes is about the size of a quad in a request.
func quadBytes(q rdf.Quad) int {
	return len(q.Subject.Value) + len(q.Predicate.Value) + len(q.Object.Value) + len(q.Object.Datatype) + len(q.Graph.Value) + 16
}
