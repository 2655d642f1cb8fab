package r2rml

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/suggest"
)

// maxSuggestions bounds the searches for a near name, each of which reads every name.
const maxSuggestions = 50

// reader walks the graph from each triples map. A fault does not stop it: it
// is noted, the map is marked as broken, and the walk goes on with what there is.
type reader struct {
	*graph
	maps    map[*node]*TriplesMap
	broken  map[*TriplesMap]bool
	current *TriplesMap

	problems                    Problems
	triples, bytes, suggestions int
}

func (r *reader) exhausted() bool {
	return r.triples > maxTriples || r.bytes > maxExpandedBytes
}

func (r *reader) fail(at Place, cause, fix string) {
	r.broken[r.current] = true
	r.problems = append(r.problems, Problem{at, r.current.Name, cause, fix})
}

// refuse reports a statement's value, completing "rr:property value ...".
func (r *reader) refuse(s *statement, cause, fix string) {
	r.fail(s.place, strings.TrimSpace(s.word+" "+s.shown())+" "+cause, fix)
}

func (s *statement) shown() string {
	switch {
	case s.value.Kind == rdf.Literal:
		return fmt.Sprintf("%.100q", s.value.Value)
	case s.written == "" && s.source.translated:
		return ""
	case s.written == "":
		return "[ ]"
	}
	return fmt.Sprintf("%.100s", s.written)
}

// enter begins reading a node in a role.
func (r *reader) enter(n *node, role string) {
	if len(n.faults) > 0 {
		r.broken[r.current] = true
	}
	if n.role == "" {
		n.role, n.owner = role, r.current.Name
	}
	r.triples += len(n.statements)
	for _, s := range n.statements {
		r.bytes += len(s.value.Value)
	}
}

// follow enters the node that a statement points to, or reports why not and returns nil.
func (r *reader) follow(s *statement, role string) *node {
	n := r.target(s, role)
	if n != nil {
		r.enter(n, role)
	}
	return n
}

func (r *reader) target(s *statement, role string) *node {
	if r.exhausted() {
		return nil
	}
	found := r.targets(s)
	shortcut, hasShortcut := strings.CutSuffix(s.property, "Map")
	hasShortcut = hasShortcut && slices.Contains(knownProperties, shortcut)
	switch {
	case len(found) == 1:
		return found[0]
	case len(found) > 1:
		r.refuse(s, fmt.Sprintf("is ambiguous: it is described at %s and at %s", found[0].place, found[1].place), "rename one of them")
	case s.value.Kind == rdf.Blank:
		r.refuse(s, "is an empty "+role, "")
	case s.value.Kind == rdf.Literal:
		r.refuse(s, "is a literal, but must be "+withArticle(role), "describe it between [ and ], or give its IRI")
	default:
		fix := didYouMean("", r.nearestNode(s.written))
		if fix == "" && hasShortcut {
			fix = "for a constant, write " + strings.TrimSuffix(s.word, "Map")
		}
		r.refuse(s, "is not described in any mapping file", fix)
	}
	return nil
}

func (r *reader) nearestNode(written string) string {
	if r.suggestions++; r.suggestions > maxSuggestions {
		return ""
	}
	var names []string
	for _, n := range r.ordered {
		if n.written != "" {
			names = append(names, n.written)
		}
	}
	return suggest.Nearest(written, names)
}

func withArticle(noun string) string {
	if strings.ContainsAny(noun[:1], "aeiouI") {
		return "an " + noun
	}
	return "a " + noun
}

// optional returns the node's statement with one of the properties, or nil. A second one is a fault.
func (r *reader) optional(n *node, properties ...string) *statement {
	found := n.all(properties...)
	if len(found) == 0 {
		return nil
	}
	for _, extra := range found[1:] {
		r.fail(extra.place, fmt.Sprintf("only one %s is allowed, and there is another at %s", n.either(properties), found[0].place), "")
	}
	return found[0]
}

// required is like optional, but none is a fault too.
func (r *reader) required(n *node, properties ...string) *statement {
	s := r.optional(n, properties...)
	if s == nil {
		r.missing(n, properties...)
	}
	return s
}

func (r *reader) missing(n *node, properties ...string) {
	if len(n.faults) == 0 { // Otherwise a word that is already reported probably stands in its place.
		r.fail(n.place, fmt.Sprintf("the %s has no %s", n.role, n.either(properties)), "")
	}
}

var inRMLWords = strings.NewReplacer("rr:logicalTable", "rml:logicalSource", "rr:column", "rml:reference", "rr:", "rml:")

// either lists properties in the node's own vocabulary.
func (n *node) either(properties []string) string {
	last := len(properties) - 1
	text := "rr:" + properties[last]
	if last > 0 {
		text = "rr:" + strings.Join(properties[:last], ", rr:") + " or " + text
	}
	if n.inRML {
		return inRMLWords.Replace(text)
	}
	return text
}

// text returns a statement's value, which must be a literal. s may be nil.
func (r *reader) text(s *statement) (value string, ok bool) {
	if s == nil {
		return "", false
	}
	if s.value.Kind != rdf.Literal {
		r.refuse(s, "must be a string", "put it in quotes")
		return "", false
	}
	return s.value.Value, true
}

// iri returns a statement's value, which must be an IRI that is fit for the output.
func (r *reader) iri(s *statement) string {
	if s.value.Kind != rdf.IRI {
		r.refuse(s, "must be an IRI", "write it in angle brackets or with a prefix")
		return ""
	}
	r.checkIRI(s, s.value.Value, "is")
	return s.value.Value
}

func (r *reader) checkIRI(s *statement, iri, verb string) {
	if strings.HasPrefix(iri, localScheme) {
		r.refuse(s, verb+" a relative IRI, and the file has no @base", "declare an @base, or write the IRI in full")
	} else if err := rdf.CheckIRI([]byte(iri)); err != nil {
		r.refuse(s, verb+" an invalid IRI: "+err.Error(), "")
	}
}

// column returns the column that a statement names. s may be nil.
func (r *reader) column(s *statement) Identifier {
	text, ok := r.text(s)
	if !ok {
		return Identifier{}
	}
	id, err := parseColumn(text)
	if err != nil {
		r.refuse(s, err.Error(), "")
	}
	return id
}

// leftovers adds every node's misspelt and unsupported words to the problems, now
// that its triples map is known, and returns what was said to no effect,
// in the mapping's vocabularies and in others.
func (r *reader) leftovers() (warnings, foreign Problems) {
	for _, n := range r.ordered {
		for _, fault := range n.faults {
			fault.TriplesMap = n.owner
			r.problems = append(r.problems, fault)
		}
		if n.role == "" || len(n.faults) > 0 {
			continue
		}
		for _, warning := range n.foreign {
			warning.TriplesMap = n.owner
			foreign = append(foreign, warning)
		}
		for _, s := range n.statements {
			if !s.used && s.property != "sibling" {
				cause := fmt.Sprintf("%s has no effect on %s", s.word, withArticle(n.role))
				warnings = append(warnings, Problem{s.propertyPlace, n.owner, cause, "move it or remove it"})
			}
		}
	}
	return warnings, foreign
}
