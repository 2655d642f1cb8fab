package trigger

import (
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/r2rml"
)

// hole stands in a pattern for a column's value.
const hole = "\x00"

// shape is what all terms of a term map have in common. The zero shape is the default graph's.
type shape struct {
	kind r2rml.Kind
	// suffix is what follows a literal's text.
	suffix  string
	pattern string
	// encoded says that no hole holds a character that IRIs reserve.
	encoded bool
}

func constantShape(t r2rml.Term) shape {
	s := shape{kind: t.Kind, pattern: t.Value, encoded: t.Kind == r2rml.IRI}
	if t.Kind == r2rml.Literal {
		s.suffix = literalSuffix(t.Datatype, t.Language)
	}
	return s
}

func shapeOf(t *rule.Term, base string) shape {
	m := t.Map
	if m.Constant.Kind != 0 {
		return constantShape(m.Constant)
	}
	s := shape{kind: m.Kind, pattern: hole}
	if m.Kind == r2rml.Literal {
		s.suffix = literalSuffix(datatypeOf(t), m.Language)
		if m.LanguageMap != nil || m.DatatypeMap != nil {
			s.suffix = hole
		}
	}
	if m.Template == nil {
		return s
	}
	s.pattern, s.encoded = strings.Join(m.Template, hole), m.Kind == r2rml.IRI
	if s.encoded && rdf.SchemeLength(s.pattern) == 0 {
		if before, _, colon := strings.Cut(s.pattern, ":"); colon && !strings.ContainsAny(before, "/?#") {
			return shape{kind: m.Kind, pattern: hole} // The values decide whether it is relative.
		}
		s.pattern = base + s.pattern
	}
	return s
}

// mayEqual is false only if no values can make two shapes the same term.
func mayEqual(a, b shape) bool {
	if a.kind != b.kind || a.suffix != b.suffix && a.suffix != hole && b.suffix != hole {
		return false
	}
	s, t := a.pattern, b.pattern
	// Reserved characters then come from the templates alone, so they line up.
	for a.encoded && b.encoded {
		const reserved = ":/?#[]@!$&'()*+,;="
		i, j := strings.IndexAny(s, reserved), strings.IndexAny(t, reserved)
		if i < 0 && j < 0 {
			break
		}
		if i < 0 || j < 0 || s[i] != t[j] || !endsAgree(s[:i], t[:j]) {
			return false
		}
		s, t = s[i+1:], t[j+1:]
	}
	return endsAgree(s, t)
}

// endsAgree compares two patterns before their first holes and after their last.
func endsAgree(s, t string) bool {
	a, b := strings.Split(s, hole), strings.Split(t, hole)
	if len(a) == 1 && len(b) == 1 {
		return s == t
	}
	within := func(has func(string, string) bool, x, y string) bool {
		return len(b) > 1 && has(x, y) || len(a) > 1 && has(y, x)
	}
	return within(strings.HasPrefix, a[0], b[0]) && within(strings.HasSuffix, a[len(a)-1], b[len(b)-1])
}

func shapesOf(terms []*rule.Term, base string) (shapes []shape) {
	for _, t := range terms {
		shapes = append(shapes, shapeOf(t, base))
	}
	return shapes
}

func graphShapes(r *rule.Rule, base string) []shape {
	var home shape
	if r.DefaultGraph != "" {
		home = constantShape(r2rml.Term{Kind: r2rml.IRI, Value: strings.Trim(r.DefaultGraph, "<>")})
	}
	shapes, named := shapesOf(r.Graphs, base), constantShape(r2rml.Term{Kind: r2rml.IRI, Value: r2rml.DefaultGraph})
	if len(shapes) == 0 || anyMayEqual(shapes, []shape{named}) {
		shapes = append(shapes, home)
	}
	return slices.DeleteFunc(shapes, func(s shape) bool { return s == named })
}

func anyMayEqual(as, bs []shape) bool {
	return slices.ContainsFunc(as, func(a shape) bool {
		return slices.ContainsFunc(bs, func(b shape) bool { return mayEqual(a, b) })
	})
}

// overlap returns a rule from each side that can yield the same quad for one subject, or nil.
func overlap(as, bs []*rule.Group, base string) (*rule.Rule, *rule.Rule) {
	for _, a := range rulesOf(as) {
		predicates, object, graphs := shapesOf(a.Predicates, base), shapeOf(a.Object, base), graphShapes(a, base)
		for _, b := range rulesOf(bs) {
			if anyMayEqual(predicates, shapesOf(b.Predicates, base)) && mayEqual(object, shapeOf(b.Object, base)) && anyMayEqual(graphs, graphShapes(b, base)) {
				return a, b
			}
		}
	}
	return nil, nil
}

func rulesOf(groups []*rule.Group) (rules []*rule.Rule) {
	for _, g := range groups {
		rules = append(rules, g.Rules...)
	}
	return rules
}
