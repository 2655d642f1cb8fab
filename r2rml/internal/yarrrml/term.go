package yarrrml

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
	"github.com/quadfeed/quadfeed/r2rml/internal/draft"
)

var kinds = map[string]rdf.Kind{"iri": rdf.IRI, "literal": rdf.Literal, "blank": rdf.Blank, "blanknode": rdf.Blank}

// termMap writes a term map, which makes a kind of term unless it says otherwise.
// The annotation is nil, a datatype, or a language that ends in ~lang.
func (p *parser) termMap(owner turtle.Node, property string, n *yaml.Node, kind rdf.Kind, annotation *yaml.Node) turtle.Node {
	m := p.Part(owner, property, place(n))
	f := map[string]*yaml.Node{"value": n}
	if n.Kind == yaml.MappingNode {
		faults := len(p.Faults)
		f = p.fields(n, "value v", "type", "datatype", "language", "targets", "function fn f", "parameters parameter pms",
			"condition conditions c", "quoted quotedNonAsserted", "gather", "gatherAs", "strategy")
		if f["quoted"] != nil {
			delete(f, "condition") // It is the quoted triple's join.
		}
		if p.unsupported(m, f) || len(p.Faults) > faults {
			return m
		} else if f["value"] == nil {
			p.Fault(place(n), "the term has no value")
			return m
		}
	}
	text, stated := p.text(f["value"]), rdf.Kind(0)
	if i := strings.LastIndexByte(text, '~'); i >= 0 && kinds[text[i+1:]] != 0 {
		text, stated = text[:i], kinds[text[i+1:]]
	}
	if typ := f["type"]; typ != nil {
		if stated = kinds[strings.ToLower(p.text(typ))]; stated == 0 {
			p.Fault(place(typ), "the type %s is none of iri, literal and blank", shown(typ))
		}
	}
	language, datatype := f["language"], f["datatype"]
	if annotation != nil && strings.HasSuffix(annotation.Value, "~lang") {
		language = cmp.Or(language, annotation)
	} else {
		datatype = cmp.Or(datatype, annotation)
	}
	if property == "objectMap" && cmp.Or(language, datatype) != nil {
		kind, stated = rdf.Literal, cmp.Or(stated, rdf.Literal)
	}
	if property == "predicateMap" && text == "a" {
		text = rdf.Type
	}
	t := p.term(text, f["value"], cmp.Or(stated, kind))
	if prefix, rest, _ := strings.Cut(t.Fixed[0], ":"); stated == 0 && kind == rdf.Literal && prefix != t.Fixed[0] && !strings.Contains(rest, " ") &&
		(p.namespace(prefix) != "" || strings.HasPrefix(rest, "//")) {
		p.Warn(t.At, "%.100q makes a literal, though it looks like an IRI; end it with ~iri or ~literal", text)
	}
	if language != nil {
		t.Language = p.term(strings.TrimSuffix(p.text(language), "~lang"), language, rdf.Literal)
	}
	if datatype != nil {
		t.Datatype = p.term(strings.TrimSuffix(p.text(datatype), "~iri"), datatype, rdf.IRI)
	}
	p.Describe(m, t)
	return m
}

func (p *parser) term(text string, n *yaml.Node, kind rdf.Kind) *draft.Term {
	t := p.template(text, n)
	if t.Kind = kind; kind == rdf.IRI {
		if t.Fixed[0] = p.expand(t.Fixed[0], n); len(t.Columns) == 0 && rdf.SchemeLength(t.Fixed[0]) == 0 {
			t.Fixed[0] = p.Base + t.Fixed[0]
		}
	}
	return t
}

