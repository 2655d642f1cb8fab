package sink

import (
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// A change says that a quad must be present in the store, or absent.
type change struct {
	quad    rdf.Quad
	present bool
}

// A batch keeps the last change to each quad.
//
// An addition and a later removal merge into the removal, not into nothing:
// before a crash, a batch that ended between them may have reached the store.
// So applying a batch sets its quads right whatever the store held.
type batch struct {
	index   map[rdf.Quad]int
	changes []change
	bytes   int
}

func newBatch() *batch { return &batch{index: map[rdf.Quad]int{}} }

func (b *batch) add(c change) {
	if i, ok := b.index[c.quad]; ok {
		b.changes[i] = c
		return
	}
	b.index[c.quad] = len(b.changes)
	b.changes = append(b.changes, c)
	b.bytes += quadBytes(c.quad)
}

// eachChange calls f for a record's changes, in order and in the store's terms.
func eachChange(r follow.Record, terms Terms, f func(change)) error {
	removed, added, err := r.Quads()
	if err != nil {
		return follow.Unreadable(r.Partition, r.Offset, err)
	}
	for _, q := range removed {
		f(change{terms.Rewrite(q), false})
	}
	for _, q := range added {
		f(change{terms.Rewrite(q), true})
	}
	return nil
}

// ordered returns the changes with every removal first. To a store that keeps
// values, "1.0" and "1.00" are one term, so the other order would lose it.
func (b *batch) ordered() []change {
	ordered := make([]change, 0, len(b.changes))
	for _, present := range []bool{false, true} {
		for _, c := range b.changes {
			if c.present == present {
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
