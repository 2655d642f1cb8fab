package store

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/url"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// row is a solution of a query that binds some of ?s, ?p, ?o and ?g. ?subject and ?object stand for ?s and ?o.
type row struct{ S, P, O, G, Subject, Object resultTerm }

func (r row) quad() rdf.Quad {
	return rdf.Quad{Subject: cmp.Or(r.S, r.Subject).term(), Predicate: r.P.term(), Object: cmp.Or(r.O, r.Object).term(), Graph: r.G.term()}
}

// selectQuads streams the answer to one query, which a store takes from one state.
func (e *endpoint) selectQuads(ctx context.Context, query string, each func(rdf.Quad) error) error {
	form := url.Values{"query": {query}}
	body, err := e.post(ctx, "application/x-www-form-urlencoded"+inUTF8, "application/sparql-results+json", []byte(form.Encode()))
	if err != nil {
		return err
	}
	defer func() { _ = body.Close() }()
	results := json.NewDecoder(body)
	if err := enter(results, "results", "bindings"); err != nil {
		return fmt.Errorf("%w: %w", errNoResults, err)
	}
	for results.More() {
		var r row
		if err := results.Decode(&r); err != nil {
			return err
		}
		if err := each(r.quad()); err != nil {
			return err
		}
	}
	if _, err := results.Token(); err != nil {
		return fmt.Errorf("the answer is cut short: %w", err)
	}
	_, _ = io.Copy(io.Discard, body) // so that the connection is used again
	return nil
}

var errNoResults = errors.New("the answer is no SPARQL results in JSON")

// enter reads up to the first element of the array at a path of keys.
func enter(d *json.Decoder, path ...string) error {
	if _, err := d.Token(); err != nil || len(path) == 0 {
		return err
	}
	for d.More() {
		key, err := d.Token()
		if err != nil {
			return err
		}
		if key == path[0] {
			return enter(d, path[1:]...)
		}
		if err := d.Decode(new(json.RawMessage)); err != nil {
			return err
		}
	}
	return fmt.Errorf("it has no %q", path[0])
}

type resultTerm struct {
	Type, Value, Datatype string
	Language              string `json:"xml:lang"`
}

func (r resultTerm) term() rdf.Term {
	switch {
	case r.Type == "":
		return rdf.Term{}
	case r.Type == "uri":
		return rdf.Term{Kind: rdf.IRI, Value: r.Value}
	case r.Type == "bnode":
		return rdf.Term{Kind: rdf.Blank, Value: r.Value}
	case r.Language != "":
		return rdf.Term{Kind: rdf.Literal, Value: r.Value, Language: r.Language}
	}
	return rdf.Typed(r.Value, r.Datatype)
}
