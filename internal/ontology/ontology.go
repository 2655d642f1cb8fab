// Package ontology reads OWL 2 QL and RDFS, and tells what follows from one triple.
//
// In OWL 2 QL no inference about named things needs two facts. So each rule of a mapping can be
// given its consequences as further rules, over the same rows. The package does no I/O.
package ontology

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Ontology is the axioms of one or more files. Nothing changes it once it is made.
type Ontology struct {
	// Prefixes maps a prefix to its namespace. The first file to declare one wins.
	Prefixes map[string]string
	// Facts are what it says of named individuals, sorted by predicate, object and subject.
	Facts []Fact
	// Used counts the other axioms that are used in full.
	Used int
	// Unused has the rest, by reason.
	Unused []Unused

	edges map[node][]edge
}

// Axiom is a statement of an ontology, for people.
type Axiom struct {
	Text  string
	Place r2rml.Place
}

// Fact is a triple that the ontology states.
type Fact struct {
	Subject, Predicate string
	Object             rdf.Term
	Place              r2rml.Place
}

// Unused is the axioms that are not used for one reason.
type Unused struct {
	Reason string
	// Harmless says that no reasoner would get a triple from them.
	Harmless bool
	Axioms   []*Axiom
}

// A node is something that can be true of a thing x, or of x and another thing y.
type node struct {
	sort sortOfNode
	iri  string
	// inverse swaps x and y.
	inverse bool
}

type sortOfNode uint8

const (
	class    sortOfNode = iota // x a iri
	link                       // x iri y
	someLink                   // x iri something, which may have no name
	selfLink                   // x iri x
	anything                   // x exists
)

func (n node) as(sort sortOfNode) node { return node{sort, n.iri, n.inverse && sort != selfLink} }
func (n node) inverted() node          { return node{n.sort, n.iri, !n.inverse} }

func compareNodes(a, b node) int {
	direction := func(n node) int {
		if n.inverse {
			return 1
		}
		return 0
	}
	return cmp.Or(cmp.Compare(a.sort, b.sort), strings.Compare(a.iri, b.iri), direction(a)-direction(b))
}

// An edge leads to what must then be true as well.
type edge struct {
	to    node
	axiom *Axiom
}

// Digest is equal for ontologies that infer alike. Comments, prefixes, order and unused axioms do not count.
func (o *Ontology) Digest() string {
	var text []byte
	for _, from := range slices.SortedFunc(maps.Keys(o.edges), compareNodes) {
		for _, e := range o.edges[from] {
			text = fmt.Appendln(text, from, e.to)
		}
	}
	for _, f := range o.Facts {
		text = fmt.Appendln(text, f.Subject, f.Predicate, f.Object)
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:])
}

// Warnings has an entry for each reason for which the view may lack triples that a reasoner for all of OWL would find.
func (o *Ontology) Warnings() (warnings r2rml.Problems) {
	for _, u := range o.Unused {
		if u.Harmless {
			continue
		}
		warning := r2rml.Problem{Place: u.Axioms[0].Place, Cause: fmt.Sprintf("%s: %s", u.Summary(), u.Axioms[0].Text)}
		if more := len(u.Axioms) - 1; more > 0 {
			warning.Cause += fmt.Sprintf(", and %d more", more)
			warning.Fix = "quadfeed explain lists them."
		}
		warnings = append(warnings, warning)
	}
	return warnings
}

// Summary gives the count and the reason.
func (u Unused) Summary() string {
	if len(u.Axioms) == 1 {
		return "1 axiom is not used, as " + u.Reason
	}
	return fmt.Sprintf("%d axioms are not used, as %s", len(u.Axioms), u.Reason)
}
