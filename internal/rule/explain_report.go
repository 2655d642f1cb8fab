package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/suggest"
)

const legend = `Legend
  Ψ1  DTR  p(s, o) ← t, s = …, o = …    rule 1 reads table t, and yields the triples "s p o"
  CTR, DTR, OTR  the rule yields a class, a literal or a link
  from           its triples map; "because" gives the axioms behind a rule that an ontology adds
  pivot          the table that makes the subject
  via            the join keys that lead from a subject to an object
  path           how a change to one table leads to subjects; "sweeps" if it cannot, and the whole rule is read again
  before image   the lookup for the old row, and "after image" for the new one; "else" gives the next, if the event lacks a value
  L1, L2         the lookups' SQL, listed after the rules
  narrow         one object of the subject is read again; "by via", those behind one link; "wide", all
  by key         the old row is looked up in the ledger; "keys" is the query that finds the keys to keep
  render         the query that reads the subjects again

`

// Report is Explain with a legend, for the rules that read a table and come from a triples map. An empty name
// stands for any. With neither, it also tells what became of the ontology's axioms.
func (p *Plan) Report(table, triplesMap string) (string, error) {
	rules, err := choose(p.Rules, "--table", table, func(r *Rule) (names []string) {
		for _, route := range r.Routes {
			names = append(names, route.Table.Name.Name, route.Table.Name.String(), route.Table.Name.SQL())
		}
		if named := r.Group.Source.Table; named != nil { // It may be a view.
			names = append(names, named.Name.Name, named.Name.String())
		}
		return names
	})
	if err != nil {
		return "", err
	}
	rules, err = choose(rules, "--triples-map", triplesMap, func(r *Rule) []string {
		bare := strings.Trim(r.TriplesMap, "<>")
		return []string{bare[strings.LastIndexAny(bare, "#/:")+1:], bare, r.TriplesMap}
	})
	if err != nil {
		return "", err
	}
	text := legend + p.explain(rules)
	if table == "" && triplesMap == "" {
		text += p.ontologyText()
	}
	return text, nil
}

func choose(rules []*Rule, flag, name string, namesOf func(*Rule) []string) (chosen []*Rule, err error) {
	if name == "" {
		return rules, nil
	}
	var known []string
	for _, r := range rules {
		names := namesOf(r)
		if known = append(known, names...); slices.Contains(names, name) {
			chosen = append(chosen, r)
		}
	}
	if chosen != nil {
		return chosen, nil
	}
	if nearest := suggest.Nearest(name, known); nearest != "" {
		return nil, fmt.Errorf("%s %q matches no rule; did you mean %q?", flag, name, nearest)
	}
	return nil, fmt.Errorf("%s %q matches no rule", flag, name)
}

func inferenceText(r *Rule) string {
	if r.Inference == nil {
		return ""
	}
	const shown = 20
	text := fmt.Sprintf("    because Ψ%d\n", r.Inference.From.Number)
	axioms, more := r.Inference.Axioms(shown)
	for _, axiom := range axioms {
		text += fmt.Sprintf("            %s (%s)\n", axiom.Text, axiom.Place)
	}
	if more {
		text += "            and more axioms\n"
	}
	return text
}

func (p *Plan) ontologyText() string {
	if p.Ontology == nil {
		return ""
	}
	var b strings.Builder
	fmt.Fprintf(&b, "\nOntology\n  axioms used: %d; facts: %d\n", p.Ontology.Used, len(p.Ontology.Facts))
	for _, unused := range p.Ontology.Unused {
		fmt.Fprintf(&b, "  %s\n", unused.Summary())
		for _, axiom := range unused.Axioms {
			fmt.Fprintf(&b, "    %s (%s)\n", axiom.Text, axiom.Place)
		}
	}
	return b.String()
}
