package trigger

import (
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/term"
)

// annotated is [writer.term] for a literal whose tag or datatype comes from the row.
func (w *writer) annotated(t *rule.Term) string {
	value, annotation := *t, *t
	own := len(t.Map.Columns)
	value.Slots, annotation.Slots, annotation.Map = t.Slots[:own], t.Slots[own:], term.Annotation(t.Map)
	fixed := func(language, datatype string) string {
		value.Map = term.Fixed(t.Map, language, datatype)
		return w.term(&value)
	}
	// open is the expression for a stand-in tag or datatype, with the row's in its place.
	open := func(language, datatype, suffix string) string {
		text, standIn := fixed(language, datatype), literal(literalSuffix(datatype, language))
		i := strings.LastIndex(text, standIn)
		return text[:i] + suffix + text[i+len(standIn):]
	}
	var made, cases string
	if t.Map.LanguageMap != nil {
		made = w.fill(&annotation)
		cases = fmt.Sprintf("WHEN made.a !~ %s THEN %sinvalid(made.a, 'is not a valid language tag') ELSE %s",
			literal(term.LanguagePattern), w.prefix, open("und", "", "'@' || made.a"))
	} else {
		made = w.term(&annotation)
		cases = fmt.Sprintf("WHEN made.a ^@ '!' THEN made.a WHEN made.a = '<%[1]s>' THEN %[2]sinvalid('%[1]s', 'is a datatype that needs a language tag')",
			rdf.LangString, w.prefix)
		for _, datatype := range specialDatatypes() {
			cases += fmt.Sprintf(" WHEN made.a = '<%s>' THEN %s", datatype, fixed("", datatype))
		}
		cases += " ELSE " + open("", "urn:quadfeed:any", "'^^' || made.a")
	}
	// OFFSET keeps the planner from making the annotation once for each case.
	return fmt.Sprintf(`(SELECT CASE WHEN made.a IS NULL OR (%s) IS NULL THEN NULL %s END FROM (SELECT (%s) COLLATE "C" OFFSET 0) AS made(a))`,
		w.fill(&value), cases, made)
}

// specialDatatypes are those that [writer.term] does not treat like any other.
func specialDatatypes() []string {
	special := slices.DeleteFunc(slices.Clone(stringTypes), func(iri string) bool { return iri == "" })
	for _, name := range validated {
		special = append(special, rdf.XSD+name)
	}
	return special
}
