// Package turtle parses RDF 1.1 Turtle, and keeps where each term was written.
package turtle

import (
	"strconv"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
)

// The limits of one document. They bound the parser's memory and stack.
const (
	// MaxBytes is the length of the text.
	MaxBytes = 16 << 20
	// MaxDepth is how deep [ ] and ( ) may nest.
	MaxDepth = 100
	// MaxTriples is the number of triples.
	MaxTriples = 500_000
	// MaxIRIBytes is the length of all IRIs together, with prefixes and base filled in.
	MaxIRIBytes = 128 << 20
)

// Node is a term at one place in the document.
type Node struct {
	rdf.Term
	lex.Position
	// Written is the source text of an IRI or a labelled blank node.
	Written string
}

// Triple is a statement. Its subject is placed where the subject was written,
// which it shares with the other triples of a predicate list.
type Triple struct {
	Subject, Predicate, Object Node
}

// Document is a parsed text.
type Document struct {
	// Triples come in the order in which their objects begin. Blank nodes are
	// labelled b1, b2 and so on, whatever the text calls them.
	Triples []Triple
	// Prefixes maps each prefix, without its colon, to its last namespace.
	Prefixes map[string]string
	// Base is the first base that the text declares, or "".
	Base string
}

// Parse reads a document whose own IRI is base. With no base at all, relative
// IRIs stay as written. An error is a *lex.Error, with line and column.
func Parse(text, base string) (*Document, error) {
	p := &parser{
		Scanner: lex.Scanner{Text: text},
		doc:     &Document{Prefixes: map[string]string{}},
		base:    base,
		labels:  map[string]rdf.Term{},
	}
	if len(text) > MaxBytes {
		return nil, p.Errorf(0, "the text is longer than the limit of %d MiB", MaxBytes>>20)
	}
	if err := p.CheckEncoding(); err != nil {
		return nil, err
	}
	for p.SkipSpace(); !p.AtEnd(); p.SkipSpace() {
		if err := p.statement(); err != nil {
			return nil, err
		}
	}
	return p.doc, nil
}

type parser struct {
	lex.Scanner
	doc    *Document
	base   string
	labels map[string]rdf.Term

	blanks, depth, iriBytes int
}

// next reads token if it is what follows any white space.
func (p *parser) next(token string) bool {
	p.SkipSpace()
	return p.Accept(token)
}

func (p *parser) statement() error {
	start := p.Offset
	marked := p.Accept("@")
	word := p.Name()
	if !marked && p.Peek() != ':' {
		word = strings.ToLower(word) // The SPARQL forms take any case.
	} else if !marked {
		word = ""
	}
	var err error
	switch word {
	case "prefix":
		err = p.prefixDirective()
	case "base":
		err = p.baseDirective()
	default:
		p.Offset = start
		return p.triples()
	}
	if err == nil && marked && !p.next(".") {
		return p.Expected(`"." to end the @` + word)
	}
	return err
}

func (p *parser) prefixDirective() error {
	p.SkipSpace()
	start := p.Offset
	prefix := p.prefix()
	if !p.Accept(":") {
		p.Offset = start
		return p.Expected(`a prefix such as "ex:"`)
	}
	p.SkipSpace()
	namespace, err := p.bracketedIRI()
	p.doc.Prefixes[prefix] = namespace
	return err
}

func (p *parser) baseDirective() (err error) {
	p.SkipSpace()
	p.base, err = p.bracketedIRI()
	if p.doc.Base == "" {
		p.doc.Base = p.base
	}
	return err
}

func (p *parser) triples() error {
	before := len(p.doc.Triples)
	bracketed := p.Peek() == '['
	subject, err := p.resource("a subject or a directive")
	if err != nil {
		return err
	}
	if bracketed && len(p.doc.Triples) > before && p.next(".") {
		return nil
	}
	if err := p.predicateList(subject); err != nil {
		return err
	}
	if !p.next(".") {
		return p.Expected(`".", ";" or ","`)
	}
	return nil
}

