package ontology

import (
	"maps"
	"slices"
)

// Shape is how an inferred triple is made from a triple "s p o".
type Shape uint8

// The shapes. In each, IRI is that of the [Conclusion].
const (
	SubjectClass Shape = iota // s a IRI
	ObjectClass               // o a IRI
	Property                  // s IRI o
	Inverse                   // o IRI s
	SubjectSelf               // s IRI s
	ObjectSelf                // o IRI o
)

// AboutObject reports whether the object becomes the subject, which a literal cannot.
func (s Shape) AboutObject() bool { return s == ObjectClass || s == Inverse || s == ObjectSelf }

// Conclusion is a kind of inferred triple.
type Conclusion struct {
	Shape Shape
	IRI   string
}

// Consequence is a conclusion with one of its shortest proofs.
type Consequence struct {
	Conclusion
	Proof *Proof
}

// Proof is a chain of axioms. Proofs share their beginnings.
type Proof struct {
	before *Proof
	axiom  *Axiom
}

// Axioms lists the chain, from the stated triple to the inferred one.
func (p *Proof) Axioms() (axioms []*Axiom) {
	for ; p != nil; p = p.before {
		axioms = append(axioms, p.axiom)
	}
	slices.Reverse(axioms)
	return axioms
}

// OfClass returns what follows from "s a iri".
func (o *Ontology) OfClass(iri string) []Consequence {
	return o.follow(node{sort: class, iri: iri}, map[sortOfNode]Shape{class: SubjectClass})
}

// OfProperty returns what follows from "s iri o".
func (o *Ontology) OfProperty(iri string) []Consequence {
	start := node{sort: link, iri: iri}
	return append(o.follow(start, map[sortOfNode]Shape{class: SubjectClass, link: Property}),
		o.follow(start.inverted(), map[sortOfNode]Shape{class: ObjectClass})...)
}

// OfAnything returns what reflexive properties make true of every subject, and of every object if it is an individual too.
func (o *Ontology) OfAnything(object bool) []Consequence {
	all := o.follow(node{sort: anything}, map[sortOfNode]Shape{class: SubjectClass, selfLink: SubjectSelf})
	if object {
		all = append(all, o.follow(node{sort: anything}, map[sortOfNode]Shape{class: ObjectClass, selfLink: ObjectSelf})...)
	}
	return all
}

// Classes lists, in order, those from which something may follow.
func (o *Ontology) Classes() []string { return o.names(class) }

// Properties lists, in order, those from which something may follow.
func (o *Ontology) Properties() []string { return o.names(link, someLink) }

func (o *Ontology) names(sorts ...sortOfNode) []string {
	names := map[string]bool{}
	for n := range o.edges {
		if slices.Contains(sorts, n.sort) {
			names[n.iri] = true
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// follow goes breadth first, and gives the nodes of the wanted sorts their shapes.
func (o *Ontology) follow(start node, shapes map[sortOfNode]Shape) (found []Consequence) {
	proofs := map[node]*Proof{}
	var queue []node
	var reach func(node, *Proof)
	reach = func(n node, proof *Proof) {
		if _, seen := proofs[n]; seen {
			return
		}
		proofs[n], queue = proof, append(queue, n)
		if n.sort == link || n.sort == selfLink {
			reach(n.as(someLink), proof)
		}
		if n.sort == selfLink {
			reach(n.as(someLink).inverted(), proof)
		}
	}
	reach(start, nil)
	for i := 0; i < len(queue); i++ {
		n := queue[i]
		if shape, wanted := shapes[n.sort]; wanted && n != start {
			if n.inverse {
				shape = Inverse
			}
			found = append(found, Consequence{Conclusion{shape, n.iri}, proofs[n]})
		}
		for _, e := range o.edges[n] {
			if _, seen := proofs[e.to]; !seen {
				reach(e.to, &Proof{proofs[n], e.axiom})
			}
		}
	}
	return found
}
