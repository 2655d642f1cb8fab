package jsonld

import (
	"errors"
	"strings"

	"github.com/piprate/json-gold/ld"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

// The limits on contexts.
const (
	// MaxContextBytes is the length of the keys and strings of one @context.
	MaxContextBytes = 256 << 10
	// MaxDefinitions is the number of terms in force, summed over all places where a context applies.
	MaxDefinitions = 1_000_000
)

// context is the one in force.
type context struct {
	*ld.Context
	// base is kept here since json-gold resolves with net/url, which changes IRIs.
	base string
	// outer is what nested nodes return to, if this context is a type's.
	outer *context
}

// noFetch stands in for json-gold's HTTP client, and remembers that it was asked.
type noFetch struct{ asked bool }

func (f *noFetch) LoadDocument(string) (*ld.RemoteDocument, error) {
	f.asked = true
	return nil, errors.New("not fetched")
}

// with returns the context that a local one makes of c.
func (p *parser) with(c context, local any, at lex.Position) (next context) {
	size := weight(local)
	p.definitions += len(c.TermDefinitions) + size/16 + 1
	switch {
	case size > MaxContextBytes:
		p.Fail(at, "the @context is larger than the limit of %d KiB", MaxContextBytes>>10)
	case p.definitions > MaxDefinitions:
		p.Fail(at, "the contexts, counted wherever they apply, pass the limit of %d terms", MaxDefinitions)
	}
	if p.Err != nil {
		return c
	}
	defer func() {
		if recover() != nil { // json-gold asserts the types of some entries without a check.
			p.Fail(at, "the @context is invalid: an entry has a value of the wrong type")
			next = c
		}
	}()
	next = c
	for _, part := range ld.Arrayify(local) {
		entries, _ := part.(map[string]any)
		if base, set := entries["@base"]; set {
			text, _ := base.(string)
			if next.base = turtle.Absolute(next.base, text); base == nil {
				next.base = ""
			}
			if p.Base == "" {
				p.Base = next.base
			}
		}
		if _, set := entries["@propagate"]; set {
			p.Fail(at, "@propagate is not supported: save the document with one plain @context")
			return c
		}
		parsed, err := next.Parse([]any{part})
		if p.loader.asked {
			p.Fail(at, "the @context names another document, which is never fetched: write the context itself here")
			return c
		} else if err != nil {
			p.Fail(at, "the @context is invalid: %.200s", err.Error())
			return c
		}
		next.Context = parsed
		p.definitions += len(parsed.TermDefinitions)
		if p.definitions > MaxDefinitions {
			return p.with(c, nil, at)
		}
		for name := range entries {
			if d := parsed.TermDefinitions[name]; d != nil && d.Prefix != nil && *d.Prefix && p.Prefixes[name] == "" {
				p.Prefixes[name] = d.ID
			}
		}
	}
	return next
}

func weight(local any) (bytes int) {
	switch v := local.(type) {
	case string:
		return len(v) + 1
	case []any:
		for _, item := range v {
			bytes += weight(item)
		}
	case map[string]any:
		for key, item := range v {
			bytes += len(key) + weight(item)
		}
	}
	return bytes + 1
}

// scoped applies the context that a term brings, if any.
func (p *parser) scoped(c, definer context, term string, at lex.Position) (context, bool) {
	if d := definer.GetTermDefinition(term); d != nil && d.HasContext {
		return p.with(c, d.Context, at), true
	}
	return c, false
}

// expand returns the keyword or IRI that a key stands for, "" if it is to be ignored, or else the key.
func (c context) expand(key string) string {
	iri, _ := c.ExpandIri(key, false, true, nil, nil) // Only the definition of a term can fail.
	return iri
}

// resource returns the node that a string names. With vocab, it may be a term.
func (p *parser) resource(c context, text string, vocab bool, at lex.Position) turtle.Node {
	iri, _ := c.ExpandIri(text, false, vocab, nil, nil)
	if label, ok := strings.CutPrefix(iri, "_:"); ok {
		return p.Labelled(label, at)
	}
	if iri == text {
		text = "<" + text + ">"
	}
	return p.IRI(turtle.Absolute(c.base, iri), text, at)
}

func isAbsolute(iri string) bool { return rdf.SchemeLength(iri) > 0 }