func (p *parser) predicateList(subject Node) error {
	for {
		predicate, err := p.predicate()
		if err != nil {
			return err
		}
		for more := true; more; more = p.next(",") {
			if err := p.object(subject, predicate); err != nil {
				return err
			}
		}
		separated := false
		for p.next(";") {
			separated = true
		}
		if !separated || p.Peek() == '.' || p.Peek() == ']' || p.AtEnd() {
			return nil
		}
	}
}

func (p *parser) predicate() (Node, error) {
	p.SkipSpace()
	if at := p.here(); p.keyword("a") {
		return Node{Term: iri(rdf.Type), Position: at, Written: "a"}, nil
	}
	return p.named("a predicate")
}

// object adds its triple before reading the object, so that nested triples follow it.
func (p *parser) object(subject, predicate Node) error {
	p.SkipSpace()
	index, err := p.add(subject, predicate, Node{})
	if err != nil {
		return err
	}
	object := Node{Position: p.here()}
	if object.Term, err = p.literal(); err == nil && object.Kind == 0 {
		object, err = p.resource("an object")
	}
	p.doc.Triples[index].Object = object
	return err
}

func (p *parser) add(subject, predicate, object Node) (index int, err error) {
	if len(p.doc.Triples) == MaxTriples {
		return 0, p.Errorf(p.Offset, "the text has more than the limit of %d triples", MaxTriples)
	}
	p.doc.Triples = append(p.doc.Triples, Triple{subject, predicate, object})
	return len(p.doc.Triples) - 1, nil
}

func (p *parser) resource(role string) (Node, error) {
	switch p.Peek() {
	case '_':
		return p.labelled()
	case '[', '(':
		if p.depth == MaxDepth {
			return Node{}, p.Errorf(p.Offset, "brackets nest deeper than the limit of %d", MaxDepth)
		}
		p.depth++
		defer func() { p.depth-- }()
		if p.Peek() == '[' {
			return p.propertyList()
		}
		return p.collection()
	}
	return p.named(role)
}

func (p *parser) labelled() (Node, error) {
	start, at := p.Offset, p.here()
	label, err := p.BlankLabel()
	if _, known := p.labels[label]; !known {
		p.labels[label] = p.newBlank()
	}
	return Node{Term: p.labels[label], Position: at, Written: p.Text[start:p.Offset]}, err
}

func (p *parser) propertyList() (Node, error) {
	node := Node{Term: p.newBlank(), Position: p.here()}
	p.Offset++
	if p.next("]") {
		return node, nil
	}
	if err := p.predicateList(node); err != nil {
		return node, err
	}
	if !p.next("]") {
		return node, p.Expected(`";", "," or the "]" that closes the "[" of line ` + strconv.Itoa(node.Line))
	}
	return node, nil
}

func (p *parser) collection() (Node, error) {
	at := p.here()
	word := func(name string) Node { return Node{Term: iri(rdf.Namespace + name), Position: at} }
	p.Offset++
	if p.next(")") {
		return word("nil"), nil
	}
	head := Node{Term: p.newBlank(), Position: at}
	for cell := head; ; {
		if err := p.object(cell, word("first")); err != nil {
			return head, err
		}
		if p.next(")") {
			_, err := p.add(cell, word("rest"), word("nil"))
			return head, err
		}
		rest := Node{Term: p.newBlank(), Position: p.here()}
		if _, err := p.add(cell, word("rest"), rest); err != nil {
			return head, err
		}
		cell = rest
	}
}

func (p *parser) here() lex.Position { return p.PositionAt(p.Offset) }

func (p *parser) newBlank() rdf.Term {
	p.blanks++
	return rdf.Term{Kind: rdf.Blank, Value: "b" + strconv.Itoa(p.blanks)}
}

func iri(value string) rdf.Term { return rdf.Term{Kind: rdf.IRI, Value: value} }
