package ontology

import (
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

func (r *reader) declaration(t turtle.Triple) {
	if k := declarations[t.Object.Value]; k != 0 && t.Predicate.Value == rdf.Type && t.Subject.Kind == rdf.IRI {
		r.kinds[t.Subject.Value] |= k
		r.graph.understood = true
	}
}

// reading is one axiom, as it is turned into edges.
type reading struct {
	*reader
	axiom *Axiom
	edges int
	// skipped is why a part gave no edge. A reason that loses triples outranks a harmless one.
	skipped reason
}

func (r *reader) axiom(t turtle.Triple) {
	a := &reading{reader: r, axiom: &Axiom{}}
	if !a.read(t.Subject.Term, t.Predicate.Value, t.Object.Term) {
		return
	}
	r.graph.understood = true
	*a.axiom = r.describe()
	switch {
	case a.edges == 0:
		a.skip(trivial)
		r.unused(a.skipped, a.axiom)
	case a.skipped.text != "" && !a.skipped.harmless:
		r.unused(inPart, a.axiom)
	default:
		r.o.Used++
	}
}

// read reports whether the triple is an axiom.
func (a *reading) read(s rdf.Term, predicate string, o rdf.Term) bool {
	switch predicate {
	case rdfs + "subClassOf":
		a.include(a.subclasses(s), a.superclasses(o))
	case owl + "equivalentClass":
		a.include(a.subclasses(s), a.superclasses(o))
		a.include(a.subclasses(o), a.superclasses(s))
	case rdfs + "subPropertyOf":
		a.includeProperty(a.property(s), a.property(o))
	case owl + "equivalentProperty":
		a.includeProperty(a.property(s), a.property(o))
		a.includeProperty(a.property(o), a.property(s))
	case rdfs + "domain":
		a.include(some(a.property(s)), a.superclasses(o))
	case rdfs + "range":
		if a.kinds[s.Value]&isDataProperty != 0 {
			a.skip(constraint)
		} else {
			a.include(some(inverse(a.property(s))), a.superclasses(o))
		}
	case rdf.Type:
		return a.characteristic(s, o.Value)
	default:
		if why, ok := unusedPredicates[predicate]; ok {
			a.skip(why)
			return true
		}
		// With a blank subject, the others are expressions inside some axiom.
		return s.Kind == rdf.IRI && a.definition(s, predicate, o)
	}
	return true
}

func (a *reading) characteristic(s rdf.Term, typ string) bool {
	switch typ {
	case owl + "SymmetricProperty":
		a.includeProperty(a.property(s), inverse(a.property(s)))
	case owl + "ReflexiveProperty":
		for _, p := range a.property(s) {
			a.edge(node{sort: anything}, p.as(selfLink))
		}
	default:
		why, ok := unusedTypes[typ]
		a.skip(why)
		return ok
	}
	return true
}

func (a *reading) definition(s rdf.Term, predicate string, o rdf.Term) bool {
	switch predicate {
	case owl + "inverseOf":
		a.includeProperty(a.property(s), inverse(a.property(o)))
		a.includeProperty(a.property(o), inverse(a.property(s)))
	case owl + "intersectionOf":
		a.include(a.subclasses(s), a.superclasses(a.list(o)...))
		a.skip(outside)
	case owl + "unionOf", owl + "disjointUnionOf":
		a.include(a.subclasses(a.list(o)...), a.superclasses(s))
		a.skip(outside)
	case owl + "oneOf", owl + "complementOf", owl + "onProperty":
		a.skip(outside)
	default:
		return false
	}
	return true
}

func (a *reading) skip(why reason) {
	if a.skipped == (reason{}) || a.skipped.harmless && !why.harmless {
		a.skipped = why
	}
}

func (a *reading) edge(from, to node) {
	a.steps++
	a.edges++
	a.o.edges[from] = append(a.o.edges[from], edge{to, a.axiom})
}

func (a *reading) include(subs, supers []node) {
	for _, sub := range subs {
		for i := 0; i < len(supers) && a.steps <= maxSteps; i++ {
			a.edge(sub, supers[i])
		}
	}
}

func (a *reading) includeProperty(subs, supers []node) {
	if subs == nil || supers == nil {
		return
	}
	sub, super := subs[0], supers[0]
	a.edge(sub.as(selfLink), super.as(selfLink))
	for _, sort := range []sortOfNode{link, someLink} {
		a.edge(sub.as(sort), super.as(sort))
		a.edge(sub.as(sort).inverted(), super.as(sort).inverted())
	}
}

// fact takes what is said of an individual. What is said of a class, a property or the ontology only describes it.
func (r *reader) fact(t turtle.Triple) {
	subject, predicate := r.kinds[t.Subject.Value], r.kinds[t.Predicate.Value]
	if subject&^isIndividual != 0 && subject&isIndividual == 0 {
		return
	}
	typed := t.Predicate.Value == rdf.Type
	if typed && (builtIn(t.Object.Value) || t.Object.Kind == rdf.Literal) || !typed && (predicate&isProperty == 0 || builtIn(t.Predicate.Value) || r.annotates(t.Predicate.Value)) {
		return
	}
	var why reason
	switch {
	case t.Subject.Kind == rdf.Blank || t.Object.Kind == rdf.Blank && !typed:
		why = unnamed
	case t.Object.Kind == rdf.Blank:
		why = outside
	case typed && r.kinds[t.Object.Value]&isClass == 0:
		why = undeclared
	case strings.Contains(t.Object.Value, "\x00"):
		why = nulCharacter
	default:
		if t.Object.Kind == rdf.IRI {
			r.iri(t.Object.Term)
		}
		r.graph.understood = true
		r.o.Facts = append(r.o.Facts, Fact{r.iri(t.Subject.Term), r.iri(t.Predicate.Term), t.Object.Term, r.place()})
		return
	}
	axiom := r.describe()
	r.unused(why, &axiom)
}

func (r *reader) annotates(property string) bool {
	return r.kinds[property]&(isAnnotation|isOWLProperty) == isAnnotation
}

func (r *reader) unused(why reason, axiom *Axiom) {
	i := slices.IndexFunc(r.o.Unused, func(u Unused) bool { return u.Reason == why.text })
	if i < 0 {
		i, r.o.Unused = len(r.o.Unused), append(r.o.Unused, Unused{Reason: why.text, Harmless: why.harmless})
	}
	r.o.Unused[i].Axioms = append(r.o.Unused[i].Axioms, axiom)
}
