// Package yarrrml reads YARRRML, a form of RML in YAML (https://w3id.org/yarrrml/spec/).
package yarrrml

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
	"github.com/quadfeed/quadfeed/r2rml/internal/draft"
)

// opening matches a first line that Turtle cannot have, or one of YARRRML's keys with nothing after its colon.
var opening = regexp.MustCompile(`^(\s|#.*\n)*(---|%YAML|["']?(prefixes|mappings?|m|sources|base|authors|external|targets)["']? *:\s|[\w.-]+: *(&\S+.*)?\n)`)

// Detect reports whether text is in this format.
func Detect(text string) bool { return opening.MatchString(text) }

type parser struct {
	*draft.Draft
	// file is the file's own IRI.
	file              string
	sources, external map[string]*yaml.Node
	values, bytes     int
}

// Read translates a file whose own IRI is base.
func Read(text, base string) *draft.Draft {
	p := &parser{Draft: draft.New(), file: base, sources: map[string]*yaml.Node{}, external: map[string]*yaml.Node{}}
	top := p.fields(p.load(text), "mappings mapping m", "prefixes", "base", "sources source", "external", "authors", "targets")
	for _, entry := range p.entries(top["prefixes"]) {
		p.Prefixes[entry[0].Value] = p.text(entry[1])
	}
	if n := top["base"]; n != nil {
		p.Base = p.expand(p.text(n), n)
	}
	for _, entry := range p.entries(top["sources"]) {
		p.sources[entry[0].Value] = entry[1]
	}
	for _, entry := range p.entries(top["external"]) {
		p.external[entry[0].Value] = entry[1]
	}
	for _, entry := range p.entries(top["mappings"]) {
		p.mapping(entry[0], entry[1])
	}
	return p.Draft
}

// name returns the node of a mapping's first triples map, by which other files can refer to it too.
func (p *parser) name(n *yaml.Node) turtle.Node {
	return p.IRI(p.file+"#"+url.PathEscape(p.text(n)), n.Value, place(n))
}

// mapping writes a triples map for each source and subject.
func (p *parser) mapping(key, n *yaml.Node) {
	faults := len(p.Faults)
	f := p.fields(n, "sources source", "subjects subject s", "predicateobjects predicateobject po", "graphs graph g", "condition conditions c", "targets")
	sources, subjects := p.each(f["sources"]), p.each(f["subjects"])
	if len(sources) > 0 && sources[0].Kind == yaml.ScalarNode && strings.Contains(sources[0].Value, "~") {
		sources = []*yaml.Node{f["sources"]} // One file with its iterator.
	}
	if len(p.Faults) == faults && len(sources) == 0 {
		p.Fault(place(key), "the mapping %s has no sources", shown(key))
	} else if len(p.Faults) == faults && len(subjects) == 0 {
		p.Fault(place(key), "the mapping %s has no subject: give s a template of the columns that identify a row, with ~blanknode if it has no IRI", shown(key))
	}
	first, count := p.name(key), 0
	for _, source := range sources {
		for _, subject := range subjects {
			if p.Err != nil {
				return
			}
			tm := first
			if count++; count > 1 {
				tm = p.Blank(first.Position)
				tm.Written = fmt.Sprintf("%s#%d", first.Written, count)
				p.Add(first, p.IRI(draft.Sibling, "", tm.Position), tm)
			}
			p.source(tm, source)
			p.unsupported(tm, f)
			subjectMap := p.termMap(tm, "subjectMap", subject, rdf.IRI, nil)
			p.graphs(subjectMap, f)
			for _, po := range p.each(f["predicateobjects"]) {
				p.predicateObject(tm, po)
			}
		}
	}
}

// unsupported writes the RML for keys that package r2rml refuses, so that each cause is reported once.
func (p *parser) unsupported(owner turtle.Node, f map[string]*yaml.Node) (found bool) {
	for _, pair := range [][2]string{
		{"function", "functionExecution"}, {"condition", "functionExecution"}, {"quoted", "quotedTriplesMap"}, {"targets", "logicalTarget"}, {"gather", "gather"},
	} {
		if n := f[pair[0]]; n != nil {
			p.Part(owner, pair[1], place(n))
			found = true
		}
	}
	return found
}

func (p *parser) source(tm turtle.Node, n *yaml.Node) {
	if n.Kind == yaml.ScalarNode && !strings.Contains(n.Value, "~") {
		if p.sources[n.Value] == nil {
			p.Fault(place(n), "the source %s is not defined under sources; for a table, write table: and its name", shown(n))
			return
		}
		n = p.sources[n.Value]
	}
	source := p.Part(tm, "logicalSource", place(n))
	var f map[string]*yaml.Node
	faults := len(p.Faults)
	if n.Kind == yaml.MappingNode {
		f = p.fields(n, "table", "query", "queryFormulation", "referenceFormulation", "access", "type", "credentials", "iterator",
			"delimiter", "encoding", "contentType", "operationType", "security", "compression")
	}
	// Nothing is read of the connection.
	p.Part(source, "source", place(n))
	is := func(key string, values ...string) bool {
		return f[key] != nil && slices.ContainsFunc(values, func(v string) bool { return strings.HasPrefix(strings.ToLower(f[key].Value), v) })
	}
	switch {
	case is("type", "sparql") || is("queryFormulation", "sparql") || is("referenceFormulation", "json", "xpath"):
	case f["query"] != nil:
		p.Set(source, "sqlQuery", draft.Text(p.text(f["query"]), place(f["query"])))
	case f["table"] != nil:
		p.Set(source, "tableName", draft.Text(p.text(f["table"]), place(f["table"])))
	case f != nil && (f["access"] == nil || f["referenceFormulation"] == nil && cmp.Or(f["credentials"], f["queryFormulation"]) != nil):
		if len(p.Faults) == faults {
			p.Fault(place(n), "the source has neither a table nor a query")
		}
	}
}