// template splits text at its references, such as $(name). A reference may hold balanced parentheses.
func (p *parser) template(text string, n *yaml.Node) *draft.Term {
	t := &draft.Term{At: place(n)}
	var piece []byte
	var fixed strings.Builder
	depth := 0
	for i := 0; i < len(text) && p.Err == nil; i++ {
		switch c := text[i]; {
		case c == '\\' && i+1 < len(text) && strings.Contains(`\$(){}`, text[i+1:i+2]):
			i++
			piece = append(piece, text[i])
		case depth == 0 && strings.HasPrefix(text[i:], "$("):
			fixed.Write(piece)
			piece, depth = piece[:0], 1
			i++
		case depth == 1 && c == ')':
			name := string(piece)
			if value := p.external[strings.TrimPrefix(name, "_")]; value != nil && name != "" && name[0] == '_' {
				fixed.WriteString(p.text(value))
			} else {
				if strings.HasPrefix(name, `\_`) { // A column whose name would mean an external value.
					name = name[1:]
				}
				t.Fixed, t.Columns = append(t.Fixed, fixed.String()), append(t.Columns, name)
				fixed.Reset()
			}
			piece, depth = piece[:0], 0
		default:
			if piece = append(piece, c); depth > 0 && c == '(' {
				depth++
			} else if depth > 0 && c == ')' {
				depth--
			}
		}
	}
	if depth > 0 {
		p.Fault(t.At, "%.100q opens a reference with $( and never closes it", text)
	}
	t.Fixed = append(t.Fixed, fixed.String()+string(piece))
	return t
}

var prefixed = regexp.MustCompile(`^([\pL_][\pL\pN_.-]*)?:`)

// schemes are those that are commonly written without //. Any other is taken for a prefix that was forgotten.
var schemes = strings.Fields("urn mailto tel tag did data doi info file geo ark http https")

// expand writes out the prefix at the start of an IRI.
func (p *parser) expand(iri string, n *yaml.Node) string {
	m := prefixed.FindStringSubmatch(iri)
	if m == nil || strings.HasPrefix(iri[len(m[0]):], "//") {
		return iri
	}
	if namespace := p.namespace(m[1]); namespace != "" {
		return p.IRI(namespace+iri[len(m[0]):], "", place(n)).Value
	}
	if !slices.Contains(schemes, m[1]) {
		p.Fault(place(n), "the prefix %.60q is not declared under prefixes", m[1])
		p.Prefixes[m[1]] = m[0] // Once is enough.
	}
	return iri
}

func (p *parser) namespace(prefix string) string {
	return cmp.Or(p.Prefixes[prefix], predefined[prefix])
}

// predefined are the prefixes in common use of those that YARRRML takes from RDFa's initial context.
var predefined = map[string]string{
	"rdf": rdf.Namespace, "xsd": rdf.XSD, "rdfs": "http://www.w3.org/2000/01/rdf-schema#", "owl": "http://www.w3.org/2002/07/owl#",
	"foaf": "http://xmlns.com/foaf/0.1/", "schema": "http://schema.org/", "dc": "http://purl.org/dc/terms/", "dcterms": "http://purl.org/dc/terms/",
	"dc11": "http://purl.org/dc/elements/1.1/", "skos": "http://www.w3.org/2004/02/skos/core#", "skosxl": "http://www.w3.org/2008/05/skos-xl#",
	"prov": "http://www.w3.org/ns/prov#", "dcat": "http://www.w3.org/ns/dcat#", "org": "http://www.w3.org/ns/org#", "void": "http://rdfs.org/ns/void#",
	"vcard": "http://www.w3.org/2006/vcard/ns#", "time": "http://www.w3.org/2006/time#", "sosa": "http://www.w3.org/ns/sosa/",
	"ssn": "http://www.w3.org/ns/ssn/", "qb": "http://purl.org/linked-data/cube#", "gr": "http://purl.org/goodrelations/v1#",
	"sioc": "http://rdfs.org/sioc/ns#", "oa": "http://www.w3.org/ns/oa#", "as": "https://www.w3.org/ns/activitystreams#",
	"cc": "http://creativecommons.org/ns#", "ldp": "http://www.w3.org/ns/ldp#", "odrl": "http://www.w3.org/ns/odrl/2/",
	"csvw": "http://www.w3.org/ns/csvw#", "dqv": "http://www.w3.org/ns/dqv#", "rev": "http://purl.org/stuff/rev#", "rr": "http://www.w3.org/ns/r2rml#",
}
