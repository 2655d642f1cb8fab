// Package term generates RDF terms, as N-Quads text, from the column values of
// a row. It follows sections 10 and 11.2 of R2RML, and every command uses it,
// so that all of them agree on each byte.
//
// Terms are built in the caller's buffer, whose spare capacity also serves as
// scratch space: once the buffer has grown, a term allocates nothing.
package term

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"unicode/utf8"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Generator makes the terms of one term map. It is safe for concurrent use.
type Generator struct {
	kind r2rml.Kind
	// constant is the whole term, where the map is constant.
	constant []byte
	// fixed holds the text around the columns: two empty strings for rr:column.
	fixed   []string
	columns []natural

	// encode says that values are made IRI-safe, and proven that any such
	// values give a valid, absolute IRI.
	encode, proven bool
	base           string

	// suffix closes a literal. valid checks it against datatype, unless that is needless.
	suffix, datatype string
	valid            func([]byte) bool
	// finite refuses infinity and NaN, which only text and doubles can hold.
	finite bool
	// duration has an interval written as XSD does.
	duration bool

	// annotated is set where the row gives the tag or the datatype.
	annotated *annotated
}

// Compile prepares a term map whose columns have the given types. Relative
// IRIs get baseIRI in front.
func Compile(m *r2rml.TermMap, types []schema.Type, baseIRI string) *Generator {
	if Annotation(m) != nil {
		return &Generator{annotated: compileAnnotated(m, types, baseIRI)}
	}
	if m.Constant.Kind != 0 {
		return &Generator{constant: []byte(m.Constant.String())}
	}
	g := &Generator{kind: m.Kind, fixed: m.Template, base: baseIRI}
	for _, t := range types {
		g.columns = append(g.columns, naturalOf(t))
	}
	if m.Template == nil {
		g.fixed = []string{"", ""}
	}
	switch {
	case m.Kind == r2rml.Literal:
		g.compileLiteral(m)
		g.duration = IsDuration(m, types)
	case m.Kind == r2rml.IRI && m.Template != nil:
		g.compileIRITemplate()
	}
	return g
}

func (g *Generator) compileLiteral(m *r2rml.TermMap) {
	own := rdf.XSDString
	if m.Template == nil {
		own = g.columns[0].datatype()
	}
	g.datatype = m.Datatype
	if g.datatype == "" && m.Language == "" {
		g.datatype = own
	}
	if g.datatype != own {
		g.valid = validators[g.datatype]
	}
	g.finite = m.Template == nil && g.valid == nil && g.datatype != "" && !stringTypes[g.datatype]
	empty := rdf.Term{Kind: rdf.Literal, Datatype: g.datatype, Language: m.Language}
	g.suffix = empty.String()[1:]
}

// Append appends the term for a row. The values are those of the map's columns,
// in order, none NULL, as PostgreSQL prints them under DateStyle=ISO,
// TimeZone=UTC, IntervalStyle=iso_8601, bytea_output=hex, extra_float_digits=3
// and lc_monetary=C. On a data error, dst comes back at its old length.
func (g *Generator) Append(dst []byte, values [][]byte) ([]byte, error) {
	if g.annotated != nil {
		return g.annotated.append(dst, values)
	}
	start := len(dst)
	var err error
	switch g.kind {
	case r2rml.IRI:
		dst, err = g.appendIRI(dst, values)
	case r2rml.Literal:
		dst, err = g.appendLiteral(dst, values)
	case r2rml.Blank:
		dst, err = g.appendBlank(dst, values)
	default:
		dst = append(dst, g.constant...)
	}
	if err != nil {
		return dst[:start], err
	}
	return dst, nil
}

// fill appends the fixed parts with the values' natural lexical forms between them.
func (g *Generator) fill(dst []byte, values [][]byte) ([]byte, error) {
	for i, column := range g.columns {
		dst = append(dst, g.fixed[i]...)
		start, value := len(dst), values[i]
		var ok bool
		switch {
		case g.duration:
			dst = appendDuration(dst, value, g.datatype)
		case column == text:
			if !utf8.Valid(value) {
				return dst, fmt.Errorf("%s is not UTF-8", quote(value))
			}
			dst = append(dst, value...)
		case column.unbounded(value):
			if g.finite {
				return dst, illTyped(value, g.datatype)
			}
			dst = append(dst, value...)
		default:
			if dst, ok = column.appendLexical(dst, value); !ok {
				return dst, illTyped(value, column.datatype())
			}
		}
		if g.encode {
			dst = makeIRISafe(dst, start)
		}
	}
	return append(dst, g.fixed[len(g.columns)]...), nil
}

func (g *Generator) appendLiteral(dst []byte, values [][]byte) ([]byte, error) {
	start := len(dst) + 1
	dst, err := g.fill(append(dst, '"'), values)
	if err != nil {
		return dst, err
	}
	if g.valid != nil && !g.valid(dst[start:]) {
		return dst, illTyped(dst[start:], g.datatype)
	}
	if first := start + rdf.Unescaped(dst[start:]); first < len(dst) {
		end := len(dst)
		dst = rdf.AppendEscaped(dst, dst[first:end])
		dst = append(dst[:first], dst[end:]...)
	}
	return append(dst, g.suffix...), nil
}

func (g *Generator) appendBlank(dst []byte, values [][]byte) ([]byte, error) {
	start := len(dst)
	dst, err := g.fill(dst, values)
	if err != nil {
		return dst, err
	}
	sum := sha256.Sum256(dst[start:])
	return hex.AppendEncode(append(dst[:start], "_:b"...), sum[:16]), nil
}

// AppendScope appends what follows a blank node's label in a graph, which is
// given as N-Quads text and is empty for the default graph. R2RML scopes blank
// nodes to their graph, so one value makes a different node in each.
func AppendScope(dst, graph []byte) []byte {
	if len(graph) == 0 {
		return dst
	}
	sum := sha256.Sum256(graph)
	return hex.AppendEncode(append(dst, 'g'), sum[:8])
}

func illTyped(value []byte, datatype string) error {
	name := rdf.Abbreviate(rdf.Term{Kind: rdf.IRI, Value: datatype}, map[string]string{"xsd": rdf.XSD})
	return fmt.Errorf("%s is not a valid %s", quote(value), name)
}

// maxQuoted is how many characters of a value an error shows.
const maxQuoted = 120

func quote(value []byte) string {
	quoted := fmt.Sprintf("%.*q", maxQuoted, value)
	if utf8.RuneCount(value) > maxQuoted {
		quoted += "..."
	}
	return quoted
}
