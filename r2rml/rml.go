package r2rml

import (
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// This file reads what RML adds to R2RML.

// logicalSource returns the statement that has an RML source's table or query,
// or nil. The source itself is a connection or a file, and is never looked at.
func (r *reader) logicalSource(n *node) (s *statement, isTable bool) {
	sources, iterator, formulation := n.all("source"), r.optional(n, "iterator"), ""
	if s := r.optional(n, "referenceFormulation"); s != nil {
		formulation = s.value.Value[strings.LastIndexAny(s.value.Value, "#/")+1:]
	}
	table, query := r.optional(n, "tableName"), r.optional(n, "sqlQuery")
	switch relational := !slices.Contains([]string{"JSONPath", "XPath", "CSS3"}, formulation) && !strings.HasPrefix(formulation, "SPARQL"); {
	case relational && query != nil: // The older RML lets a query stand beside a table's name, and prefers it.
		return query, false
	case relational && table != nil:
		return table, true
	case formulation == "SQL2008Table" || formulation == "SQL2008Query":
		if iterator == nil {
			r.missing(n, "iterator")
		}
		return iterator, formulation == "SQL2008Table"
	case len(sources) == 0 && formulation == "":
		r.missing(n, "tableName", "sqlQuery")
	default:
		r.unsupported(otherSources, n.place)
	}
	return nil, false
}

func (r *reader) unsupported(f *feature, at Place) {
	p := f.at(at)
	r.fail(at, p.Cause, p.Fix)
}

// joinColumn reads one side of a join condition: "child" or "parent".
func (r *reader) joinColumn(join *node, side string) Identifier {
	if len(join.all(side+"Map")) == 0 {
		return r.column(r.required(join, side))
	}
	s := r.optional(join, side, side+"Map")
	n := r.follow(s, side+" map")
	if n == nil {
		return Identifier{}
	}
	if len(n.all("template", "constant")) > 0 {
		r.unsupported(joinExpressions, n.place)
		return Identifier{}
	}
	return r.column(r.required(n, "column"))
}

var (
	languageRole = role{"language map", []Kind{Literal}}
	datatypeRole = role{"datatype map", []Kind{IRI}}
)

// annotationMap reads the "language" or the "datatype" of a term map, in any of
// its forms. It returns the statement that holds a constant one, or else a map
// with the statement that leads to it. Both are nil if there is none.
func (r *reader) annotationMap(n *node, property string, ro role) (*statement, *TermMap) {
	forms := slices.DeleteFunc([]string{property, property + "Map", property + "Column"}, func(form string) bool { return n.all(form) == nil })
	s := r.optional(n, forms...)
	if s == nil || s.property == property {
		return s, nil
	}
	m := &TermMap{Place: s.place, Kind: ro.kinds[0]}
	if s.property == property+"Column" {
		m.Columns = []Identifier{r.column(s)}
		return s, m
	}
	child := r.follow(s, ro.name)
	if child == nil {
		return nil, nil
	}
	r.termType(child, ro)
	switch value := r.required(child, "constant", "column", "template"); {
	case value == nil:
		return nil, nil
	case value.property == "constant":
		constant := *value
		if constant.property = property; value.source.translated {
			constant.word = s.word
		}
		return &constant, nil
	case value.property == "column":
		m.Place, m.Columns = value.place, []Identifier{r.column(value)}
	default:
		m.Place = value.place
		r.template(m, value)
	}
	return s, m
}

// annotateFromRow makes a constant whose tag or datatype comes from the row a template with no column.
func (r *reader) annotateFromRow(m *TermMap, annotation *statement) {
	if m.Constant.Language != "" || m.Constant.Datatype != "" && m.Constant.Datatype != rdf.XSDString {
		r.refuse(annotation, "contradicts the constant's own datatype or language", "remove one of them")
	}
	m.Template, m.Constant = []string{m.Constant.Value}, Term{}
}
