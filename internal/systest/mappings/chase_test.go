package mappings

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

// These tests hold inferred rules against a reasoner that works on the triples, and shares no code with them.

const zooSchema = `CREATE TABLE a (id int PRIMARY KEY, b int, kind int, label text, g int);
	CREATE TABLE b (id int PRIMARY KEY, code int, class text);
	CREATE TABLE edge (id int PRIMARY KEY, a int, predicate text, object text);
	INSERT INTO a VALUES (1, 1, 0, 'x', 1), (2, NULL, 1, NULL, 2), (3, 2, NULL, 'y', NULL), (4, 9, 2, NULL, 1), (5, 1, 3, NULL, 2);
	INSERT INTO b VALUES (1, 1, 'http://example.com/C1'), (2, NULL, 'C4'), (3, 2, NULL), (4, 2, 'Other');
	INSERT INTO edge VALUES (1, 1, 'P0', 'b3'), (2, 6, 'P3', 'C2'), (3, 7, 'http://www.w3.org/1999/02/22-rdf-syntax-ns#type', 'C2'), (4, 8, NULL, 'a1'), (5, 9, 'P1', NULL)`

// zooMapping has links by template and by join, blank nodes, and classes, predicates and graphs from columns.
const zooMapping = feedtest.Prefixes + `@base <http://example.com/> .
<#A> rr:logicalTable [ rr:tableName "a" ] ; rr:subjectMap [ rr:template "a{id}" ; rr:class ex:C0 ] ;
  rr:predicateObjectMap [ rr:predicate ex:P0 ; rr:objectMap [ rr:template "b{b}" ] ] ,
    [ rr:predicate ex:P1, ex:P4 ; rr:objectMap [ rr:parentTriplesMap <#B> ; rr:joinCondition [ rr:child "b" ; rr:parent "code" ] ] ] ,
    [ rr:predicate ex:P2 ; rr:graphMap [ rr:template "g{g}" ] ; rr:objectMap [ rr:parentTriplesMap <#A> ; rr:joinCondition [ rr:child "b" ; rr:parent "id" ] ] ] ,
    [ rr:predicateMap [ rr:template "P{kind}" ] ; rr:graph ex:g1 ; rr:objectMap [ rr:parentTriplesMap <#B> ; rr:joinCondition [ rr:child "id" ; rr:parent "id" ] ] ] ,
    [ rr:predicate <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> ; rr:objectMap [ rr:template "C{kind}" ] ] ,
    [ rr:predicate ex:D0 ; rr:objectMap [ rr:column "label" ] ] .
<#B> rr:logicalTable [ rr:tableName "b" ] ; rr:subjectMap [ rr:template "b{id}" ; rr:class ex:C3 ] ;
  rr:predicateObjectMap [ rr:predicate <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> ; rr:objectMap [ rr:column "class" ; rr:termType rr:IRI ] ] ,
    [ rr:predicate ex:P3 ; rr:graph ex:g2 ; rr:objectMap [ rr:column "code" ; rr:termType rr:BlankNode ] ] .
<#Edge> rr:logicalTable [ rr:sqlQuery "SELECT * FROM edge" ] ; rr:subjectMap [ rr:template "a{a}" ] ;
  rr:predicateObjectMap [ rr:predicateMap [ rr:column "predicate" ] ; rr:objectMap [ rr:template "{object}" ] ] .`

// atom is a class, or a property in one direction. In a class axiom a property stands for having some such link.
type atom struct {
	name    string
	inverse bool
}

func (a atom) isClass() bool { return a.name[0] == 'C' }
func (a atom) flipped() atom { return atom{a.name, !a.inverse} }
func (a atom) iri() string   { return "<http://example.com/" + a.name + ">" }

func (a atom) property() string {
	if a.inverse {
		return "[ owl:inverseOf " + a.iri() + " ]"
	}
	return a.iri()
}

func (a atom) class(filler string) string {
	if a.isClass() {
		return a.iri()
	}
	return "[ a owl:Restriction ; owl:onProperty " + a.property() + " ; owl:someValuesFrom " + filler + " ]"
}

// theory is an ontology as text, and as the inclusions that the text means.
type theory struct {
	text                string
	classes, properties [][2]atom
}

func randomTheory(random *rand.Rand, axioms int) (o theory) {
	class := func() atom { return atom{name: fmt.Sprint("C", random.IntN(7))} }
	property := func() atom { return atom{name: fmt.Sprint("P", random.IntN(6))} }
	role := func() atom { return atom{property().name, random.IntN(3) == 0} }
	concept := func() atom { return []func() atom{class, class, role}[random.IntN(3)]() }
	say := func(parts ...string) { o.text += strings.Join(parts, " ") + " .\n" }
	o.text = owlPrefixes + "ex:C0 a owl:Class .\n"
	for range axioms {
		a, b, c, p, q := concept(), concept(), class(), property(), role()
		switch random.IntN(11) {
		case 0, 1:
			say(a.class("owl:Thing"), "rdfs:subClassOf", b.class(c.iri()))
			o.classes = append(o.classes, [2]atom{a, b})
		case 2:
			say(c.iri(), "owl:equivalentClass", a.class("owl:Thing"))
			o.classes = append(o.classes, [2]atom{a, c}, [2]atom{c, a})
		case 3:
			say(a.class("owl:Thing"), "rdfs:subClassOf [ owl:intersectionOf (", b.class("owl:Thing"), c.iri(), ") ]")
			o.classes = append(o.classes, [2]atom{a, b}, [2]atom{a, c})
		case 4:
			say(p.iri(), "rdfs:domain", a.class("owl:Thing"))
			o.classes = append(o.classes, [2]atom{p, a})
		case 5:
			say(p.iri(), "rdfs:range", a.class("owl:Thing"))
			o.classes = append(o.classes, [2]atom{p.flipped(), a})
		case 6:
			say(q.property(), "rdfs:subPropertyOf", p.iri())
			o.properties = append(o.properties, [2]atom{q, p})
		case 7:
			say(p.iri(), "owl:equivalentProperty", q.property())
			o.properties = append(o.properties, [2]atom{q, p}, [2]atom{p, q})
		case 8:
			say(p.iri(), "owl:inverseOf", q.property())
			o.properties = append(o.properties, [2]atom{q, p.flipped()}, [2]atom{p.flipped(), q})
		case 9:
			say(p.iri(), "a owl:SymmetricProperty")
			o.properties = append(o.properties, [2]atom{p, p.flipped()})
		default:
			say("ex:D0 rdfs:subPropertyOf ex:D1 . ex:D1 rdfs:domain", c.iri())
			o.properties, o.classes = append(o.properties, [2]atom{{name: "D0"}, {name: "D1"}}), append(o.classes, [2]atom{{name: "D1"}, c})
		}
	}
	return o
}