func (p *parser) graphs(owner turtle.Node, f map[string]*yaml.Node) {
	for _, graph := range p.each(f["graphs"]) {
		p.termMap(owner, "graphMap", graph, rdf.IRI, nil)
	}
}

func (p *parser) predicateObject(tm turtle.Node, n *yaml.Node) {
	var f map[string]*yaml.Node
	var annotation *yaml.Node
	faults := len(p.Faults)
	switch length := len(n.Content); {
	case n.Kind == yaml.MappingNode:
		f = p.fields(n, "predicates predicate p", "objects object o", "inversepredicates inversepredicate i", "graphs graph g", "condition conditions c", "targets")
	case length == 2 || length == 3:
		f = map[string]*yaml.Node{"predicates": n.Content[0], "objects": n.Content[1]}
		if length == 3 {
			annotation = n.Content[2]
		}
	}
	predicates, objects := p.each(f["predicates"]), p.each(f["objects"])
	if len(predicates) == 0 || len(objects) == 0 {
		if len(p.Faults) == faults {
			p.Fault(place(n), "expected [predicate, object], with a datatype or a language as a third item, or the keys p and o")
		}
		return
	}
	if inverse := f["inversepredicates"]; inverse != nil {
		p.Fault(place(inverse), "inverse predicates are not supported: write a mapping whose subject is this object")
	}
	if len(objects) == 2 && strings.HasSuffix(objects[1].Value, "~lang") {
		objects, annotation = objects[:1], objects[1]
	}
	po := p.Part(tm, "predicateObjectMap", place(n))
	p.unsupported(po, f)
	p.graphs(po, f)
	kind := rdf.Literal
	for _, predicate := range predicates {
		p.termMap(po, "predicateMap", predicate, rdf.IRI, nil)
		if v := predicate.Value; v == "a" || v == "rdf:type" || v == rdf.Type {
			kind = rdf.IRI
		}
	}
	for _, object := range objects {
		isReference := func(entry [2]*yaml.Node) bool { return entry[0].Value == "mapping" }
		switch {
		case object.Kind == yaml.MappingNode && slices.ContainsFunc(p.entries(object), isReference):
			p.reference(po, object)
		case object.Kind == yaml.SequenceNode && len(object.Content) == 2:
			p.termMap(po, "objectMap", object.Content[0], kind, object.Content[1])
		case object.Kind == yaml.SequenceNode && len(object.Content) == 1:
			p.termMap(po, "objectMap", object.Content[0], kind, annotation)
		default:
			p.termMap(po, "objectMap", object, kind, annotation)
		}
	}
}

func (p *parser) reference(po turtle.Node, n *yaml.Node) {
	f := p.fields(n, "mapping", "condition conditions c")
	if f["mapping"] == nil {
		p.Fault(place(n), "expected the name of a mapping")
		return
	}
	m := p.Part(po, "objectMap", place(n))
	p.Set(m, "parentTriplesMap", p.name(f["mapping"]))
	for _, condition := range p.each(f["condition"]) {
		p.join(m, condition)
	}
}

// join reads a condition. Only the equality of two columns is a join; any other needs a function.
func (p *parser) join(m turtle.Node, n *yaml.Node) {
	f := p.fields(n, "function fn f", "parameters parameter pms", "type")
	columns := map[string]turtle.Node{}
	parameters := p.each(f["parameters"])
	for _, parameter := range parameters {
		parts := parameter.Content
		if parameter.Kind == yaml.MappingNode {
			long := p.fields(parameter, "parameter", "value v", "from", "type", "datatype")
			parts = slices.DeleteFunc([]*yaml.Node{long["parameter"], long["value"], long["from"]}, func(n *yaml.Node) bool { return n == nil })
		}
		if len(parts) < 2 || parts[1].Kind != yaml.ScalarNode {
			continue
		}
		side := parts[0].Value
		if len(parts) > 2 {
			side = parts[2].Value
		}
		role := map[string]string{"str1": "child", "s": "child", "subject": "child", "str2": "parent", "o": "parent", "object": "parent"}[side]
		if t := p.template(parts[1].Value, parts[1]); len(t.Columns) == 1 && t.Fixed[0]+t.Fixed[1] == "" {
			columns[role] = draft.Text(t.Columns[0], t.At)
		}
	}
	if cmp.Or(f["function"], n).Value != "equal" || len(parameters) != 2 || columns["child"].Kind == 0 || columns["parent"].Kind == 0 {
		p.Part(m, "functionExecution", place(n))
		return
	}
	join := p.Part(m, "joinCondition", place(n))
	p.Set(join, "child", columns["child"])
	p.Set(join, "parent", columns["parent"])
}
