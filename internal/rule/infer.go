package rule

import (
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/ontology"
	"github.com/quadfeed/quadfeed/internal/term"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Inference says why an ontology adds a rule.
type Inference struct {
	// From is the stated rule, whose rows the inferred one reads too.
	From *Rule
	// proofs has several entries only if From takes its class or predicate from a column.
	proofs []*ontology.Proof
}

// Axioms lists up to limit of the axioms behind the rule, in the order in which they apply, and says if there are more.
func (i *Inference) Axioms(limit int) (axioms []*ontology.Axiom, more bool) {
	for _, proof := range i.proofs {
		for _, axiom := range proof.Axioms() {
			if axioms = appendNew(axioms, axiom); len(axioms) > limit {
				return axioms[:limit], true
			}
		}
	}
	return axioms, false
}

// maxInferenceSteps bounds the search for consequences, most of which may come to nothing.
const maxInferenceSteps = 5_000_000

// inferrer adds the rules that follow from the stated ones.
type inferrer struct {
	*compiler
	ontology            *ontology.Ontology
	classes, properties []string
	steps               int
	// typed holds the classes that every subject of a source is already given.
	typed map[typing]bool
}

type typing struct {
	source                 *Source
	subject, graphs, class string
}

// derivation is a conclusion from one predicate of a stated rule.
type derivation struct {
	ontology.Conclusion
	Inference
	predicate *Term
	// where limits it to some rows, if the class or predicate comes from columns.
	where rowFilter
}

// infer compiles the ontology's facts, and then what follows from every rule. An
// inferred rule is a rule like any other, so the ledger counts its quads' supports.
func (c *compiler) infer() {
	o := c.options.Ontology
	if o == nil || c.err != nil || len(c.plan.Rules) > MaxRules {
		return
	}
	c.plan.Ontology, c.bound = o, map[*r2rml.TermMap][]int{}
	in := &inferrer{compiler: c, ontology: o, classes: o.Classes(), properties: o.Properties(), typed: map[typing]bool{}}
	facts := factMaps(o)
	c.resolveSources(facts)
	for _, tm := range facts {
		if in.goesOn(tm) && c.sources[tm] != nil {
			c.triplesMap(tm)
		}
	}
	var all []*derivation
	for _, r := range c.plan.Rules {
		if !in.goesOn(origin(r)) {
			return
		}
		for _, predicate := range r.Predicates {
			all = append(all, in.derive(r, predicate)...)
			if class := r.Object.Map.Constant; predicate.Map.Constant.Value == rdfType && class.Kind == r2rml.IRI && r.Group.Source.Child == nil {
				in.typed[typingOf(r, r.Group.Subject, class.Value)] = true
			}
		}
	}
	// What holds of all rows goes first, since it makes needless what holds of some.
	for _, unconditional := range []bool{true, false} {
		for _, d := range all {
			if d.unconditional() == unconditional {
				if in.add(d); !in.goesOn(origin(d.From)) {
					return
				}
			}
		}
	}
}

// origin stands for a stated rule's triples map in messages.
func origin(r *Rule) *r2rml.TriplesMap { return &r2rml.TriplesMap{Name: r.TriplesMap, Place: r.Place} }

func (in *inferrer) goesOn(tm *r2rml.TriplesMap) bool {
	const fix = "Leave out the axioms that you do not need, or split the mapping between feeds with different --name."
	switch {
	case in.err != nil || in.steps < 0:
		return false
	case len(in.plan.Rules) > MaxRules:
		in.problem(tm, tm.Place, fmt.Sprintf("with the ontology, the mapping has more than %d rules, which is the limit", MaxRules), fix)
	case in.steps > maxInferenceSteps:
		in.problem(tm, tm.Place, fmt.Sprintf("finding what follows from the ontology takes more than %d steps, which is the limit", maxInferenceSteps), fix)
	default:
		return true
	}
	in.steps = -1 // The problem is told once.
	return false
}

// derive finds the conclusions from one predicate of a rule, each with the rows of which it holds.
func (in *inferrer) derive(r *Rule, predicate *Term) (all []*derivation) {
	type key struct {
		ontology.Conclusion
		tested int
	}
	found := map[key]*derivation{}
	note := func(consequences []ontology.Consequence, where rowFilter) {
		for _, c := range consequences {
			if in.steps += 1 + len(where.rows); c.Shape.AboutObject() && r.Object.Map.Kind == r2rml.Literal || in.steps > maxInferenceSteps {
				continue
			}
			k := key{c.Conclusion, len(where.columns)}
			if found[k] == nil {
				found[k] = &derivation{Conclusion: c.Conclusion, Inference: Inference{From: r}, predicate: predicate, where: rowFilter{columns: where.columns}}
				all = append(all, found[k])
			}
			d := found[k]
			d.proofs, d.where.rows = append(d.proofs, c.Proof), append(d.where.rows, where.rows...)
		}
	}
	for iri, where := range in.matches(r, predicate, in.properties) {
		note(in.ontology.OfProperty(iri), where)
	}
	for _, typed := range in.matches(r, predicate, []string{rdfType}) {
		for iri, where := range in.matches(r, r.Object, in.classes) {
			note(in.ontology.OfClass(iri), typed.and(where))
		}
	}
	note(in.ontology.OfAnything(predicate.Map.Constant.Kind != 0 && predicate.Map.Constant.Value != rdfType), rowFilter{})
	return all
}

// terms returns the stated rule's terms as the conclusion uses them: its subject, and the other of the two.
func (d *derivation) terms() (subject, other *Term) {
	if d.Shape.AboutObject() {
		return d.From.Object, d.From.Group.Subject
	}
	return d.From.Group.Subject, d.From.Object
}

func (d *derivation) givesClass() bool {
	return d.Shape == ontology.SubjectClass || d.Shape == ontology.ObjectClass
}

// unconditional reports whether it gives a class to every subject that its source can make.
func (d *derivation) unconditional() bool {
	subject, other := d.terms()
	return d.givesClass() && d.where.columns == nil && d.From.Group.Source.Child == nil && len(guard(subject, other, d.predicate).columns) == 0
}

// typingOf says that one of a rule's terms has a class in the rule's graphs, for all rows of the logical table that makes the term.
func typingOf(r *Rule, t *Term, class string) typing {
	source, graphs := r.Group.Source, ""
	for _, graph := range r.Graphs {
		graphs += graph.Map.String() + "\n"
		if source.Child != nil && t == r.Object && len(graph.Columns) > 0 {
			return typing{} // The child's columns name the graph, so the parent's rules cannot cover it.
		}
	}
	if source.Child != nil && t == r.Object {
		source = source.Parent
	} else if source.Child != nil {
		source = source.Child
	}
	return typing{source, t.Map.String(), graphs, class}
}

// references are columns of a source, each with the name that the mapping gives it.
type references struct {
	columns []int
	names   []r2rml.Identifier
}

func referencesOf(t *Term) (refs references) {
	for i, name := range term.Columns(t.Map) {
		refs.columns, refs.names = append(refs.columns, t.Columns[t.Slots[i]]), append(refs.names, name)
	}
	return refs
}

// guard returns the columns that the terms need and the subject does not. With a NULL
// in one of them a row states no triple, and so nothing follows from it.
func guard(subject *Term, terms ...*Term) (refs references) {
	for _, t := range terms {
		all := referencesOf(t)
		for i, column := range all.columns {
			if !slices.Contains(subject.Columns, column) && !slices.Contains(refs.columns, column) {
				refs.columns, refs.names = append(refs.columns, column), append(refs.names, all.names[i])
			}
		}
	}
	return refs
}

func (in *inferrer) add(d *derivation) {
	r := d.From
	subject, other := d.terms()
	if d.givesClass() {
		key := typingOf(r, subject, d.IRI)
		if in.typed[key] {
			return
		}
		if d.unconditional() {
			in.typed[key] = true
		}
	}
	source, renumber := in.filtered(r, d.where)
	bind := func(m *r2rml.TermMap, refs references) *r2rml.TermMap {
		bound := *m
		if in.bound[&bound] = renumber(refs.columns); m.Constant.Kind != 0 {
			bound.Columns = refs.names
		}
		return &bound
	}
	same := func(t *Term) *r2rml.TermMap { return bind(t.Map, referencesOf(t)) }

	// A constant with columns is absent where one is NULL. On the object, they give each supporting row a cell of
	// its own, so a change costs the same however many there are. A literal is too long to store again for that.
	rule, predicate, guarded := draft{place: r.Place, kind: Object}, d.IRI, []*Term{d.predicate}
	switch {
	case d.givesClass() && other.Map.Kind == r2rml.Literal:
		rule.kind, rule.object, predicate, guarded = Class, constant(d.IRI), rdfType, append(guarded, other)
	case d.givesClass():
		rule.kind, rule.object, predicate = Class, bind(constant(d.IRI), guard(subject, other)), rdfType
	case d.Shape == ontology.SubjectSelf || d.Shape == ontology.ObjectSelf:
		rule.object, guarded = same(subject), append(guarded, other)
	case other.Map.Kind == r2rml.Literal:
		rule.kind, rule.object = Datatype, same(other)
	default:
		rule.object = same(other)
	}
	rule.predicates = []*r2rml.TermMap{bind(constant(predicate), guard(subject, guarded...))}
	for _, graph := range r.Graphs {
		rule.graphs = append(rule.graphs, same(graph))
	}
	tm, before := origin(r), len(in.plan.Rules)
	tm.Subject, tm.Table.Place, in.sources[tm] = same(subject), r.Place, source
	if in.rule(tm, rule); len(in.plan.Rules) > before {
		in.plan.Rules[before].Inference = &d.Inference
	}
}
