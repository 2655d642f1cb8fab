package store

import (
	"fmt"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// Terms say how the view's quads are rewritten for a store.
type Terms struct {
	// Graph, if set, takes the quads of the default graph.
	Graph string
	// SkolemBase, if set, turns a blank node into this IRI plus its label.
	// For SPARQL, which cannot do without, changeset.DefaultSkolemBase stands in.
	SkolemBase string
}

// Check says what is wrong with the IRIs, if anything.
func (t Terms) Check() error {
	for _, iri := range []string{t.Graph, t.SkolemBase} {
		if iri == "" {
			continue
		}
		if err := rdf.CheckIRI([]byte(iri)); err != nil {
			return fmt.Errorf("%q: %w", iri, err)
		}
	}
	return nil
}

// Rewrite returns a quad of the view as the store holds it.
func (t Terms) Rewrite(q rdf.Quad) rdf.Quad {
	if t.Graph != "" && q.Graph.Kind == 0 {
		q.Graph = rdf.Term{Kind: rdf.IRI, Value: t.Graph}
	}
	if t.SkolemBase != "" {
		q = changeset.Skolemize(q, t.SkolemBase)
	}
	return q
}

// EachChange calls f for a changeset's changes, in order and in the store's terms.
func (t Terms) EachChange(c changeset.Changeset, f func(Change)) error {
	removed, added, err := c.Quads()
	for _, q := range removed {
		f(Change{t.Rewrite(q), false})
	}
	for _, q := range added {
		f(Change{t.Rewrite(q), true})
	}
	return err
}

func iri(value string) rdf.Term { return rdf.Term{Kind: rdf.IRI, Value: value} }
