package store

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// maxPatterns bounds the query of Leftover.
const maxPatterns = 200

// Leftover looks for a quad that an earlier load may have left in a store, and returns at least its subject: one whose graph and predicate, or graph and
// class, occur in the published graph. It only reads, at the endpoint that GuessQuery gives, and warns if it cannot.
func (w *Writer) Leftover(ctx context.Context, published func(yield func(subject string, nquads []byte) error) error) (found *rdf.Quad, err error) {
	cannot := func(err error) (*rdf.Quad, error) {
		if ctx.Err() == nil {
			w.log.Warn("cannot tell whether the store is empty. If it holds an earlier load, stale quads will stay: give --sparql-query", "error", err)
		}
		return nil, ctx.Err()
	}
	query, err := w.settings.endpoint(w.settings.GuessQuery())
	if err != nil {
		return cannot(errors.New("its query endpoint is not known"))
	}
	find := func(patterns ...string) error {
		for retry := (Backoff{}); ; {
			request, cancel := context.WithTimeout(ctx, w.settings.RequestTimeout)
			err := query.selectQuads(request, "SELECT * WHERE { { "+strings.Join(patterns, " } UNION { ")+" } } LIMIT 1", func(q rdf.Quad) error {
				found = &q
				return nil
			})
			if cancel(); err == nil {
				return nil
			}
			if _, passing := diagnose(err); !passing || retry.attempts >= 2 && w.isUp(ctx) {
				return err
			}
			if err := w.wait(ctx, &retry, err); err != nil {
				return err
			}
		}
	}
	if err := find("?s ?p ?o", "GRAPH ?g { ?s ?p ?o }"); err != nil {
		return cannot(err)
	} else if found == nil {
		return nil, nil
	}
	patterns := map[string]bool{}
	err = published(func(_ string, nquads []byte) error {
		quads, err := changeset.ParseQuads(string(nquads))
		for _, q := range quads {
			if q = w.terms.Rewrite(q); len(patterns) == maxPatterns {
				break
			}
			object := "?o"
			if q.Predicate.Value == rdf.Type && q.Object.Kind == rdf.IRI {
				object = q.Object.String()
			}
			patterns[query.inGraph(q.Graph, fmt.Sprint("?s ", q.Predicate, " ", object))] = true
		}
		return err
	})
	if found = nil; err != nil || len(patterns) == 0 {
		return nil, err
	}
	if err := find(slices.Sorted(maps.Keys(patterns))...); err != nil {
		return cannot(err)
	}
	return found, nil
}
