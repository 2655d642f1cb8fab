// Package rule compiles a mapping against a catalog into flat rules, and works
// out how a change to a table leads to the subjects that it may affect. It
// writes SQL and makes quads, but does no I/O.
package rule

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/quadfeed/quadfeed/internal/ontology"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
	"github.com/quadfeed/quadfeed/internal/term"
	"github.com/quadfeed/quadfeed/r2rml"
)

// MaxRules bounds a mapping, so that its rules fit in one Kafka record.
const MaxRules = 10_000

// Plan is a compiled mapping. Nothing changes it once it is made.
type Plan struct {
	Mapping *r2rml.Mapping
	Rules   []*Rule
	Groups  []*Group
	// Tables are the relations that occur in some rule, sorted by name. Views are expanded.
	Tables []*schema.Relation
	// Warnings are faults of the mapping that have one plain reading.
	Warnings r2rml.Problems
	// Ontology is nil if there is none.
	Ontology *ontology.Ontology

	byID map[ID]*Rule
}

// Rule returns the rule with this ID, or nil.
func (p *Plan) Rule(id ID) *Rule { return p.byID[id] }

// ID is a hash of all that decides a rule's bindings and quads. The ledger
// stores it. A release that hashes differently only causes a silent sweep.
type ID uint64

func (id ID) String() string { return fmt.Sprintf("%016x", uint64(id)) }

// MarshalText keeps all 64 bits in JSON.
func (id ID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }

// UnmarshalText reads what MarshalText writes.
func (id *ID) UnmarshalText(text []byte) error {
	n, err := strconv.ParseUint(string(text), 16, 64)
	*id = ID(n)
	return err
}

// Kind is a rule's kind in the paper's terms.
type Kind string

// A rule yields class assertions, literals or links.
const (
	Class    Kind = "CTR"
	Datatype Kind = "DTR"
	Object   Kind = "OTR"
)

// Rule yields, for each row of its source, one object under some predicates and graphs.
type Rule struct {
	ID ID
	// Version is a hash of what can change the rule's result without an event and without changing its ID.
	Version ID
	// Number counts from 1, in the mapping's order.
	Number     int
	Kind       Kind
	TriplesMap string
	Place      r2rml.Place
	// Inference is nil for a rule that the mapping states.
	Inference *Inference

	Group      *Group
	Predicates []*Term
	Object     *Term
	// Graphs is empty for the default graph.
	Graphs []*Term
	// DefaultGraph stands in for the default graph, as N-Quads text, if it is set.
	DefaultGraph string
	// Columns are the source's columns that the rule uses.
	Columns []int

	// Via is empty for most rules, and for all in a plan without paths.
	Via Keys

	// Routes has an entry for each table occurrence.
	Routes []*Route
	// Accesses are the ways in which lookups reach tables, each of which wants an index.
	Accesses []Access
	// Indexed says that the rule is a plain join whose rows can all be reached from a subject, and back, through indexes.
	Indexed bool
	// Traces find the keys that the ledger keeps for the rule, if any.
	Traces []*Trace
	// TracesCells says that those keys are kept for each cell. Else they are kept for each subject binding, and all marks are wide.
	TracesCells bool
	// Steady says of a rule with traces that removing a row never brings out a result. So a mark that yields no quad needs no keys.
	Steady bool

	// joinsSubject says that the subject is made from several occurrences, and walksLoosely that a walk has a join that is no equality.
	joinsSubject, walksLoosely bool
	// direct says that a cell's keys single out its rows.
	direct bool
}

// Searches reports whether finding one cell may take reading all the rows of its subject.
func (r *Rule) Searches() bool { return !r.Indexed || !r.direct }

// String names the rule for a message.
func (r *Rule) String() string {
	return fmt.Sprintf("rule %d (%s, %s)", r.Number, r.TriplesMap, r.Place)
}

// Reads reports whether the rule is relevant to the table.
func (r *Rule) Reads(table *schema.Relation) bool {
	return slices.ContainsFunc(r.Routes, func(route *Route) bool { return route.Table == table })
}

// Group holds the rules that share a source and a subject, and so one query.
type Group struct {
	Source  *Source
	Subject *Term
	Rules   []*Rule
	// Pivot is set if every subject is made from plain columns of this one table.
	Pivot *Pivot
}

// Pivot is the table behind a subject, with a column for each of the subject's.
type Pivot struct {
	Table   *schema.Relation
	Columns []*schema.Column
}

// ColumnNames returns the names of the pivot's columns.
func (p *Pivot) ColumnNames() []string { return columnNames(p.Columns) }

// Source is a logical table, or the join of two.
type Source struct {
	// From is the source as a FROM item that lacks only its alias.
	From    string
	Columns []*schema.Column
	// Table is set for rr:tableName.
	Table *schema.Relation
	// Child and Parent are set for the join of a referencing object map.
	Child, Parent *Source
	// Skeleton is nil if the plan was compiled without paths.
	Skeleton *sqlview.Skeleton

	// syntax is put off, since a plan without paths does not need it.
	syntax func() (sqlview.Query, error)
	// firstOutput is where the select list starts in From, or 0 if nothing can be added to it.
	firstOutput int
	// keys are the columns that keyed adds.
	keys  []string
	keyed *Source
}

// Term is a term map bound to a source.
type Term struct {
	Map *r2rml.TermMap
	// Columns are the source's columns behind the term, each once. Their values make its binding.
	Columns []int
	// Types has the type of each of Columns.
	Types []schema.Type
	// Slots has, for each reference in Map, its position in Columns.
	Slots []int

	generator *term.Generator
	// key is equal for terms that turn equal bindings into equal terms.
	key string
}

// equatable reports whether SQL can look for one of the term's bindings.
func (t *Term) equatable() bool {
	return !slices.ContainsFunc(t.Types, func(typ schema.Type) bool { return !typ.Comparable() })
}

func columnNames(columns []*schema.Column) []string {
	names := make([]string, len(columns))
	for i, c := range columns {
		names[i] = c.Name
	}
	return names
}

func appendNew[T comparable](list []T, items ...T) []T {
	for _, item := range items {
		if !slices.Contains(list, item) {
			list = append(list, item)
		}
	}
	return list
}
