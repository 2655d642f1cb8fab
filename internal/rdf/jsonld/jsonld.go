// Package jsonld reads the triples of a JSON-LD 1.1 document, and keeps where
// each term was written. It opens no file and no connection.
//
// json-gold processes the contexts. The walk is this package's, since
// json-gold's loses the places, and drops in silence a key that no context
// defines, which here is an error. All graphs of a document are merged.
package jsonld

import (
	"encoding/json"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/piprate/json-gold/ld"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

type parser struct {
	*turtle.Builder
	loader      noFetch
	definitions int
}

// Parse reads a document whose own IRI is base. The limits are those of package
// turtle, and this package's on contexts. An error is a *lex.Error.
func Parse(text, base string) (*turtle.Document, error) {
	if len(text) > turtle.MaxBytes {
		return nil, (&lex.Scanner{}).Errorf(0, "the text is longer than the limit of %d MiB", turtle.MaxBytes>>20)
	}
	top, err := readJSON(text)
	if err != nil {
		return nil, err
	}
	p := &parser{Builder: turtle.NewBuilder()}
	options := ld.NewJsonLdOptions(base)
	options.ProcessingMode, options.DocumentLoader = ld.JsonLd_1_1, &p.loader
	p.nodes(context{Context: ld.NewContext(nil, options), base: base}, top)
	return p.Result()
}

// nodes reads nodes that are no property's values.
func (p *parser) nodes(c context, v *value) {
	for _, item := range v.each() {
		if item.isObject() {
			p.values(c, "", item)
		} else if item.token != nil {
			p.Fail(item.at, "expected a node between { and }")
		}
	}
}

// values returns the terms that a value of a property stands for. The property is "" for none.
func (p *parser) values(c context, property string, v *value) (found []turtle.Node) {
	switch {
	case p.Err != nil || v.token == nil:
		return nil
	case v.isArray():
		for _, item := range v.items {
			found = append(found, p.values(c, property, item)...)
		}
		return found
	case !v.isObject():
		c, _ = p.scoped(c, c, property, v.at)
		return []turtle.Node{p.scalar(c, property, v)}
	}
	c = p.contextOf(c, property, v)
	keywords := map[string]*value{}
	for _, item := range v.items {
		if word := c.expand(item.key); strings.HasPrefix(word, "@") {
			keywords[word] = item
		}
	}
	switch {
	case keywords["@value"] != nil:
		return p.literal(c, keywords)
	case keywords["@list"] != nil:
		return []turtle.Node{p.list(c, property, keywords["@list"])}
	case keywords["@set"] != nil:
		return p.values(c, property, keywords["@set"])
	}
	var subject turtle.Node
	if id := keywords["@id"]; id != nil {
		subject = p.resource(c, p.text(id), false, id.at)
	} else {
		subject = p.Blank(v.at)
	}
	p.describe(c, subject, v)
	return []turtle.Node{subject}
}

// contextOf returns the context inside an object: its property's, its own, and then its types'.
func (p *parser) contextOf(c context, property string, v *value) context {
	definer := c
	has := func(word string) bool {
		return slices.ContainsFunc(v.items, func(item *value) bool { return c.expand(item.key) == word })
	}
	if c.outer != nil && !has("@value") && (len(v.items) != 1 || !has("@id")) {
		c = *c.outer
	}
	c, _ = p.scoped(c, definer, property, v.at)
	for _, item := range v.items {
		if item.key == "@context" {
			c = p.with(c, item.plain(), item.at)
		}
	}
	var types []string
	for _, item := range v.items {
		if c.expand(item.key) == "@type" {
			for _, t := range item.each() {
				types = append(types, p.text(t))
			}
		}
	}
	slices.Sort(types)
	untyped := c
	for _, t := range types {
		if typed, ok := p.scoped(c, untyped, t, v.at); ok {
			c, c.outer = typed, &untyped
		}
	}
	return c
}

func (p *parser) text(v *value) string {
	text, ok := v.token.(string)
	if !ok {
		p.Fail(v.at, "expected a string")
	}
	return text
}

func (p *parser) describe(c context, subject turtle.Node, v *value) {
	for _, item := range v.items {
		switch word := c.expand(item.key); word {
		case "", "@context", "@id", "@index":
		case "@type":
			definer := c
			if c.outer != nil {
				definer = *c.outer
			}
			for _, t := range item.each() {
				p.Add(subject, p.Word("type", item.keyAt), p.resource(definer, p.text(t), true, t.at))
			}
		case "@graph", "@included":
			p.nodes(c, item)
		case "@nest":
			for _, nested := range item.each() {
				p.describe(c, subject, p.object(nested))
			}
		case "@reverse":
			for _, reversed := range p.object(item).items {
				p.property(c, subject, reversed, true)
			}
		default:
			p.property(c, subject, item, false)
		}
	}
}

func (p *parser) object(v *value) *value {
	if !v.isObject() {
		p.Fail(v.at, "expected an object between { and }")
	}
	return v
}

func (p *parser) property(c context, subject turtle.Node, v *value, reverse bool) {
	iri := c.expand(v.key)
	if !isAbsolute(iri) {
		p.Fail(v.keyAt, "the key %.60q stands for no property: define it in @context, as null if it is to be ignored", v.key)
	}
	predicate := p.IRI(iri, v.key, v.keyAt)
	for _, object := range p.contained(c, v) {
		switch {
		case reverse == c.IsReverseProperty(v.key):
			p.Add(subject, predicate, object)
		case object.Kind == rdf.Literal:
			p.Fail(object.Position, "the value of a reverse property must be a node")
		default:
			p.Add(object, predicate, subject)
		}
	}
}

// contained returns a property's values, from the container that its definition names.
func (p *parser) contained(c context, v *value) (found []turtle.Node) {
	in := func(container string) bool { return c.HasContainerMapping(v.key, container) }
	switch d := c.GetTermDefinition(v.key); {
	case d == nil || v.token == nil:
	case in("@id") || in("@type") || in("@graph") || d.Index != "" || d.Type == "@json":
		p.Fail(v.keyAt, "%.60q is defined as JSON or as a map by ID, type, graph or property, which is not supported: save the document expanded or flattened", v.key)
	case in("@list") && !slices.ContainsFunc(v.items, func(item *value) bool { return v.isObject() && c.expand(item.key) == "@list" }):
		return []turtle.Node{p.list(c, v.key, v)}
	case in("@index") && v.isObject():
		for _, item := range v.items {
			found = append(found, p.values(c, v.key, item)...)
		}
		return found
	case in("@language") && v.isObject():
		for _, item := range v.items {
			for _, text := range item.each() {
				t := rdf.Term{Kind: rdf.Literal, Language: item.key}
				if c.expand(item.key) == "@none" {
					t.Language = ""
				}
				if text.token != nil {
					t.Value = p.text(text)
					found = append(found, turtle.Node{Term: t, Position: text.at})
				}
			}
		}
		return found
	}
	return p.values(c, v.key, v)
}

func (p *parser) list(c context, property string, v *value) turtle.Node {
	var items []turtle.Node
	for _, item := range v.each() {
		if item.isArray() {
			items = append(items, p.list(c, property, item))
		} else {
			items = append(items, p.values(c, property, item)...)
		}
	}
	return p.List(items, v.at)
}

func (p *parser) scalar(c context, property string, v *value) turtle.Node {
	datatype := c.GetTypeMapping(property)
	if text, ok := v.token.(string); ok && (datatype == "@id" || datatype == "@vocab") {
		return p.resource(c, text, datatype == "@vocab", v.at)
	}
	if strings.HasPrefix(datatype, "@") {
		datatype = ""
	}
	return native(v, datatype, c.GetLanguageMapping(property))
}

func (p *parser) literal(c context, keywords map[string]*value) []turtle.Node {
	v := keywords["@value"]
	var datatype, language string
	if t := keywords["@type"]; t != nil {
		datatype = p.resource(c, p.text(t), true, t.at).Value
	}
	if l := keywords["@language"]; l != nil && l.token != nil {
		language = p.text(l)
	}
	switch {
	case v.isObject() || v.isArray():
		p.Fail(v.at, "@value must be a string, a number, true or false")
	case datatype != "" && language != "":
		p.Fail(v.at, "a value cannot have both @type and @language")
	case v.token != nil:
		return []turtle.Node{native(v, datatype, language)}
	}
	return nil
}

// native makes a literal of a string, a number or a boolean. The language counts only for a plain string.
func native(v *value, datatype, language string) turtle.Node {
	text, own := "", "string"
	switch token := v.token.(type) {
	case string:
		if text = token; datatype == "" {
			return turtle.Node{Term: rdf.Term{Kind: rdf.Literal, Value: text, Language: language}, Position: v.at}
		}
	case bool:
		text, own = strconv.FormatBool(token), "boolean"
	case json.Number:
		switch number := v.plain().(float64); {
		case number != math.Trunc(number) || math.Abs(number) >= 1e21 || datatype == rdf.XSD+"double":
			text, own = ld.GetCanonicalDouble(number), "double"
		case strings.ContainsAny(token.String(), ".eE"):
			text, own = strconv.FormatFloat(number, 'f', 0, 64), "integer"
		default:
			text, own = token.String(), "integer"
		}
	}
	if datatype == "" {
		datatype = rdf.XSD + own
	}
	return turtle.Node{Term: rdf.Typed(text, datatype), Position: v.at}
}
