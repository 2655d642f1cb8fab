package rule

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// Explain describes the plan for people: each rule with its pivot, paths and SQL, then the rules relevant to each table.
func (p *Plan) Explain() string { return p.explain(p.Rules) }

func (p *Plan) explain(rules []*Rule) string {
	var b strings.Builder
	numbers := map[*Walk]int{}
	var lookups []*Walk
	name := func(choices []*Lookup) string {
		var names []string
		for i, l := range choices {
			if numbers[l.Walk] == 0 {
				lookups = append(lookups, l.Walk)
				numbers[l.Walk] = len(lookups)
			}
			// Those that follow the same walk only use less of its answer.
			if !slices.ContainsFunc(choices[:i], func(earlier *Lookup) bool { return earlier.Walk == l.Walk }) {
				names = append(names, fmt.Sprintf("%s L%d", l.width(), numbers[l.Walk]))
			}
		}
		return strings.Join(names, ", else ")
	}
	for _, r := range rules {
		fmt.Fprintf(&b, "Ψ%d  %s  %s\n", r.Number, r.Kind, p.notation(r))
		fmt.Fprintf(&b, "    from    %s (%s)\n", r.TriplesMap, r.Place)
		b.WriteString(inferenceText(r))
		fmt.Fprintf(&b, "    pivot   %s\n", pivotName(r.Group))
		if len(r.Via.Columns) > 0 {
			fmt.Fprintf(&b, "    via     %s\n", viaText(r))
		}
		for _, route := range r.Routes {
			if route.NoPath != "" {
				fmt.Fprintf(&b, "    sweeps  on a change to %s: %s\n", route.Table.Name, route.NoPath)
				continue
			}
			fmt.Fprintf(&b, "    path    %s\n            before image: %s; after image: %s\n", route.pathText(), name(route.Before), name(route.After))
		}
		for _, what := range r.Group.Source.Skeleton.Untraceable {
			fmt.Fprintf(&b, "    no event tells of a change through %s\n", what)
		}
		fmt.Fprintf(&b, "    render  %s\n", indent(SelectMarked([]*Rule{r}, 0, false).SQL, 12))
		for _, t := range r.Traces {
			fmt.Fprintf(&b, "    keys    %s\n", indent(t.Select(r, 0, false).SQL, 12))
		}
		b.WriteString("\n")
	}
	b.WriteString("Lookups\n")
	for i, l := range lookups {
		note := ""
		if l.Direct {
			note = " (not run: the image holds the answer)"
		}
		fmt.Fprintf(&b, "  L%d%s\n    %s\n", i+1, note, indent(l.SQL, 4))
	}
	b.WriteString("\nRelevant rules by table\n")
	for _, table := range p.Tables {
		if relevant := slices.DeleteFunc(slices.Clone(rules), func(r *Rule) bool { return !r.Reads(table) }); len(relevant) > 0 {
			fmt.Fprintf(&b, "  %s: %s\n", table.Name, Numbers(relevant))
		}
	}
	return b.String()
}

// Relevant returns the rules in which a table occurs.
func (p *Plan) Relevant(table *schema.Relation) []*Rule {
	return slices.DeleteFunc(slices.Clone(p.Rules), func(r *Rule) bool { return !r.Reads(table) })
}

// Numbers lists the rules' numbers.
func Numbers(rules []*Rule) string {
	numbers := make([]string, len(rules))
	for i, r := range rules {
		numbers[i] = fmt.Sprint(r.Number)
	}
	return strings.Join(numbers, ", ")
}

func indent(text string, spaces int) string {
	return strings.ReplaceAll(text, "\n", "\n"+strings.Repeat(" ", spaces))
}

func (l *Lookup) width() string {
	switch {
	case l.Key != "":
		return "by key"
	case l.ObjectTypes != nil:
		return "narrow"
	case len(l.ViaTypes) > 0:
		return "by via"
	}
	return "wide"
}

func viaText(r *Rule) string {
	var keys []string
	for _, origin := range r.Via.origins {
		keys = append(keys, r.Group.Source.Skeleton.Branches[0].Occurrences[origin.Occurrence].Table.Name.Name+"."+origin.Column.Name)
	}
	return strings.Join(keys, ", ")
}

func pivotName(g *Group) string {
	if table := subjectTable(g.Source, g.Subject); table != nil {
		return table.Name.String()
	}
	return "none"
}

func (r *Route) pathText() string {
	text := r.Table.Name.String()
	if r.inCore {
		return text + " joins the subject's other tables"
	}
	if len(r.Path) == 0 {
		return text + " holds the subject"
	}
	for _, step := range r.Path {
		text += fmt.Sprintf(" –[%s]→ %s", strings.Join(step.On, ", "), step.To.Name)
	}
	return text
}

// notation writes a rule as the paper does: the quad's pattern, an arrow, then the tables and how they make its terms.
func (p *Plan) notation(r *Rule) string {
	var predicates, body []string
	for _, predicate := range r.Predicates {
		predicates = append(predicates, p.termText(predicate))
	}
	head := strings.Join(predicates, "|") + "(s, o)"
	for _, route := range r.Routes {
		body = appendNew(body, route.Table.Name.Name)
	}
	body = append(body, "s = "+p.termText(r.Group.Subject))
	if r.Kind == Class && len(predicates) == 1 {
		head = p.termText(r.Object) + "(s)"
	} else {
		body = append(body, "o = "+p.termText(r.Object))
	}
	for _, graph := range r.Graphs {
		head += " in " + p.termText(graph)
	}
	if r.DefaultGraph != "" && len(r.Graphs) == 0 {
		head += " in " + r.DefaultGraph
	}
	return head + " ← " + strings.Join(body, ", ")
}

func (p *Plan) termText(t *Term) string {
	short := func(t rdf.Term) string { return rdf.Abbreviate(t, p.Mapping.Prefixes) }
	return t.Pattern(Spelling{
		Constant: short,
		IRI:      func(pattern string) string { return "<" + pattern + ">" },
		Datatype: func(iri string) string { return short(rdf.Term{Kind: rdf.IRI, Value: iri}) },
	})
}
