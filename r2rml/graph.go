package r2rml

import (
	"cmp"
	"fmt"
	"net/url"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

// localScheme marks the IRIs that a file without @base writes as relative.
// They can name parts of the mapping, but may not reach the output.
const localScheme = "x-quadfeed-file:"

// source is a parsed file.
type source struct {
	name string
	// root and base stand in for the file's directory and its own IRI.
	root, base string
	doc        *turtle.Document
	// translated says that the file is not RDF, so that its triples use words which the user never wrote.
	translated bool
	warnings   Problems
}

func newSource(index int, name string) *source {
	root := fmt.Sprintf("%s//%d/", localScheme, index)
	return &source{name: name, root: root, base: root + url.PathEscape(baseName(name))}
}

func baseName(path string) string {
	return path[strings.LastIndexAny(path, `/\`)+1:]
}

func (s *source) place(n turtle.Node) Place {
	return Place{s.name, n.Line, n.Column}
}

// term keeps the blank nodes of different files apart.
func (s *source) term(n turtle.Node) rdf.Term {
	if n.Kind == rdf.Blank {
		n.Value = s.root + n.Value
	}
	return n.Term
}

// node is a resource that the mapping describes.
type node struct {
	place      Place
	written    string
	statements []*statement
	// faults are its misspelt and unsupported words, and foreign its properties from other vocabularies.
	faults, foreign Problems
	// inRML says that it is described in RML's newer vocabulary.
	inRML bool
	// call says that it is an FnO function's call, which is written like a triples map.
	call bool
	// declared says that it has the type rr:TriplesMap.
	declared bool
	// role and owner tell as what, and for which triples map, it was first read.
	role, owner string
}

// statement is an R2RML property of a node, with its value.
type statement struct {
	// property is the name within the rr: namespace, or failing that RML's. word is what messages call it.
	property, word string
	value          rdf.Term
	// written is the value's source text, if it is an IRI.
	written string
	// place is the value's, and propertyPlace the property's.
	place, propertyPlace Place
	source               *source
	used                 bool
	// rmlSource tells an rml:logicalSource from an rr:logicalTable.
	rmlSource bool
}

// all returns the statements with any of the properties, and notes that they have a meaning.
func (n *node) all(properties ...string) []*statement {
	var found []*statement
	for _, s := range n.statements {
		for _, property := range properties {
			if s.property == property {
				s.used = true
				found = append(found, s)
			}
		}
	}
	return found
}

func (n *node) isTriplesMap() bool {
	if n.call {
		return false
	}
	for _, s := range n.statements {
		switch s.property {
		case "logicalTable", "subjectMap", "subject", "predicateObjectMap":
			return true
		}
	}
	return n.declared
}

// graph is the files' statements, merged and grouped by subject.
type graph struct {
	sources []*source
	nodes   map[rdf.Term]*node
	ordered []*node
}

func newGraph(sources []*source) *graph {
	type fact struct {
		subject  *node
		property string
		value    rdf.Term
	}
	g := &graph{sources: sources, nodes: map[rdf.Term]*node{}}
	var calls []rdf.Term
	seen := map[fact]bool{} // A graph is a set: saying a thing twice says it once.
	for _, src := range sources {
		for _, t := range src.doc.Triples {
			subject := src.term(t.Subject)
			n := g.nodes[subject]
			if n == nil {
				n = &node{place: src.place(t.Subject), written: t.Subject.Written}
				g.nodes[subject] = n
				g.ordered = append(g.ordered, n)
			}
			property, word := n.checkWords(src, t)
			if strings.HasSuffix(t.Predicate.Value, "#functionValue") {
				calls = append(calls, src.term(t.Object))
			}
			f := fact{n, cmp.Or(synonyms[property], property), inR2RML(src.term(t.Object))}
			if f.property == "" || seen[f] {
				continue
			}
			seen[f] = true
			n.statements = append(n.statements, &statement{
				property: f.property, word: word, rmlSource: property == "logicalSource", value: f.value, written: t.Object.Written,
				place: src.place(t.Object), propertyPlace: src.place(t.Predicate), source: src,
			})
		}
	}
	for _, call := range calls {
		if n := g.nodes[call]; n != nil {
			n.call = true
		}
	}
	return g
}

// targets returns the nodes that a statement's value may mean. A relative name
// means its own file's node, or failing that a node of that name in any other
// file, as if the files were one.
func (g *graph) targets(s *statement) []*node {
	if n := g.nodes[s.value]; n != nil {
		return []*node{n}
	}
	path, local := strings.CutPrefix(s.value.Value, s.source.root)
	if !local || s.value.Kind != rdf.IRI {
		return nil
	}
	fragment, sameDocument := strings.CutPrefix(s.value.Value, s.source.base+"#")
	var found []*node
	for _, other := range g.sources {
		iri := other.root + path
		if sameDocument {
			iri = other.base + "#" + fragment
		}
		if n := g.nodes[rdf.Term{Kind: rdf.IRI, Value: iri}]; n != nil {
			found = append(found, n)
		}
	}
	return found
}
