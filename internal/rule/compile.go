package rule

import (
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/url"
	"slices"

	"github.com/quadfeed/quadfeed/internal/ontology"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/term"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Options change what a mapping compiles to.
type Options struct {
	// BaseIRI goes before relative IRIs. It defaults to the mapping's @base.
	BaseIRI string
	// PivotGraphs moves the default graph's quads to one named graph per pivot table.
	PivotGraphs bool
	// WithoutPaths makes a plan that can only be evaluated whole. It spares parsing the SQL.
	WithoutPaths bool
	// Ontology, if set, adds its facts and the rules that follow from it.
	Ontology *ontology.Ontology
}

const rdfType = "http://www.w3.org/1999/02/22-rdf-syntax-ns#type"

// Compile turns a mapping into rules. If the error is r2rml.Problems it lists
// every fault, and the plan holds the rules that have none. Any other error is
// the catalog's.
func Compile(m *r2rml.Mapping, catalog schema.Catalog, options Options) (*Plan, error) {
	options.BaseIRI = cmp.Or(options.BaseIRI, m.Base)
	c := &compiler{
		catalog: catalog, options: options,
		plan:    &Plan{Mapping: m, byID: map[ID]*Rule{}},
		sources: map[*r2rml.TriplesMap]*Source{}, byFrom: map[string]*Source{},
		groups: map[groupKey]*Group{}, lookups: map[lookupKey]*Lookup{}, walks: map[walkKey]*Walk{}, traces: map[string]*Trace{},
	}
	c.resolveSources(m.TriplesMaps)
	for _, tm := range m.TriplesMaps {
		if c.err == nil && c.sources[tm] != nil {
			c.triplesMap(tm)
		}
		if len(c.plan.Rules) > MaxRules {
			c.problem(tm, tm.Place, fmt.Sprintf("the mapping has more than %d rules, which is the limit", MaxRules), "Split it between feeds with different --name.")
			break
		}
	}
	if c.infer(); c.err != nil {
		return nil, c.err
	}
	slices.SortFunc(c.plan.Tables, func(a, b *schema.Relation) int { return cmp.Compare(a.Name.String(), b.Name.String()) })
	c.foldSearchPath()
	if len(c.problems) > 0 {
		slices.SortStableFunc(c.problems, func(a, b r2rml.Problem) int {
			return cmp.Or(cmp.Compare(a.Place.File, b.Place.File), cmp.Compare(a.Place.Line, b.Place.Line))
		})
		return c.plan, c.problems
	}
	return c.plan, nil
}

type compiler struct {
	catalog  schema.Catalog
	options  Options
	plan     *Plan
	problems r2rml.Problems
	err      error
	// bound has the columns of inferred rules' term maps, which are known already.
	bound map[*r2rml.TermMap][]int

	sources map[*r2rml.TriplesMap]*Source
	byFrom  map[string]*Source
	groups  map[groupKey]*Group
	lookups map[lookupKey]*Lookup
	walks   map[walkKey]*Walk
	traces  map[string]*Trace
}

type groupKey struct {
	source  *Source
	subject string
}

func (c *compiler) problem(tm *r2rml.TriplesMap, place r2rml.Place, cause, fix string) {
	c.problems = appendNew(c.problems, r2rml.Problem{Place: place, TriplesMap: tm.Name, Cause: cause, Fix: fix})
}

// draft is a rule before its columns are resolved.
type draft struct {
	place              r2rml.Place
	kind               Kind
	predicates, graphs []*r2rml.TermMap
	object             *r2rml.TermMap
	reference          *r2rml.Reference
}

func constant(iri string) *r2rml.TermMap {
	return &r2rml.TermMap{Kind: r2rml.IRI, Constant: r2rml.Term{Kind: r2rml.IRI, Value: iri}}
}

func (c *compiler) triplesMap(tm *r2rml.TriplesMap) {
	// A map with no rule of its own must still name real columns.
	for _, m := range append([]*r2rml.TermMap{tm.Subject}, tm.Graphs...) {
		c.columns(tm, c.sources[tm], m)
	}
	for _, class := range tm.Classes {
		c.rule(tm, draft{place: class.Place, kind: Class, predicates: []*r2rml.TermMap{constant(rdfType)}, object: constant(class.IRI), graphs: tm.Graphs})
	}
	for _, po := range tm.PredicateObjects {
		graphs := slices.Concat(tm.Graphs, po.Graphs)
		for _, object := range po.Objects {
			kind := Object
			if object.Kind == r2rml.Literal {
				kind = Datatype
			} else if object.Constant.Kind != 0 && po.Predicates[0].Constant.Value == rdfType {
				kind = Class
			}
			c.rule(tm, draft{place: object.Place, kind: kind, predicates: po.Predicates, object: object, graphs: graphs})
		}
		for _, ref := range po.References {
			c.rule(tm, draft{place: ref.Place, kind: Object, predicates: po.Predicates, object: ref.Parent.Subject, graphs: graphs, reference: ref})
		}
	}
}

func (c *compiler) rule(tm *r2rml.TriplesMap, d draft) {
	source := c.sources[tm]
	// The object comes last, as it alone may belong to another logical table.
	maps := slices.Concat([]*r2rml.TermMap{tm.Subject}, d.predicates, d.graphs, []*r2rml.TermMap{d.object})
	columns, sound := make([][]int, len(maps)), true
	for i, m := range maps {
		owner := tm
		if d.reference != nil && i == len(maps)-1 {
			owner = d.reference.Parent
		}
		var ok bool
		columns[i], ok = c.columns(owner, c.sources[owner], m)
		sound = sound && ok
	}
	if d.reference != nil {
		source = c.join(tm, d.reference, columns, sound)
	}
	if !sound || source == nil || !c.analyze(tm, source) {
		return
	}

	r := &Rule{Kind: d.kind, TriplesMap: tm.Name, Place: d.place}
	terms := make([]*Term, len(maps))
	identity := []string{source.From}
	for i, m := range maps {
		terms[i] = c.term(m, source, columns[i])
		r.Columns = appendNew(r.Columns, terms[i].Columns...)
		identity = append(identity, terms[i].key)
		for _, column := range columns[i] {
			identity = append(identity, source.Columns[column].Name)
		}
	}
	r.Predicates, r.Graphs, r.Object = terms[1:1+len(d.predicates)], terms[1+len(d.predicates):len(terms)-1], terms[len(terms)-1]
	subject := terms[0]
	if c.options.PivotGraphs {
		r.DefaultGraph = pivotGraph(tm, source, subject)
	}
	key := groupKey{source, fmt.Sprint(subject.key, subject.Columns)}
	if r.Group = c.groups[key]; r.Group == nil {
		r.Group = &Group{Source: source, Subject: subject, Pivot: findPivot(source, subject)}
	}
	if source.Skeleton != nil {
		findVia(r)
		c.route(r)
	}
	r.ID = hash(slices.Concat(identity, []string{fmt.Sprint(len(d.predicates)), r.DefaultGraph}, r.Via.identity(), r.traceIdentity()))
	if c.plan.byID[r.ID] != nil {
		return // The mapping says the same thing twice.
	}
	if c.groups[key] == nil {
		c.groups[key], c.plan.Groups = r.Group, append(c.plan.Groups, r.Group)
	}
	r.Group.Rules = append(r.Group.Rules, r)
	c.plan.Rules = append(c.plan.Rules, r)
	r.Number, c.plan.byID[r.ID] = len(c.plan.Rules), r
	if source.Skeleton != nil {
		c.follow(r)
		r.Version = version(r)
		r.markIndexed()
	}
}

func (c *compiler) term(m *r2rml.TermMap, source *Source, references []int) *Term {
	t := &Term{Map: m, Columns: appendNew(nil, references...)}
	var types []schema.Type
	for _, column := range references {
		t.Slots = append(t.Slots, slices.Index(t.Columns, column))
		types = append(types, source.Columns[column].Type)
	}
	key := []string{fmt.Sprint(m.Kind, t.Slots, len(m.Template)), m.Constant.String(), m.Datatype, m.Language}
	if m.Kind == r2rml.IRI && len(references) > 0 {
		key = append(key, c.options.BaseIRI)
	}
	for _, column := range t.Columns {
		typ := source.Columns[column].Type
		t.Types = append(t.Types, typ)
		key = append(key, typ.BareSQL, typ.Version)
	}
	if term.Annotation(m) != nil {
		key = append(key, m.String(), c.options.BaseIRI)
	}
	t.key = fmt.Sprintf("%q", append(key, m.Template...))
	t.generator = term.Compile(m, types, c.options.BaseIRI)
	return t
}

// pivotGraph names a graph after the pivot table, or after the triples map if there is none.
func pivotGraph(tm *r2rml.TriplesMap, source *Source, subject *Term) string {
	name := "map:" + url.QueryEscape(tm.Name)
	if table := subjectTable(source, subject); table != nil {
		name = "table:" + url.QueryEscape(table.Name.Schema) + ":" + url.QueryEscape(table.Name.Name)
	}
	return "<urn:quadfeed:" + name + ">"
}

func version(r *Rule) ID {
	skeleton := r.Group.Source.Skeleton
	parts := slices.Clone(skeleton.Versions)
	for _, view := range skeleton.Views {
		parts = append(parts, view.Version)
	}
	for _, route := range r.Routes {
		parts = append(parts, route.Table.Version)
		for _, column := range route.Reads {
			parts = append(parts, column.Type.Version)
		}
	}
	return hash(parts)
}

func hash(parts []string) ID {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return ID(binary.BigEndian.Uint64(sum[:]))
}
