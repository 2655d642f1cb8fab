// Package rdfxml parses RDF 1.1 XML, and keeps where each term was written.
// It opens no file and no connection, whatever a document names.
package rdfxml

import (
	"encoding/xml"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

const (
	maxDepth      = turtle.MaxDepth
	maxAttributes = 10_000
)

type parser struct {
	*turtle.Builder
	scanner lex.Scanner
	decoder *xml.Decoder
	// namespaces holds each prefix's declarations in scope, the innermost last.
	namespaces map[string][]string
	tokenStart int
	begun      bool
}

// Parse reads a document, already decoded to UTF-8, whose own IRI is base. The
// limits are those of package turtle, and this package's on entities. An error
// is a *lex.Error. An XML literal keeps its text as written, not in canonical form.
func Parse(text, base string) (*turtle.Document, error) {
	p := &parser{
		Builder: turtle.NewBuilder(), scanner: lex.Scanner{Text: text},
		decoder: xml.NewDecoder(strings.NewReader(text)), namespaces: map[string][]string{},
	}
	if len(text) > turtle.MaxBytes {
		return nil, p.scanner.Errorf(0, "the text is longer than the limit of %d MiB", turtle.MaxBytes>>20)
	}
	p.decoder.Entity = map[string]string{}
	p.decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	top := &element{base: base}
	switch root := p.child(top); {
	case root == nil:
		p.failAt(len(text), "the XML has no element")
	case root.syntax() == "RDF":
		for e := p.child(root); e != nil; e = p.child(root) {
			p.node(e)
		}
	case root.iri == "http://www.w3.org/2002/07/owl#Ontology" && !slices.ContainsFunc(root.attributes, func(a attribute) bool { return a.iri != "" }):
		p.Fail(root.at, "this is OWL/XML, which is not RDF: save it as RDF/XML or Turtle")
	case root.iri == "":
		p.Fail(root.at, "this XML is not RDF: expected <rdf:RDF>, found <%.60s>", root.written)
	default:
		p.node(root)
	}
	if extra := p.child(top); extra != nil {
		p.Fail(extra.at, "<%.60s> follows the end of the document's one outer element", extra.written)
	}
	return p.Result()
}

// child is next where only elements may stand.
func (p *parser) child(parent *element) *element {
	start := int(p.decoder.InputOffset())
	e, text := p.next(parent)
	if strings.TrimSpace(text) != "" {
		rest := p.scanner.Text[start:]
		p.failAt(start+len(rest)-len(strings.TrimLeft(rest, " \t\r\n")), "expected an element, found text")
		return nil
	}
	return e
}

var syntaxNames = strings.Fields("RDF ID about parseType resource nodeID datatype Description li aboutEach aboutEachPrefix bagID")

// syntax returns the name's local part if it is one of the words of RDF/XML itself, or "".
func (n name) syntax() string {
	if local, ok := strings.CutPrefix(n.iri, rdf.Namespace); ok && slices.Contains(syntaxNames, local) {
		return local
	}
	return ""
}

// unqualified reads an attribute with no prefix. Old documents write five of RDF's that way.
func (p *parser) unqualified(written string, at lex.Position) name {
	if slices.Contains([]string{"ID", "about", "resource", "parseType", "type"}, written) {
		return name{rdf.Namespace + written, written, at}
	}
	return name{written: written, at: at}
}

// term returns the IRI of a name that stands for a class or a property.
func (p *parser) term(n name) turtle.Node {
	if n.iri == "" {
		p.Fail(n.at, "%.60s is in no namespace: give it a prefix", n.written)
	} else if n.syntax() != "" {
		p.Fail(n.at, "%s cannot stand here", n.written)
	}
	return turtle.Node{Term: rdf.Term{Kind: rdf.IRI, Value: n.iri}, Position: n.at, Written: n.written}
}

// take removes one of RDF's own attributes from the element, and returns it or nil.
func (e *element) take(local string) *attribute {
	i := slices.IndexFunc(e.attributes, func(a attribute) bool { return a.syntax() == local })
	if i < 0 {
		return nil
	}
	a := e.attributes[i]
	e.attributes = slices.Delete(e.attributes, i, i+1)
	return &a
}

func (p *parser) reference(e *element, a *attribute) turtle.Node {
	value := a.value
	switch a.syntax() {
	case "nodeID":
		return p.Labelled(value, a.at)
	case "ID":
		value = "#" + value
	}
	return p.IRI(turtle.Absolute(e.base, value), "<"+value+">", a.at)
}

// identity takes the first of some attributes that name a node. Any other is refused later, as a property.
func (p *parser) identity(e *element, locals ...string) (n turtle.Node, named bool) {
	for _, local := range locals {
		if a := e.take(local); a != nil {
			return p.reference(e, a), true
		}
	}
	return n, false
}

func (p *parser) node(e *element) turtle.Node {
	subject, named := p.identity(e, "about", "ID", "nodeID")
	if !named {
		subject = p.Blank(e.at)
	}
	if e.syntax() != "Description" {
		p.Add(subject, p.Word("type", e.at), p.term(e.name))
	}
	p.propertyAttributes(subject, e)
	p.properties(subject, e)
	return subject
}

func (p *parser) propertyAttributes(subject turtle.Node, e *element) {
	for _, a := range e.attributes {
		object := turtle.Node{Term: rdf.Term{Kind: rdf.Literal, Value: a.value, Language: e.language}, Position: a.at}
		if a.iri == rdf.Type {
			object = p.reference(e, &a)
		}
		p.Add(subject, p.term(a.name), object)
	}
}

func (p *parser) properties(subject turtle.Node, parent *element) {
	items := 0
	for e := p.child(parent); e != nil; e = p.child(parent) {
		if e.syntax() == "li" {
			items++
			e.iri = rdf.Namespace + "_" + strconv.Itoa(items)
		}
		predicate, id := p.term(e.name), e.take("ID")
		// The triple is added first, so that those of nested nodes follow it.
		index := len(p.Triples)
		p.Add(subject, predicate, turtle.Node{Position: e.at})
		object := p.object(e)
		if p.Err != nil {
			return
		}
		p.Triples[index].Object = object
		if id != nil {
			statement := p.reference(e, id)
			p.Add(statement, p.Word("type", id.at), p.Word("Statement", id.at))
			p.Add(statement, p.Word("subject", id.at), subject)
			p.Add(statement, p.Word("predicate", id.at), predicate)
			p.Add(statement, p.Word("object", id.at), object)
		}
	}
}

// object reads the rest of a property element.
func (p *parser) object(e *element) turtle.Node {
	if parseType := e.take("parseType"); parseType != nil {
		p.noAttributes(e, "rdf:parseType")
		return p.parsed(e, parseType.value)
	}
	datatype := e.take("datatype")
	inner, text := p.next(e)
	blank := strings.TrimSpace(text) == ""
	switch {
	case inner != nil:
		if !blank || datatype != nil {
			p.Fail(inner.at, `<%.60s> holds both a value and an element: write &lt; for the sign, or add rdf:parseType="Literal"`, e.written)
		}
		p.noAttributes(e, "a nested element")
		object := p.node(inner)
		if extra := p.child(e); extra != nil {
			p.Fail(extra.at, `<%.60s> holds a second node: repeat the property, or add rdf:parseType="Resource" if these are properties`, e.written)
		}
		return object
	case datatype != nil:
		p.noAttributes(e, "rdf:datatype")
		return turtle.Node{Term: rdf.Typed(text, p.reference(e, datatype).Value), Position: e.at}
	case !blank || len(e.attributes) == 0:
		p.noAttributes(e, "text")
		return turtle.Node{Term: rdf.Term{Kind: rdf.Literal, Value: text, Language: e.language}, Position: e.at}
	}
	object, named := p.identity(e, "resource", "nodeID")
	if !named {
		object = p.Blank(e.at)
	}
	p.propertyAttributes(object, e)
	return object
}

func (p *parser) noAttributes(e *element, beside string) {
	if len(e.attributes) > 0 {
		p.Fail(e.attributes[0].at, "%.60s cannot stand beside %s", e.attributes[0].written, beside)
	}
}

func (p *parser) parsed(e *element, parseType string) turtle.Node {
	switch parseType {
	case "Resource":
		object := p.Blank(e.at)
		p.properties(object, e)
		return object
	case "Collection":
		var items []turtle.Node
		for item := p.child(e); item != nil; item = p.child(e) {
			items = append(items, p.node(item))
		}
		return p.List(items, e.at)
	}
	start := int(p.decoder.InputOffset())
	p.skip(e)
	text := p.scanner.Text[start:max(start, p.tokenStart)]
	return turtle.Node{Term: rdf.Typed(text, rdf.Namespace+"XMLLiteral"), Position: e.at}
}

func (p *parser) skip(parent *element) {
	for e, _ := p.next(parent); e != nil; e, _ = p.next(parent) {
		p.skip(e)
	}
}
