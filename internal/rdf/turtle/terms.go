package turtle

import (
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/suggest"
)

// keyword reads word, unless it only begins a longer name.
func (p *parser) keyword(word string) bool {
	start := p.Offset
	if p.Peek() == word[0] && p.Name() == word && p.Peek() != ':' {
		return true
	}
	p.Offset = start
	return false
}

// named reads an IRI in brackets or a prefixed name.
func (p *parser) named(role string) (Node, error) {
	start, at := p.Offset, p.here()
	var value string
	var err error
	if p.Peek() == '<' {
		value, err = p.bracketedIRI()
	} else {
		value, err = p.prefixedName(role)
	}
	return Node{Term: iri(value), Position: at, Written: p.Text[start:p.Offset]}, err
}

func (p *parser) bracketedIRI() (string, error) {
	reference, err := p.IRI()
	if err != nil || p.base == "" || rdf.SchemeLength(reference) > 0 {
		return reference, err
	}
	return resolve(p.base, reference), p.countIRI(len(p.base) + len(reference))
}

// countIRI stops a long prefix or base from multiplying a small text into gigabytes.
func (p *parser) countIRI(length int) error {
	if p.iriBytes += length; p.iriBytes > MaxIRIBytes {
		return p.Errorf(p.Offset, "the IRIs, written out, are longer than the limit of %d MiB", MaxIRIBytes>>20)
	}
	return nil
}

func (p *parser) prefix() string {
	if first, _ := utf8.DecodeRuneInString(p.Rest()); !lex.StartsPrefix(first) {
		return ""
	}
	return p.Name()
}

func (p *parser) prefixedName(role string) (string, error) {
	start := p.Offset
	prefix := p.prefix()
	if !p.Accept(":") {
		p.Offset = start
		return "", p.Expected(role)
	}
	namespace, declared := p.doc.Prefixes[prefix]
	if !declared {
		if near := suggest.Nearest(prefix, slices.Sorted(maps.Keys(p.doc.Prefixes))); near != "" {
			return "", p.Errorf(start, "the prefix %.60q is not declared; did you mean %q?", prefix+":", near+":")
		}
		return "", p.Errorf(start, "the prefix %.60q is not declared by an @prefix above", prefix+":")
	}
	local, err := p.localName()
	if err != nil {
		return "", err
	}
	return namespace + local, p.countIRI(len(namespace) + len(local))
}

func (p *parser) localName() (string, error) {
	start := p.Offset
	end := start // Dots at the end belong to the statement, not the name.
scan:
	for !p.AtEnd() {
		rest := p.Rest()
		r, size := utf8.DecodeRuneInString(rest)
		switch {
		case r == '\\':
			if size = 2; len(rest) < size || !strings.Contains("_~.-!$&'()*+,;=/?#@%", rest[1:2]) {
				return "", p.Errorf(p.Offset, "in a prefixed name, a backslash can only escape punctuation")
			}
		case r == '%':
			if size = 3; len(rest) < size || !rdf.IsHexDigit(rest[1]) || !rdf.IsHexDigit(rest[2]) {
				return "", p.Errorf(p.Offset, "in a prefixed name, %% needs two hexadecimal digits")
			}
		case r == ':' || lex.StartsLabel(r):
		case p.Offset == start || r != '.' && !lex.InName(r):
			break scan
		}
		if p.Offset += size; r != '.' {
			end = p.Offset
		}
	}
	p.Offset = end
	return strings.ReplaceAll(p.Text[start:end], `\`, ""), nil
}

// literal reads a literal, or returns no term if none comes next.
func (p *parser) literal() (rdf.Term, error) {
	switch {
	case p.Peek() == '"' || p.Peek() == '\'':
		return p.quotedLiteral()
	case p.keyword("true"):
		return rdf.Typed("true", rdf.XSD+"boolean"), nil
	case p.keyword("false"):
		return rdf.Typed("false", rdf.XSD+"boolean"), nil
	}
	return p.number(), nil
}

func (p *parser) quotedLiteral() (rdf.Term, error) {
	rest := p.Rest()
	delimiter := rest[:1]
	if len(rest) >= 3 && rest[1] == rest[0] && rest[2] == rest[0] {
		delimiter = rest[:3]
	}
	value, err := p.Quoted(delimiter)
	switch {
	case err != nil:
		return rdf.Term{}, err
	case p.next("@"):
		tag, err := p.Language()
		return rdf.Term{Kind: rdf.Literal, Value: value, Language: tag}, err
	case p.next("^^"):
		p.SkipSpace()
		datatype, err := p.named("a datatype")
		return rdf.Typed(value, datatype.Value), err
	}
	return rdf.Typed(value, ""), nil
}

// number reads the longest number that comes next, or returns no term.
func (p *parser) number() rdf.Term {
	start := p.Offset
	end, datatype := start, ""
	p.acceptOneOf("+-")
	if p.digits() {
		end, datatype = p.Offset, rdf.XSD+"integer"
	}
	if p.Accept(".") && p.digits() {
		end, datatype = p.Offset, rdf.XSD+"decimal"
	}
	if datatype != "" && p.acceptOneOf("eE") {
		if p.acceptOneOf("+-"); p.digits() {
			end, datatype = p.Offset, rdf.XSD+"double"
		}
	}
	if p.Offset = end; datatype == "" {
		return rdf.Term{}
	}
	return rdf.Typed(p.Text[start:end], datatype)
}

func (p *parser) acceptOneOf(chars string) bool {
	if strings.IndexByte(chars, p.Peek()) < 0 {
		return false
	}
	p.Offset++
	return true
}

func (p *parser) digits() (found bool) {
	for p.acceptOneOf("0123456789") {
		found = true
	}
	return found
}
