package obda

import (
	"errors"
	"regexp"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/r2rml/internal/draft"
)

// statement is a subject with its predicates and objects.
type statement struct {
	subject, graph *draft.Term
	pairs          [][2]*draft.Term
	// quoted says that the target uses RDF-star, at the subject's place.
	quoted bool
}

// errQuoted ends the reading of a target at its first quoted triple.
var errQuoted = errors.New("RDF-star")

// target reads Turtle with columns in braces, and with GRAPH blocks.
func (p *parser) target() []statement {
	statements, err := p.statements(nil)
	if syntax, ok := errors.AsType[*lex.Error](err); ok {
		p.Fault(syntax.Position, "%s", syntax.Cause)
		return nil
	} else if err != nil {
		return []statement{{subject: &draft.Term{At: p.targets.PositionAt(p.targets.Offset)}, quoted: true}}
	}
	return statements
}

func (p *parser) next(token string) bool {
	p.targets.SkipSpace()
	return p.targets.Accept(token)
}

var graphKeyword = regexp.MustCompile(`^(?i:GRAPH)[\s<]`)

// statements reads to the end of the target, or of a graph's block.
func (p *parser) statements(graph *draft.Term) (all []statement, err error) {
	s := &p.targets
	ended := func() bool {
		s.SkipSpace()
		return s.AtEnd() || graph != nil && s.Peek() == '}'
	}
	for s.SkipSpace(); all == nil || !ended(); {
		if graph == nil && graphKeyword.MatchString(s.Rest()) {
			s.Offset += len("GRAPH")
			inner, err := p.graph()
			if err != nil {
				return nil, err
			}
			all = append(all, inner...)
			continue
		}
		one := statement{graph: graph}
		if one.subject, err = p.resource("a subject"); err != nil {
			return nil, err
		}
		if one.pairs, err = p.pairs(); err != nil {
			return nil, err
		}
		if all = append(all, one); !p.next(".") && !ended() {
			return nil, s.Expected(`".", ";" or ","`)
		}
	}
	return all, nil
}

func (p *parser) graph() ([]statement, error) {
	name, err := p.resource("a graph's name")
	if err != nil {
		return nil, err
	}
	if !p.next("{") {
		return nil, p.targets.Expected(`a space and the "{" that opens the graph`)
	}
	inner, err := p.statements(name)
	if err == nil && !p.next("}") {
		err = p.targets.Expected(`the "}" that closes the graph`)
	}
	p.next(".")
	return inner, err
}

var typeKeyword = regexp.MustCompile(`^a[\s<]`)

func (p *parser) pairs() (pairs [][2]*draft.Term, err error) {
	for s := &p.targets; ; {
		s.SkipSpace()
		predicate := &draft.Term{At: s.PositionAt(s.Offset), Kind: rdf.IRI, Fixed: []string{rdf.Type}}
		if typeKeyword.MatchString(s.Rest()) {
			s.Offset++
		} else if predicate, err = p.resource("a predicate"); err != nil {
			return nil, err
		}
		for more := true; more; more = p.next(",") {
			object, err := p.object()
			if err != nil {
				return nil, err
			}
			pairs = append(pairs, [2]*draft.Term{predicate, object})
		}
		if strings.HasPrefix(s.Rest(), "{|") {
			return nil, errQuoted
		}
		separated := false
		for p.next(";") {
			separated = true
		}
		if !separated || s.AtEnd() || s.Peek() == '.' || s.Peek() == '}' {
			return pairs, nil
		}
	}
}

var (
	bracketed = regexp.MustCompile(`^<((?:[^\s<>{]|\{[^{}\n]*\})*)>`)
	column    = regexp.MustCompile(`^\{[^{}\n]*\}`)
	// prefixed takes more than Turtle does, as Ontop lets a name hold / and #. It does not end in a dot or a semicolon.
	prefixed = regexp.MustCompile(`^([\pL_][\pL\pN_.-]*)?:((?:[.;]*(?:[^\s<>{}"\\,;.^]|\\.|\{[^{}\n]*\}))*)`)
	// bare has a group for each of bareTypes.
	bare      = regexp.MustCompile(`^(?:((?i:true|false))|([+-]?(?:\d+\.?\d*|\.\d+)[eE][+-]?\d+)|([+-]?\d*\.\d+)|([+-]?\d+))(?:$|[\s,;.}])`)
	bareTypes = []string{"boolean", "double", "decimal", "integer"}
	quoted    = regexp.MustCompile(`^"((?:[^"\\{]|\\.|\{[^{}\n]*\})*)"`)
)

