package ontology

import (
	"slices"
	"strconv"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
)

// value returns a blank node's value for a predicate, or no term.
func (r *reader) value(blank rdf.Term, predicate string) rdf.Term {
	if blank.Kind == rdf.Blank {
		triples := r.graph.blanks[blank.Value]
		r.steps += len(triples) / 16
		for _, t := range triples {
			if t.Predicate.Value == predicate {
				return t.Object.Term
			}
		}
	}
	return rdf.Term{}
}

// list returns the members of a collection, or none if it does not end as one must.
func (a *reading) list(head rdf.Term) (members []rdf.Term) {
	for ; head.Value != rdf.Namespace+"nil"; head = a.value(head, rdf.Namespace+"rest") {
		first := a.value(head, rdf.Namespace+"first")
		if a.steps++; first.Kind == 0 || len(members) > len(a.graph.blanks) || a.steps > maxSteps {
			a.skip(outside)
			return nil
		}
		members = append(members, first)
	}
	return members
}

// flatten replaces each expression that has the operator by its operands, at any depth.
func (a *reading) flatten(expressions []rdf.Term, operator string) (leaves []rdf.Term) {
	seen := map[rdf.Term]bool{}
	queue := slices.Clone(expressions)
	for i := 0; i < len(queue); i++ {
		if e := queue[i]; !seen[e] {
			seen[e] = true
			if operands := a.value(e, operator); operands.Kind != 0 {
				queue = append(queue, a.list(operands)...)
			} else {
				leaves = append(leaves, e)
			}
		}
	}
	return leaves
}

// subclasses returns what is enough, each by itself, for a thing to be in one of the classes.
func (a *reading) subclasses(classes ...rdf.Term) (nodes []node) {
	for _, c := range a.flatten(classes, owl+"unionOf") {
		switch {
		case c.Kind == rdf.IRI && !universal(c.Value):
			nodes = append(nodes, a.class(c)...)
		case universal(a.value(c, owl+"someValuesFrom").Value) || a.count(c, "minCardinality") == 1:
			nodes = append(nodes, some(a.property(a.value(c, owl+"onProperty")))...)
		default:
			a.skip(outside)
		}
	}
	return nodes
}

// superclasses returns what holds of a thing that is in all of the classes. Of the
// link that a restriction asks for, only its existence can lead back to a named thing.
func (a *reading) superclasses(classes ...rdf.Term) (nodes []node) {
	for _, c := range a.flatten(classes, owl+"intersectionOf") {
		exact := max(a.count(c, "cardinality"), a.count(c, "qualifiedCardinality"))
		switch {
		case c.Kind == rdf.IRI:
			nodes = append(nodes, a.class(c)...)
		case a.value(c, owl+"someValuesFrom").Kind != 0 || max(a.count(c, "minCardinality"), a.count(c, "minQualifiedCardinality"), exact) > 0:
			nodes = append(nodes, some(a.property(a.value(c, owl+"onProperty")))...)
			if exact > 0 {
				a.skip(outside)
			}
		case a.value(c, owl+"complementOf").Kind != 0:
			a.skip(constraint)
		default:
			a.skip(outside)
		}
	}
	return nodes
}

func (a *reading) count(restriction rdf.Term, cardinality string) int {
	n, _ := strconv.Atoi(a.value(restriction, owl+cardinality).Value) // What is no number asks for no link.
	return n
}

func (a *reading) class(c rdf.Term) []node {
	switch {
	case universal(c.Value):
		a.skip(trivial)
	case c.Value == owl+"Nothing" || builtInDatatype(c.Value) || a.kinds[c.Value]&isDatatype != 0:
		a.skip(constraint)
	default:
		a.kinds[c.Value] |= isClass
		return []node{{sort: class, iri: a.iri(c)}}
	}
	return nil
}

// property returns the link that a property expression stands for, or nothing.
func (a *reading) property(p rdf.Term) []node {
	inverted := p.Kind == rdf.Blank
	if inverted {
		p = a.value(p, owl+"inverseOf")
	}
	switch {
	case universal(p.Value):
		a.skip(trivial)
	case p.Kind != rdf.IRI || builtIn(p.Value) && !describing(p.Value):
		a.skip(outside)
	case a.annotates(p.Value):
		a.skip(annotation)
	default:
		a.kinds[p.Value] |= isProperty
		return []node{{link, a.iri(p), inverted}}
	}
	return nil
}

func inverse(links []node) (nodes []node) {
	for _, n := range links {
		nodes = append(nodes, n.inverted())
	}
	return nodes
}

func some(links []node) (nodes []node) {
	for _, n := range links {
		nodes = append(nodes, n.as(someLink))
	}
	return nodes
}

// maxAxiomText is where an axiom's text is cut.
const maxAxiomText = 240

// describe writes the triple that is being read in Turtle, with its expressions in place.
func (r *reader) describe() Axiom {
	var b strings.Builder
	var write func(rdf.Term)
	write = func(t rdf.Term) {
		switch {
		case b.Len() > maxAxiomText:
		case t.Value == rdf.Type:
			b.WriteString(" a")
		case t.Kind != rdf.Blank:
			b.WriteString(" " + rdf.Abbreviate(t, r.o.Prefixes))
		case r.value(t, rdf.Namespace+"first").Kind != 0:
			b.WriteString(" (")
			for ; t.Kind == rdf.Blank && b.Len() <= maxAxiomText; t = r.value(t, rdf.Namespace+"rest") {
				write(r.value(t, rdf.Namespace+"first"))
			}
			b.WriteString(" )")
		default:
			separator := " ["
			for _, part := range r.graph.blanks[t.Value] {
				if r.steps++; b.Len() <= maxAxiomText && part.Predicate.Value != rdf.Type && part != r.triple {
					b.WriteString(separator)
					write(part.Predicate.Term)
					write(part.Object.Term)
					separator = " ;"
				}
			}
			b.WriteString(strings.TrimSuffix(separator, " ;") + " ]")
		}
	}
	for _, t := range []rdf.Term{r.triple.Subject.Term, r.triple.Predicate.Term, r.triple.Object.Term} {
		write(t)
	}
	text := b.String()[1:]
	if len(text) > maxAxiomText {
		text = strings.ToValidUTF8(text[:maxAxiomText], "") + " …"
	}
	return Axiom{text, r.place()}
}
