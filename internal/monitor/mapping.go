package monitor

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// mappingAnswer is what the page draws of a plan.
type mappingAnswer struct {
	TriplesMaps int `json:"triples_maps"`
	// Tables are the names that paths refer to by number.
	Tables []string     `json:"tables"`
	Rules  []ruleAnswer `json:"rules"`
}

type ruleAnswer struct {
	Number     int       `json:"number"`
	Kind       rule.Kind `json:"kind"`
	TriplesMap string    `json:"triples_map"`
	Place      string    `json:"place"`
	Subject    string    `json:"subject"`
	Predicate  string    `json:"predicate"`
	Object     string    `json:"object"`
	Paths      []path    `json:"paths"`
	inference
}

// inference is empty for a rule that the mapping states.
type inference struct {
	// From is the number of the stated rule from which Axioms lead to this one.
	From       int     `json:"inferred_from,omitempty"`
	Axioms     []axiom `json:"axioms,omitempty"`
	MoreAxioms bool    `json:"more_axioms,omitempty"`
}

type axiom struct {
	Text  string `json:"text"`
	Place string `json:"place"`
}

func inferenceOf(r *rule.Rule) (i inference) {
	if r.Inference == nil {
		return i
	}
	const shown = 12
	axioms, more := r.Inference.Axioms(shown)
	for _, a := range axioms {
		i.Axioms = append(i.Axioms, axiom{show(a.Text), a.Place.String()})
	}
	i.From, i.MoreAxioms = r.Inference.From.Number, more
	return i
}

// path leads from a pivot out to a table that the rule reads. Joins[i] is between Tables[i] and Tables[i+1].
// If a change to the table sweeps the rule, the path has only that table, and Sweeps says why.
type path struct {
	Tables []int    `json:"tables"`
	Joins  []string `json:"joins"`
	Sweeps string   `json:"sweeps,omitempty"`
}

func describeMapping(w *watched, _ *http.Request) (any, error) {
	plan := w.Plan()
	if plan == nil {
		return nil, errors.New("the mapping does not fit the database")
	}
	answer := mappingAnswer{TriplesMaps: len(plan.Mapping.TriplesMaps), Tables: []string{}, Rules: []ruleAnswer{}}
	names, numbers := names(plan.Mapping.Prefixes), map[*schema.Relation]int{}
	oneSchema := !slices.ContainsFunc(plan.Tables, func(t *schema.Relation) bool { return t.Name.Schema != plan.Tables[0].Name.Schema })
	for i, table := range plan.Tables {
		name := table.Name.String()
		if oneSchema {
			name = table.Name.Name
		}
		numbers[table], answer.Tables = i, append(answer.Tables, name)
	}
	for _, r := range plan.Rules {
		described := ruleAnswer{Number: r.Number, Kind: r.Kind, TriplesMap: r.TriplesMap, Place: r.Place.String(),
			Subject: names.pattern(r.Group.Subject), Object: names.pattern(r.Object), Paths: []path{}, inference: inferenceOf(r)}
		var predicates []string
		for _, predicate := range r.Predicates {
			predicates = append(predicates, names.pattern(predicate))
		}
		described.Predicate = strings.Join(predicates, ", ")
		for _, route := range r.Routes {
			p := path{Tables: []int{numbers[route.Table]}, Joins: []string{}, Sweeps: route.NoPath}
			for _, step := range route.Path {
				p.Tables, p.Joins = append(p.Tables, numbers[step.To]), append(p.Joins, strings.Join(step.On, ", "))
			}
			// A walk stops as soon as a table has the subject's values, which a foreign key to the pivot does.
			if pivot := r.Group.Pivot; pivot != nil && route.NoPath == "" && p.Tables[len(p.Tables)-1] != numbers[pivot.Table] {
				p.Tables, p.Joins = append(p.Tables, numbers[pivot.Table]), append(p.Joins, "holds the subject's "+strings.Join(pivot.ColumnNames(), ", "))
			}
			slices.Reverse(p.Tables)
			slices.Reverse(p.Joins)
			described.Paths = append(described.Paths, p)
		}
		answer.Rules = append(answer.Rules, described)
	}
	return answer, nil
}

// pattern writes a term map as the page shows it.
func (n names) pattern(t *rule.Term) string {
	return t.Pattern(rule.Spelling{IRI: n.shorten, Datatype: n.shorten, Constant: func(constant rdf.Term) string {
		if constant.Kind == rdf.IRI && constant.Value == rdfType {
			return "a"
		}
		return n.term(constant).Text
	}})
}

// shorten uses the longest namespace that fits, even where Turtle could not write the rest after a prefix.
func (n names) shorten(iri string) string {
	shortest := "<" + iri + ">"
	for prefix, namespace := range n {
		local, fits := strings.CutPrefix(iri, namespace)
		if short := prefix + ":" + local; fits && (len(short) < len(shortest) || len(short) == len(shortest) && short < shortest) {
			shortest = short
		}
	}
	return shortest
}