// match reads what a pattern matches, and returns its groups.
func (p *parser) match(pattern *regexp.Regexp) []string {
	groups := pattern.FindStringSubmatch(p.targets.Rest())
	if groups != nil {
		p.targets.Offset += len(groups[0])
	}
	return groups
}

func (p *parser) resource(role string) (*draft.Term, error) {
	s := &p.targets
	s.SkipSpace()
	start, t := s.Offset, &draft.Term{At: s.PositionAt(s.Offset), Kind: rdf.IRI}
	if strings.HasPrefix(s.Rest(), "<<") {
		return nil, errQuoted
	} else if m := p.match(bracketed); m != nil {
		return fill(t, m[1])
	} else if m := p.match(column); m != nil {
		return fill(t, m[0])
	}
	m := p.match(prefixed)
	if s.Peek() == '[' && m == nil || m != nil && m[1] == "_" && !strings.Contains(m[2], "{") {
		return nil, s.Errorf(start, "a blank node needs the columns that identify it, as in _:address{id}")
	} else if m == nil {
		return nil, s.Expected(role)
	}
	namespace, declared := p.prefixes[m[1]]
	if m[1] == "_" {
		t.Kind, namespace = rdf.Blank, ""
	} else if !declared {
		return nil, s.Errorf(start, "the prefix %.60s: is not declared under [PrefixDeclaration]", m[1])
	}
	t, err := fill(t, m[2])
	if err == nil {
		t.Fixed[0] = p.IRI(namespace+t.Fixed[0], "", t.At).Value
		err = p.Err
	}
	return t, err
}

func (p *parser) object() (t *draft.Term, err error) {
	s := &p.targets
	s.SkipSpace()
	t = &draft.Term{At: s.PositionAt(s.Offset), Kind: rdf.Literal}
	if m := bare.FindStringSubmatch(s.Rest()); m != nil {
		for i, text := range m[1:] {
			if text != "" {
				if s.Offset += len(text); i == 0 {
					text = strings.ToLower(text)
				}
				t.Fixed, t.Datatype = []string{text}, &draft.Term{At: t.At, Kind: rdf.IRI, Fixed: []string{rdf.XSD + bareTypes[i]}}
			}
		}
		return t, nil
	}
	if m := p.match(quoted); m != nil {
		t.Template = true
		t, err = fill(t, m[1])
	} else if m := p.match(column); m != nil {
		t, err = fill(t, m[0])
	} else {
		return p.resource("an object")
	}
	switch {
	case err != nil:
	case p.next("^^"):
		t.Datatype, err = p.resource("a datatype")
	case s.Accept("@"):
		t.Language = &draft.Term{At: s.PositionAt(s.Offset), Kind: rdf.Literal, Fixed: []string{""}}
		if m := p.match(column); m != nil {
			t.Language, err = fill(t.Language, m[0])
		} else {
			t.Language.Fixed[0], err = s.Language()
		}
	}
	return t, err
}

var (
	piece = regexp.MustCompile(`(?s)\\u[0-9A-Fa-f]{4}|\\U[0-9A-Fa-f]{8}|\\.|\{[^{}]*\}|[^\\{]+|.`)
	// qualified is a column with its table's name, which a query's result does not have.
	qualified = regexp.MustCompile(`^\s*(?:(?:"[^"]+"|[^\s."]+)\.)+("[^"]+"|[^\s."]+)\s*$`)
)

// fill splits text into a term's fixed parts and columns.
func fill(t *draft.Term, text string) (*draft.Term, error) {
	t.Fixed = nil
	var fixed strings.Builder
	for _, part := range piece.FindAllString(text, -1) {
		switch {
		case part == "{" || part == `\`:
			return nil, &lex.Error{Position: t.At, Cause: "a brace is never closed, or a backslash escapes nothing"}
		case part[0] == '{':
			t.Fixed, t.Columns = append(t.Fixed, fixed.String()), append(t.Columns, qualified.ReplaceAllString(part[1:len(part)-1], "$1"))
			fixed.Reset()
		case part[0] != '\\':
			fixed.WriteString(part)
		case strings.Contains("tbnrfuU", part[1:2]):
			char, err := (&lex.Scanner{Text: `"` + part + `"`}).Quoted(`"`)
			if err != nil {
				return nil, &lex.Error{Position: t.At, Cause: part + " is no character"}
			}
			fixed.WriteString(char)
		default:
			fixed.WriteString(part[1:])
		}
	}
	t.Fixed = append(t.Fixed, fixed.String())
	return t, nil
}
