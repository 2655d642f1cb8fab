package term

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/r2rml"
)

// LanguagePattern is a well-formed BCP 47 tag whose language has two or three
// letters, or a private one. Go and PostgreSQL read it alike.
const LanguagePattern = `^(?:[A-Za-z]{2,3}(?:-[A-Za-z]{3}){0,3}(?:-[A-Za-z]{4})?(?:-(?:[A-Za-z]{2}|[0-9]{3}))?` +
	`(?:-(?:[A-Za-z0-9]{5,8}|[0-9][A-Za-z0-9]{3}))*(?:-[0-9A-WYZa-wyz](?:-[A-Za-z0-9]{2,8})+)*(?:-[xX](?:-[A-Za-z0-9]{1,8})+)?` +
	`|[xX](?:-[A-Za-z0-9]{1,8})+)$`

var languageTag = regexp.MustCompile(LanguagePattern)

// Annotation returns the map that makes m's language tag or datatype from a row, or nil.
func Annotation(m *r2rml.TermMap) *r2rml.TermMap { return cmp.Or(m.LanguageMap, m.DatatypeMap) }

// Columns returns all that a term map reads, in the order of a Generator's types and values.
func Columns(m *r2rml.TermMap) []r2rml.Identifier {
	if a := Annotation(m); a != nil {
		return slices.Concat(m.Columns, a.Columns)
	}
	return m.Columns
}

// Fixed returns m as it is for the rows that give it one tag or one datatype.
func Fixed(m *r2rml.TermMap, language, datatype string) *r2rml.TermMap {
	fixed := *m
	fixed.LanguageMap, fixed.DatatypeMap, fixed.Language, fixed.Datatype = nil, nil, language, datatype
	return &fixed
}

// annotated makes literals whose tag or datatype comes from the row. It compiles
// the map for each row's, so that they are checked just as a mapping's own are.
type annotated struct {
	m          *r2rml.TermMap
	types      []schema.Type
	annotation *Generator
}

func compileAnnotated(m *r2rml.TermMap, types []schema.Type, baseIRI string) *annotated {
	own := len(m.Columns)
	return &annotated{m: m, types: types[:own], annotation: Compile(Annotation(m), types[own:], baseIRI)}
}

func (a *annotated) append(dst []byte, values [][]byte) ([]byte, error) {
	start, own := len(dst), len(a.types)
	var language, datatype string
	var err error
	if a.m.LanguageMap != nil {
		if dst, err = a.annotation.fill(dst, values[own:]); err == nil && !languageTag.Match(dst[start:]) {
			err = fmt.Errorf("%s is not a valid language tag", quote(dst[start:]))
		}
		language = string(dst[start:])
	} else if dst, err = a.annotation.Append(dst, values[own:]); err == nil {
		if datatype = string(dst[start+1 : len(dst)-1]); datatype == rdf.LangString {
			err = fmt.Errorf("%q is a datatype that needs a language tag", datatype)
		}
	}
	if err != nil {
		return dst[:start], err
	}
	return Compile(Fixed(a.m, language, datatype), a.types, "").Append(dst[:start], values[:own])
}
