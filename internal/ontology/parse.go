package ontology

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/document"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
	"github.com/quadfeed/quadfeed/r2rml"
)

// MaxBytes bounds all of an ontology's files together.
const MaxBytes = turtle.MaxBytes

const (
	// maxSteps bounds the reading of axioms, which can share large expressions.
	maxSteps = 2_000_000
	// maxPrefixes bounds the work of shortening an IRI. Further prefixes only go unused in messages.
	maxPrefixes = 500
)

const otherSyntax = "An ontology must be Turtle or RDF/XML. Save OWL/XML, functional or Manchester syntax as one of those."

// Parse reads files as one ontology. The error is r2rml.Problems.
func Parse(files ...r2rml.File) (*Ontology, error) {
	r := &reader{
		o:     &Ontology{Prefixes: map[string]string{"rdf": rdf.Namespace, "rdfs": rdfs, "owl": owl, "xsd": rdf.XSD}, edges: map[node][]edge{}},
		kinds: map[string]kind{},
	}
	var all []*graph
	size := 0
	for _, file := range files {
		if size += len(file.Data); size > MaxBytes {
			return nil, r2rml.Problems{{Place: r2rml.Place{File: file.Name}, Cause: fmt.Sprintf("the ontology is larger than %d MiB, which is the limit", MaxBytes>>20)}}
		}
		g, err := r.open(file)
		if err != nil {
			return nil, err
		}
		all = append(all, g)
	}
	// Declarations say what an axiom is about, and both say which triples are facts.
	for _, pass := range []func(turtle.Triple){r.declaration, r.axiom, r.fact} {
		for _, r.graph = range all {
			for _, r.triple = range r.graph.triples {
				if pass(r.triple); r.steps > maxSteps {
					r.fail(fmt.Sprintf("the axioms have more than %d parts, which is the limit", maxSteps), "")
				}
				if r.problems != nil {
					return nil, r.problems
				}
			}
		}
	}
	for _, g := range all {
		if !g.understood {
			return nil, r2rml.Problems{{Place: r2rml.Place{File: g.file}, Cause: "the file has no axiom, and declares no class or property", Fix: otherSyntax}}
		}
	}
	r.o.sort()
	return r.o, nil
}

// graph is one file. Its blank nodes are its own.
type graph struct {
	file    string
	triples []turtle.Triple
	blanks  map[string][]turtle.Triple
	// understood says that something in it is of use in an ontology.
	understood bool
}

type reader struct {
	o        *Ontology
	kinds    map[string]kind
	steps    int
	problems r2rml.Problems

	// graph and triple are being read.
	graph  *graph
	triple turtle.Triple
}

func (r *reader) open(file r2rml.File) (*graph, error) {
	d, err := document.Read(file.Data, "")
	if err != nil {
		problem := r2rml.Problem{Place: r2rml.Place{File: file.Name}, Cause: err.Error()}
		if syntax, ok := errors.AsType[*lex.Error](err); ok {
			problem.Place.Line, problem.Place.Column, problem.Cause = syntax.Line, syntax.Column, syntax.Cause
		}
		if text := string(file.Data); strings.Contains(text, "Prefix(") || strings.Contains(text, "Prefix: ") || strings.Contains(text, "<Declaration>") {
			problem.Fix = otherSyntax
		}
		return nil, r2rml.Problems{problem}
	}
	for _, prefix := range slices.Sorted(maps.Keys(d.Prefixes)) {
		if _, taken := r.o.Prefixes[prefix]; !taken && len(r.o.Prefixes) < maxPrefixes {
			r.o.Prefixes[prefix] = d.Prefixes[prefix]
		}
	}
	g := &graph{file: file.Name, triples: d.Triples, blanks: map[string][]turtle.Triple{}}
	for _, t := range d.Triples {
		if t.Subject.Kind == rdf.Blank {
			g.blanks[t.Subject.Value] = append(g.blanks[t.Subject.Value], t)
		}
	}
	return g, nil
}

func (r *reader) place() r2rml.Place {
	return r2rml.Place{File: r.graph.file, Line: r.triple.Object.Line, Column: r.triple.Object.Column}
}

func (r *reader) fail(cause, fix string) {
	if r.problems == nil {
		r.problems = r2rml.Problems{{Place: r.place(), Cause: cause, Fix: fix}}
	}
}

// iri returns the value of an IRI that may end up in the view.
func (r *reader) iri(t rdf.Term) string {
	if rdf.SchemeLength(t.Value) == 0 {
		r.fail(fmt.Sprintf("%.200q is a relative IRI", t.Value), "Give the ontology a base, with @base or xml:base.")
	} else if err := rdf.CheckIRI([]byte(t.Value)); err != nil {
		r.fail(fmt.Sprintf("%.200q is not a valid IRI: %v", t.Value, err), "")
	}
	return t.Value
}

// sort makes rules come out the same, in the same order, however the files are laid out.
func (o *Ontology) sort() {
	for from, edges := range o.edges {
		slices.SortStableFunc(edges, func(a, b edge) int { return compareNodes(a.to, b.to) })
		o.edges[from] = slices.CompactFunc(edges, func(a, b edge) bool { return a.to == b.to })
	}
	compare := func(a, b Fact) int {
		return cmp.Or(strings.Compare(a.Predicate, b.Predicate), cmp.Compare(a.Object.Kind, b.Object.Kind), strings.Compare(a.Object.Datatype, b.Object.Datatype),
			strings.Compare(a.Object.Language, b.Object.Language), strings.Compare(a.Object.Value, b.Object.Value), strings.Compare(a.Subject, b.Subject))
	}
	slices.SortStableFunc(o.Facts, compare)
	o.Facts = slices.CompactFunc(o.Facts, func(a, b Fact) bool { return compare(a, b) == 0 })
}
