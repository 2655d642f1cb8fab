package turtle

import (
	"fmt"
	"strconv"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
)

// Builder makes a Document for the parser of another syntax, within Turtle's limits.
// It keeps the first error, and adds nothing after that.
type Builder struct {
	Document
	// Err is nil or a *lex.Error.
	Err error

	labels           map[string]rdf.Term
	blanks, iriBytes int
}

// NewBuilder returns a Builder of an empty document.
func NewBuilder() *Builder {
	return &Builder{Document: Document{Prefixes: map[string]string{}}, labels: map[string]rdf.Term{}}
}

// Result returns the document or the first error.
func (b *Builder) Result() (*Document, error) {
	if b.Err != nil {
		return nil, b.Err
	}
	return &b.Document, nil
}

// Fail notes an error, unless there is one already.
func (b *Builder) Fail(at lex.Position, format string, args ...any) {
	if b.Err == nil {
		b.Err = &lex.Error{Position: at, Cause: fmt.Sprintf(format, args...)}
	}
}

// Add adds a triple.
func (b *Builder) Add(subject, predicate, object Node) {
	if len(b.Triples) == MaxTriples {
		b.Fail(object.Position, "the text has more than the limit of %d triples", MaxTriples)
	}
	if b.Err == nil {
		b.Triples = append(b.Triples, Triple{subject, predicate, object})
	}
}

// IRI returns the node of an IRI that was written in some way.
func (b *Builder) IRI(value, written string, at lex.Position) Node {
	if b.iriBytes += len(value); b.iriBytes > MaxIRIBytes {
		b.Fail(at, "written out in full, the IRIs pass the limit of %d MiB", MaxIRIBytes>>20)
	}
	return Node{Term: iri(value), Position: at, Written: written}
}

// Word returns the node of a name in RDF's own namespace.
func (b *Builder) Word(name string, at lex.Position) Node {
	return Node{Term: iri(rdf.Namespace + name), Position: at, Written: "rdf:" + name}
}

// Blank returns a new blank node.
func (b *Builder) Blank(at lex.Position) Node {
	b.blanks++
	return Node{Term: rdf.Term{Kind: rdf.Blank, Value: "b" + strconv.Itoa(b.blanks)}, Position: at}
}

// Labelled returns the blank node of a label.
func (b *Builder) Labelled(label string, at lex.Position) Node {
	if _, known := b.labels[label]; !known {
		b.labels[label] = b.Blank(at).Term
	}
	return Node{Term: b.labels[label], Position: at, Written: "_:" + label}
}

// List adds an RDF list of the items, and returns its head.
func (b *Builder) List(items []Node, at lex.Position) Node {
	if len(items) == 0 {
		return b.Word("nil", at)
	}
	head := b.Blank(at)
	cell := head
	for i, item := range items {
		rest := b.Word("nil", item.Position)
		if i+1 < len(items) {
			rest = b.Blank(items[i+1].Position)
		}
		b.Add(cell, b.Word("first", item.Position), item)
		b.Add(cell, b.Word("rest", item.Position), rest)
		cell = rest
	}
	return head
}

// Absolute resolves a reference against a base, unless it has a scheme or there is no base.
func Absolute(base, reference string) string {
	if base == "" || rdf.SchemeLength(reference) > 0 {
		return reference
	}
	return resolve(base, reference)
}
