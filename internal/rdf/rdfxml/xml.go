package rdfxml

import (
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

const xmlNamespace = "http://www.w3.org/XML/1998/namespace"

// name is that of an element or an attribute.
type name struct {
	// iri is empty if the name is in no namespace.
	iri, written string
	at           lex.Position
}

type attribute struct {
	name
	value string
}

// element is a start tag, with what it inherits.
type element struct {
	name
	// attributes leave out XML's own.
	attributes     []attribute
	base, language string
	depth          int
	// declared are the prefixes that go out of scope at its end.
	declared []string
}

func (p *parser) failAt(offset int, format string, args ...any) {
	if p.Err == nil {
		p.Fail(p.scanner.PositionAt(offset), format, args...)
	}
}

// next returns the parent's next child, or nil at its end or after an error, and the text before that.
func (p *parser) next(parent *element) (child *element, text string) {
	var chars []byte
	for p.Err == nil {
		p.tokenStart = int(p.decoder.InputOffset())
		token, err := p.decoder.RawToken()
		if err != nil {
			p.ended(parent, err)
		}
		switch t := token.(type) {
		case xml.CharData:
			chars = append(chars, t...)
		case xml.Directive:
			if parent.depth > 0 || p.begun || !strings.HasPrefix(string(t), "DOCTYPE") {
				p.failAt(p.tokenStart, "expected an element or a comment; only one DOCTYPE may stand before the first element")
			} else {
				p.begun = true
				p.doctype(string(t), p.tokenStart)
			}
		case xml.StartElement:
			p.begun = true
			if child = p.start(parent, t); p.Err == nil {
				return child, string(chars)
			}
		case xml.EndElement:
			if parent.depth == 0 {
				p.failAt(p.tokenStart, "</%.60s> closes nothing", qualified(t.Name))
			} else if qualified(t.Name) != parent.written {
				p.failAt(p.tokenStart, "expected the end of the <%.60s> of line %d, found </%.60s>", parent.written, parent.at.Line, qualified(t.Name))
			}
			for _, prefix := range parent.declared {
				p.namespaces[prefix] = p.namespaces[prefix][:len(p.namespaces[prefix])-1]
			}
			return nil, string(chars)
		case nil:
			return nil, string(chars)
		}
	}
	return nil, ""
}

func (p *parser) ended(parent *element, err error) {
	offset := min(int(p.decoder.InputOffset()), len(p.scanner.Text))
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
		// The decoder quotes what it cannot read, which may be part of a password.
		cause, _, _ := strings.Cut(syntax.Msg, " &")
		if cause == "invalid character entity" {
			cause = "an & begins no declared entity; write &amp; for the sign itself"
		}
		p.failAt(offset, "this is not well-formed XML: %.100s", cause)
	} else if !errors.Is(err, io.EOF) {
		p.failAt(offset, "%.100s", err.Error())
	} else if parent.depth > 0 {
		p.failAt(offset, "the <%.60s> of line %d is never closed", parent.written, parent.at.Line)
	}
}

func qualified(n xml.Name) string {
	if n.Space == "" {
		return n.Local
	}
	return n.Space + ":" + n.Local
}

var quotedValue = regexp.MustCompile(`([^\s="'<]+)\s*=\s*("[^"]*"|'[^']*')`)

func (p *parser) start(parent *element, t xml.StartElement) *element {
	e := &element{base: parent.base, language: parent.language, depth: parent.depth + 1}
	at := p.scanner.PositionAt(p.tokenStart)
	if e.depth > 2*maxDepth { // A level of nodes takes two of elements.
		p.Fail(at, "elements nest deeper than the limit of %d", 2*maxDepth)
	}
	if len(t.Attr) > maxAttributes {
		p.Fail(at, "the element has more than the limit of %d attributes", maxAttributes)
		return e
	}
	for _, a := range t.Attr {
		prefix := a.Name.Local
		if a.Name == (xml.Name{Local: "xmlns"}) {
			prefix = ""
		} else if a.Name.Space != "xmlns" {
			continue
		}
		p.namespaces[prefix], e.declared = append(p.namespaces[prefix], a.Value), append(e.declared, prefix)
		if _, taken := p.Prefixes[prefix]; !taken && a.Value != "" && a.Value != xmlNamespace {
			p.Prefixes[prefix] = a.Value
		}
	}
	e.name = p.name(t.Name, at)
	tag := p.scanner.Text[p.tokenStart:p.decoder.InputOffset()]
	places, seen := quotedValue.FindAllStringSubmatchIndex(tag, -1), map[xml.Name]bool{}
	for i, a := range t.Attr {
		if i < len(places) {
			at = p.scanner.PositionAt(p.tokenStart + places[i][0])
			a.Value = p.normalized(a.Value, tag[places[i][4]:places[i][5]])
		}
		if seen[a.Name] {
			p.Fail(at, "the attribute %.60s is repeated", qualified(a.Name))
		}
		seen[a.Name] = true
		switch written := qualified(a.Name); {
		case written == "xml:lang":
			e.language = a.Value
		case written == "xml:base":
			if e.base = p.IRI(turtle.Absolute(e.base, a.Value), "", at).Value; p.Base == "" {
				p.Base = e.base
			}
		case strings.HasPrefix(strings.ToLower(written), "xml"):
		case a.Name.Space == "":
			e.attributes = append(e.attributes, attribute{p.unqualified(written, at), a.Value})
		default:
			e.attributes = append(e.attributes, attribute{p.name(a.Name, at), a.Value})
		}
	}
	return e
}

var spaces = strings.NewReplacer("\r\n", " ", "\n", " ", "\r", " ", "\t", " ")

// normalized turns an attribute's line breaks and tabs into spaces, as XML says and encoding/xml does not.
// Those written as references stay.
func (p *parser) normalized(value, quoted string) string {
	if !strings.ContainsAny(quoted, "\r\n\t") {
		return value
	}
	decoder := xml.NewDecoder(strings.NewReader("<a b=" + spaces.Replace(quoted) + ">"))
	decoder.Entity = p.decoder.Entity
	if token, err := decoder.RawToken(); err == nil {
		return token.(xml.StartElement).Attr[0].Value
	}
	return value
}

func (p *parser) name(n xml.Name, at lex.Position) name {
	scopes := p.namespaces[n.Space]
	if len(scopes) == 0 || scopes[len(scopes)-1] == "" {
		if n.Space != "" {
			p.Fail(at, "the prefix %.60s is not declared: add xmlns:%.60[1]s", n.Space)
		}
		return name{written: n.Local, at: at}
	}
	return name{p.IRI(scopes[len(scopes)-1]+n.Local, "", at).Value, qualified(n), at}
}
