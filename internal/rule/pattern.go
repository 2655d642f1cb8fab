package rule

import (
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Spelling says how to write the parts of a pattern that prefixes can shorten.
type Spelling struct {
	Constant func(rdf.Term) string
	// IRI gets an IRI with columns in braces, and Datatype a whole one.
	IRI, Datatype func(string) string
}

// Pattern writes a term map for people: as the term that it makes, with columns in braces.
func (t *Term) Pattern(spell Spelling) string {
	m := t.Map
	if c := m.Constant; c.Kind != 0 {
		return spell.Constant(rdf.Term{Kind: rdf.Kind(c.Kind), Value: c.Value, Datatype: c.Datatype, Language: c.Language})
	}
	fixed := m.Template
	if fixed == nil {
		fixed = []string{"", ""}
	}
	text := fixed[0]
	for i, column := range m.Columns {
		text += "{" + column.Text + "}" + fixed[i+1]
	}
	switch {
	case m.Kind == r2rml.IRI:
		return spell.IRI(text)
	case m.Kind == r2rml.Blank:
		return "_:" + text
	case m.LanguageMap != nil:
		return `"` + text + `"@` + strings.Trim((&Term{Map: m.LanguageMap}).Pattern(spell), `"`)
	case m.DatatypeMap != nil:
		return `"` + text + `"^^` + (&Term{Map: m.DatatypeMap}).Pattern(spell)
	case m.Language != "":
		return `"` + text + `"@` + m.Language
	case m.Datatype != "":
		return `"` + text + `"^^` + spell.Datatype(m.Datatype)
	}
	return `"` + text + `"`
}
