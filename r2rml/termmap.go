package r2rml

import (
	"slices"
	"strings"

	"golang.org/x/text/language"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
)

// role is a place in a quad, with the kinds of term that may fill it.
type role struct {
	name  string
	kinds []Kind
}

var (
	subjectRole   = role{"subject map", []Kind{IRI, Blank}}
	predicateRole = role{"predicate map", []Kind{IRI}}
	objectRole    = role{"object map", []Kind{IRI, Blank, Literal}}
	graphRole     = role{"graph map", []Kind{IRI}}

	termTypes = map[string]Kind{
		namespace + "IRI": IRI, namespace + "BlankNode": Blank, namespace + "Literal": Literal,
	}
)

func (ro role) allows(kind Kind) bool { return slices.Contains(ro.kinds, kind) }

// termMaps reads the values of a shortcut property, such as rr:graph, and of its long form.
func (r *reader) termMaps(n *node, shortcut string, ro role) []*TermMap {
	var maps []*TermMap
	for _, s := range n.all(shortcut, shortcut+"Map") {
		if s.property == shortcut {
			maps = append(maps, r.constant(s, ro))
		} else if child := r.follow(s, ro.name); child != nil {
			maps = append(maps, r.termMap(child, ro))
		}
	}
	return maps
}

func (r *reader) constant(s *statement, ro role) *TermMap {
	switch {
	case s.value.Kind == rdf.Blank && s.property != "constant":
		r.refuse(s, "must be a constant, not a blank node", "for a term map, write "+s.word+"Map")
	case s.value.Kind == rdf.Blank:
		r.refuse(s, "cannot be a blank node", "")
	case s.value.Kind == rdf.IRI || !ro.allows(Literal):
		r.iri(s)
	case s.value.Language != "":
		r.checkLanguage(s, s.value.Language)
	case s.value.Datatype != "":
		r.checkIRI(s, s.value.Datatype, "has as its datatype")
	}
	return &TermMap{Place: s.place, Kind: Kind(s.value.Kind), Constant: exportTerm(s.value)}
}

func (r *reader) termMap(n *node, ro role) *TermMap {
	n.all("inverseExpression") // A hint for query rewriting, which never changes the output.
	m := &TermMap{Place: n.place, Kind: IRI}
	value := r.required(n, "constant", "column", "template")
	switch {
	case value == nil:
	case value.property == "constant":
		m = r.constant(value, ro)
	case value.property == "column":
		m.Place, m.Columns = value.place, []Identifier{r.column(value)}
	default:
		m.Place = value.place
		r.template(m, value)
	}

	annotation := r.annotation(n, m)
	kind, stated := r.termType(n, ro)
	switch {
	case m.Constant.Kind != 0:
		if stated != nil && kind != m.Kind {
			stated.used = false // R2RML gives it no effect on a constant, so it becomes a warning.
			n.role = "constant " + ro.name
		}
	case stated != nil:
		m.Kind = kind
	case ro.allows(Literal) && (annotation != nil || value != nil && value.property == "column"):
		m.Kind = Literal
	}
	switch {
	case annotation == nil:
	case m.Kind != Literal:
		r.refuse(annotation, "needs a literal, but this "+ro.name+" makes "+withArticle(m.Kind.String()), "")
	case m.Constant.Kind != 0 && (m.LanguageMap != nil || m.DatatypeMap != nil):
		r.annotateFromRow(m, annotation)
	case m.Constant.Kind != 0:
		r.annotateConstant(m, annotation)
	}
	return m
}

func (r *reader) template(m *TermMap, s *statement) {
	text, ok := r.text(s)
	if !ok {
		return
	}
	var err error
	if m.Template, m.Columns, err = parseTemplate(text); err != nil {
		r.refuse(s, err.Error(), "")
	}
}

// termType returns the stated term type and its statement, or nil if there is no sound one.
func (r *reader) termType(n *node, ro role) (Kind, *statement) {
	s := r.optional(n, "termType")
	if s == nil {
		return 0, nil
	}
	switch kind := termTypes[s.value.Value]; {
	case kind == 0 || s.value.Kind != rdf.IRI:
		if !slices.ContainsFunc(n.faults, func(p Problem) bool { return p.Place == s.place }) {
			r.refuse(s, "is not a term type", "use rr:IRI, rr:BlankNode or rr:Literal")
		}
	case !ro.allows(kind):
		r.refuse(s, "is not allowed: "+withArticle(ro.name)+" cannot make "+withArticle(kind.String()), "")
	default:
		return kind, s
	}
	return 0, nil
}

// annotation reads the language or the datatype into m, and returns the statement, or nil.
func (r *reader) annotation(n *node, m *TermMap) *statement {
	var tag, datatype *statement
	if tag, m.LanguageMap = r.annotationMap(n, "language", languageRole); m.LanguageMap == nil {
		if text, ok := r.text(tag); ok {
			m.Language = text
			r.checkLanguage(tag, text)
		}
	}
	if datatype, m.DatatypeMap = r.annotationMap(n, "datatype", datatypeRole); datatype == nil {
		return tag
	}
	iri := ""
	if m.DatatypeMap == nil {
		iri = r.iri(datatype)
	}
	switch {
	case tag != nil && iri == rdf.LangString:
		return tag
	case tag != nil:
		r.refuse(datatype, "cannot stand beside "+tag.word, "remove one of them")
	case iri == rdf.LangString:
		r.refuse(datatype, "needs a language tag", "use rr:language instead")
	default:
		m.Datatype = iri
	}
	return datatype
}

// annotateConstant moves the map's language or datatype onto its plain constant.
func (r *reader) annotateConstant(m *TermMap, annotation *statement) {
	annotated := exportTerm(rdf.Typed(m.Constant.Value, m.Datatype))
	annotated.Language = m.Language
	if m.Constant != annotated && m.Constant != (Term{Kind: Literal, Value: m.Constant.Value}) {
		r.refuse(annotation, "contradicts the constant's own datatype or language", "remove one of them")
	}
	m.Constant, m.Datatype, m.Language = annotated, "", ""
}

// checkLanguage wants a tag that N-Quads can write and whose subtags are registered.
func (r *reader) checkLanguage(s *statement, tag string) {
	scanner := lex.Scanner{Text: tag}
	_, err := scanner.Language()
	if err == nil && scanner.AtEnd() {
		if _, err = language.Parse(tag); err == nil {
			return
		}
	}
	cause := "is not a valid language tag"
	if s.property != "language" {
		cause = "has an invalid language tag"
	}
	fix := `use a BCP 47 tag such as "en" or "pt-BR"`
	if strings.Contains(tag, "{") {
		fix = `to take it from a column, write rml:languageMap [ rml:reference "..." ], where rml: is <` + rmlNamespace + ">"
	}
	r.refuse(s, cause, fix)
}
