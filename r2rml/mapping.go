package r2rml

import (
	"github.com/quadfeed/quadfeed/internal/rdf"
)

const namespace = "http://www.w3.org/ns/r2rml#"

// DefaultGraph is the IRI by which a graph map names the default graph.
const DefaultGraph = namespace + "defaultGraph"

// Mapping is the triples maps of one or more files, in document order. Get one
// from [Read] or [Parse], and do not change it or its parts.
type Mapping struct {
	TriplesMaps []*TriplesMap
	// Prefixes maps a prefix to its namespace. The first file to declare one wins.
	Prefixes map[string]string
	// Base is the first declared @base, or "".
	Base string
	// Warnings name what R2RML lets a mapping say but gives no effect, such as
	// rr:class on an object map.
	Warnings Problems
}

// TriplesMap turns each row of a logical table into triples with one subject.
type TriplesMap struct {
	// Name is for messages: the map's IRI as the file writes it. It does not
	// depend on the file's directory.
	Name    string
	Place   Place
	Table   LogicalTable
	Subject *TermMap
	// Classes and Graphs are those of the subject map.
	Classes          []Class
	Graphs           []*TermMap
	PredicateObjects []*PredicateObject
}

// Class is an rr:class of a subject map.
type Class struct {
	IRI   string
	Place Place
}

// LogicalTable has either a Name or a Query.
type LogicalTable struct {
	Place Place
	// Name is the rr:tableName, in one to three parts.
	Name []Identifier
	// Query is the rr:sqlQuery as written.
	Query string
	// ExactColumns says that a table's columns are named as in RML and YARRRML,
	// and as a query's always are: exactly, or failing that in any case.
	ExactColumns bool
}

// PredicateObject pairs each of its predicates with each object and reference.
type PredicateObject struct {
	Place                       Place
	Predicates, Objects, Graphs []*TermMap
	References                  []*Reference
}

// Reference is a referencing object map. Without Joins, the parent has the
// same logical table, and its subject is made from the child's own row.
type Reference struct {
	Place  Place
	Parent *TriplesMap
	Joins  []Join
}

// Join is a join condition.
type Join struct {
	Place         Place
	Child, Parent Identifier
}

// TermMap makes a term from a constant, a column or a template.
type TermMap struct {
	Place Place
	// Kind is the term type, with R2RML's defaults applied.
	Kind Kind
	// Constant is zero unless the map is constant. It carries its own datatype or language.
	Constant Term
	// Columns has one entry for rr:column, or one for each reference of a template, in order.
	Columns []Identifier
	// Template is nil unless the map is a template. It then holds the
	// len(Columns)+1 fixed parts around the references, unescaped.
	Template []string
	// Datatype is the rr:datatype, even where that is xsd:string, since it
	// overrides the column's natural datatype.
	Datatype string
	Language string
	// LanguageMap or DatatypeMap, if set, makes a literal's tag or datatype from
	// the same row. Neither it nor this map is then constant, and its columns are
	// not among this map's Columns.
	LanguageMap, DatatypeMap *TermMap
}

// String describes the map without its place. Maps with the same description
// make the same terms. The text is the same in every release, since stored rule
// IDs are made from it.
func (m *TermMap) String() string {
	if m.Constant.Kind != 0 {
		return m.Constant.String()
	}
	text := [...]string{IRI: "iri", Blank: "blank", Literal: "literal"}[m.Kind]
	if m.Template != nil {
		text += "(template " + rdf.Typed(formatTemplate(m.Template, m.Columns), "").String() + ")"
	} else {
		text += "(column " + m.Columns[0].String() + ")"
	}
	switch {
	case m.LanguageMap != nil:
		text += "@" + m.LanguageMap.String()
	case m.DatatypeMap != nil:
		text += "^^" + m.DatatypeMap.String()
	case m.Language != "":
		text += "@" + m.Language
	case m.Datatype != "":
		text += "^^<" + m.Datatype + ">"
	}
	return text
}
