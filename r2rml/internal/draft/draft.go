// Package draft is what the readers of mappings that are not RDF have in
// common. They write R2RML and RML triples, each placed in the user's own file,
// and leave the checks to the one reader of package r2rml.
package draft

import (
	"fmt"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

const (
	// Namespace is RML's, which has a word for all that R2RML has.
	Namespace = "http://w3id.org/rml/"
	// Sibling links a triples map to the others that its mapping stands for. A reference to it means them all.
	Sibling = "urn:quadfeed:sibling"
	// maxNotes bounds the faults and the warnings of one file.
	maxNotes = 100
)

// Draft is a mapping on its way to triples.
type Draft struct {
	*turtle.Builder
	// Faults leave the triples incomplete, and Warnings do not.
	Faults, Warnings []lex.Error
}

// New returns an empty Draft.
func New() *Draft { return &Draft{Builder: turtle.NewBuilder()} }

// Fault notes a fault, after which the reader may go on to find others.
func (d *Draft) Fault(at lex.Position, format string, args ...any) {
	if d.Err == nil {
		d.Faults = append(d.Faults, lex.Error{Position: at, Cause: fmt.Sprintf(format, args...)})
	}
	if len(d.Faults) == maxNotes {
		d.Fail(at, "the rest was not read, after %d faults", maxNotes)
	}
}

// Warn notes a warning.
func (d *Draft) Warn(at lex.Position, format string, args ...any) {
	if len(d.Warnings) < maxNotes {
		d.Warnings = append(d.Warnings, lex.Error{Position: at, Cause: fmt.Sprintf(format, args...)})
	}
}

// words are what messages call the properties, which the user never wrote.
var words = map[string]string{
	"tableName": "the table", "sqlQuery": "the query", "reference": "the column", "child": "the column", "parent": "the column",
	"termType": "the type", "parentTriplesMap": "the mapping", "languageMap": "the language", "datatypeMap": "the datatype",
}

// Set gives a node a property in Namespace.
func (d *Draft) Set(subject turtle.Node, property string, value turtle.Node) {
	predicate := d.IRI(Namespace+property, words[property], value.Position)
	if predicate.Written == "" {
		predicate.Written = "the " + property
	}
	d.Add(subject, predicate, value)
}

// Part gives a node a new blank one as a property, and returns that.
func (d *Draft) Part(subject turtle.Node, property string, at lex.Position) turtle.Node {
	part := d.Blank(at)
	d.Set(subject, property, part)
	return part
}

// Text returns a plain literal.
func Text(value string, at lex.Position) turtle.Node {
	return turtle.Node{Term: rdf.Typed(value, ""), Position: at}
}

// Term is a term map.
type Term struct {
	At   lex.Position
	Kind rdf.Kind
	// Fixed has the text around the Columns, and so one entry more.
	Fixed, Columns []string
	// Template keeps a lone column from being read as it stands, with its own datatype.
	Template           bool
	Language, Datatype *Term
}

var escaper = strings.NewReplacer(`\`, `\\`, `{`, `\{`, `}`, `\}`)

// TermMap writes a term map as a node's property, and returns it.
func (d *Draft) TermMap(subject turtle.Node, property string, t *Term) turtle.Node {
	m := d.Part(subject, property, t.At)
	d.Describe(m, t)
	return m
}

// Describe makes a node a term map.
func (d *Draft) Describe(m turtle.Node, t *Term) {
	switch {
	case len(t.Columns) == 0 && t.Kind == rdf.IRI:
		d.Set(m, "constant", d.IRI(t.Fixed[0], "<"+t.Fixed[0]+">", t.At))
	case len(t.Columns) == 0 && t.Kind == rdf.Literal:
		d.Set(m, "constant", Text(t.Fixed[0], t.At))
	case len(t.Columns) == 1 && t.Fixed[0]+t.Fixed[1] == "" && !t.Template:
		d.Set(m, "reference", Text(t.Columns[0], t.At))
	default:
		var text strings.Builder
		for i, column := range t.Columns {
			text.WriteString(escaper.Replace(t.Fixed[i]) + "{" + escaper.Replace(column) + "}")
		}
		d.Set(m, "template", Text(text.String()+escaper.Replace(t.Fixed[len(t.Columns)]), t.At))
	}
	kind := [...]string{rdf.IRI: "IRI", rdf.Blank: "BlankNode", rdf.Literal: "Literal"}[t.Kind]
	d.Set(m, "termType", d.IRI(Namespace+kind, t.Kind.String(), t.At))
	if t.Language != nil {
		d.TermMap(m, "languageMap", t.Language)
	}
	if t.Datatype != nil {
		d.TermMap(m, "datatypeMap", t.Datatype)
	}
}