// chase applies the axioms until nothing is new, graph by graph. Where they ask for a link, it makes one
// to a stand-in, of which there is one for each property and direction. What names a stand-in is left out.
func (o theory) chase(t *testing.T, stated feedtest.Graph) feedtest.Graph {
	const typ = "<" + rdf.Type + ">"
	type quad struct{ s, p, o, g string }
	known := map[quad]bool{}
	parsed, err := rdf.ParseNQuads(stated.String())
	testenv.Must(t, err)
	for _, q := range parsed {
		known[quad{q.Subject.String(), q.Predicate.String(), q.Object.String(), q.Graph.String()}] = true
	}
	holds := func(a atom, q quad) (x, y string, ok bool) {
		if a.isClass() {
			return q.s, "", q.p == typ && q.o == a.iri()
		} else if a.inverse {
			return q.o, q.s, q.p == a.iri()
		}
		return q.s, q.o, q.p == a.iri()
	}
	assert := func(a atom, x, y, graph string) {
		if a.isClass() {
			known[quad{x, typ, a.iri(), graph}] = true
		} else if a.inverse {
			known[quad{y, a.iri(), x, graph}] = true
		} else {
			known[quad{x, a.iri(), y, graph}] = true
		}
	}
	for size := 0; size != len(known); {
		size = len(known)
		for q := range known {
			for _, axiom := range o.classes {
				if x, _, ok := holds(axiom[0], q); ok {
					assert(axiom[1], x, fmt.Sprint("?", axiom[1]), q.g)
				}
			}
			for _, axiom := range o.properties {
				if x, y, ok := holds(axiom[0], q); ok {
					assert(axiom[1], x, y, q.g)
				}
			}
		}
	}
	var lines strings.Builder
	for q := range known {
		if q.s[0] != '?' && q.o[0] != '?' {
			lines.WriteString(strings.TrimSpace(strings.Join([]string{q.s, q.p, q.o, q.g}, " ")) + " .\n")
		}
	}
	return feedtest.GraphOf(lines.String())
}

func TestInferredRulesAgreeWithAReasoner(t *testing.T) {
	t.Parallel()
	db, random := newDB(t, zooSchema), rand.New(rand.NewPCG(seed(t), 1))
	stated, inferred := entailed(t, db, zooMapping, ""), 0
	const theories = 60
	for i := range theories {
		o := randomTheory(random, 1+i%10)
		want := o.chase(t, stated)
		if diff := entailed(t, db, zooMapping, o.text).Diff(want); diff != "" {
			t.Fatalf("with\n%s\n%s", o.text, diff)
		}
		inferred += len(want) - len(stated)
	}
	if inferred < 10*theories {
		t.Errorf("only %d quads were inferred", inferred)
	}
}

func TestInferredRulesFollowRandomChanges(t *testing.T) {
	t.Parallel()
	db, o := newDB(t, zooSchema), randomTheory(rand.New(rand.NewPCG(seed(t), 2)), 12)
	options := streamtest.Options{Mapping: zooMapping}
	withOntology(t, &options, o.text)
	applyFixesWith(t, db, options)
	m, s := newMutator(t, db, zooMapping), streamtest.Start(t, db, options)
	for range 12 {
		s.Check(t)
		if diff := s.Graph.Diff(o.chase(t, entailed(t, db, zooMapping, ""))); diff != "" {
			t.Fatalf("with\n%s\n%s", o.text, diff)
		}
		m.transact(t, 5)
	}
	wantOnlyFirstLoad(t, s)
}

func TestReflexiveProperties(t *testing.T) {
	t.Parallel()
	db := newDB(t, schoolSchema+"; DELETE FROM teaching WHERE course = 7; INSERT INTO person VALUES (3, NULL)")
	got := entailed(t, db, schoolMapping, owlPrefixes+"ex:is a owl:ReflexiveProperty ; rdfs:subPropertyOf [ owl:inverseOf ex:like ] ; rdfs:range ex:Named .")
	want := "<ex:p1> <ex:teaches> <ex:c8> .\n<ex:p2> <ex:mail> \"b@x\" .\n"
	for _, name := range []string{"<ex:p1>", "<ex:p2>", "<ex:c8>"} {
		want += strings.ReplaceAll("@ <ex:is> @ .\n@ <ex:like> @ .\n@ a <ex:Named> .\n", "@", name)
	}
	wantGraph(t, got, want)
}
