package store

import (
	"context"
	"fmt"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// The bookmark has a graph of its own, so it outlasts the emptying of the view's. It therefore names a witness: the
// subject, predicate and graph of a quad that the store must have. It is kept until a request removes such a quad.

// witnessOf returns the quad as a witness, or nothing if a query cannot name it.
func witnessOf(q rdf.Quad) rdf.Quad {
	if q.Object = stateGraph; q.Subject.Kind != rdf.IRI || q.Graph.Kind == rdf.Blank || anyDotSegment(q) {
		return rdf.Quad{}
	}
	return q
}

// witness is the one that was last read, or nothing.
func (b *bookmark) witness() rdf.Quad {
	quads, err := changeset.ParseQuads(b.only("witness"))
	if err != nil || len(quads) != 1 {
		return rdf.Quad{}
	}
	return witnessOf(quads[0])
}

// witnessAfter returns the witness that holds once the changes, whose removals go first, are made.
func witnessAfter(witness rdf.Quad, changes []Change) rdf.Quad {
	for _, c := range changes {
		if q := c.Quad; !c.Present && q.Subject == witness.Subject && q.Predicate == witness.Predicate && q.Graph == witness.Graph {
			witness = rdf.Quad{}
		}
	}
	for _, c := range changes {
		if c.Present && witness == (rdf.Quad{}) {
			witness = witnessOf(c.Quad)
		}
	}
	return witness
}

// checkWitness returns damaged if the witness is gone.
func (f *follower) checkWitness(ctx context.Context) error {
	w := f.bookmark.witness()
	if w == (rdf.Quad{}) {
		return nil
	}
	rows, err := f.selectAll(ctx, "SELECT ?o WHERE { "+f.query.inGraph(w.Graph, fmt.Sprint(w.Subject, " ", w.Predicate, " ?o"))+" } LIMIT 1")
	if err != nil {
		return err
	}
	// If mending did not bring it back, the store hides it from queries, and mending again would never end.
	wasMissing := f.witnessMissing
	if f.witnessMissing = len(rows) == 0; f.witnessMissing && !wasMissing {
		return damaged("it lacks a quad that it accepted, as when a graph has been emptied")
	}
	return nil
}
