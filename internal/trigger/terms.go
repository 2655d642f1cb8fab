package trigger

import (
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/term"
	"github.com/quadfeed/quadfeed/r2rml"
)

// This file and sql/terms.sql are package term in SQL. TestTermsMatchGo holds them to the same bytes.

// natural is a row of R2RML's natural mapping. In lexical, %[1]s is the value and %[2]s the prefix.
type natural struct{ datatype, lexical string }

var naturals = map[string]natural{
	"int2":        {"integer", "%[1]s::text"},
	"int4":        {"integer", "%[1]s::text"},
	"int8":        {"integer", "%[1]s::text"},
	"numeric":     {"decimal", "trim_scale(%[1]s::numeric)::text"},
	"float4":      {"double", "%[2]sxsd_double(%[1]s::text)"},
	"float8":      {"double", "%[2]sxsd_double(%[1]s::text)"},
	"bool":        {"boolean", "%[1]s::text"},
	"bytea":       {"hexBinary", "upper(encode(%[1]s, 'hex') COLLATE \"C\")"},
	"date":        {"date", "%[2]sxsd_date(%[1]s::text)"},
	"time":        {"time", "regexp_replace(%[1]s::text, '^24', '00')"},
	"timetz":      {"time", "regexp_replace((%[1]s::timetz AT TIME ZONE 'UTC')::time::text, '^24', '00') || 'Z'"},
	"timestamp":   {"dateTime", "%[2]sxsd_date(%[1]s::text)"},
	"timestamptz": {"dateTime", "%[2]sxsd_date(%[1]s::text)"},
	"text":        {"string", "%[1]s::text"},
	"varchar":     {"string", "%[1]s::text"},
}

func naturalOf(t schema.Type) natural {
	if n, ok := naturals[t.Name]; ok && t.Category != 'E' && t.Category != 'C' {
		return n
	}
	// A cast to text is not always what PostgreSQL prints, and IS NULL holds for a row of NULLs.
	return natural{"string", "CASE num_nulls(%[1]s) WHEN 0 THEN concat(%[1]s) END"}
}

func ownDatatype(t *rule.Term) string {
	if t.Map.Template != nil {
		return rdf.XSDString
	}
	return rdf.XSD + naturalOf(t.Types[0]).datatype
}

// datatypeOf is empty for a literal with a language.
func datatypeOf(t *rule.Term) string {
	if t.Map.Datatype != "" || t.Map.Language != "" {
		return t.Map.Datatype
	}
	return ownDatatype(t)
}

func literalSuffix(datatype, language string) string {
	return rdf.Term{Kind: rdf.Literal, Datatype: datatype, Language: language}.String()[len(`""`):]
}

var (
	// validated are the datatypes whose lexical spaces in_lexical_space knows.
	validated = append(strings.Fields(`dateTimeStamp integer decimal double boolean hexBinary date time dateTime float long int short byte
		unsignedLong unsignedInt unsignedShort unsignedByte nonNegativeInteger positiveInteger nonPositiveInteger negativeInteger`), slices.Sorted(maps.Keys(term.Patterns))...)
	// stringTypes are those under which "infinity" is just a word.
	stringTypes = []string{"", rdf.XSDString, rdf.XSD + "normalizedString", rdf.XSD + "token"}
	// pastAuthority matches the start of an IRI after which any encoded value is valid.
	pastAuthority = regexp.MustCompile(`^[a-zA-Z][a-zA-Z0-9+.-]*:(//[^/?#]*[/?#]|/?[^/])`)
)

// column names a column of the source in the queries that make terms.
func column(index int) string { return fmt.Sprint("q.c", index) }

func (w *writer) lexical(value string, t schema.Type) string {
	// Patterns and replace() refuse a collation that is not deterministic.
	return "(" + fmt.Sprintf(naturalOf(t).lexical, value, w.prefix) + `) COLLATE "C"`
}

// term returns an expression for a term as N-Quads text. It is NULL if the term
// is absent, and an exclamation mark and the cause if it is invalid.
func (w *writer) term(t *rule.Term) string {
	m := t.Map
	if m.LanguageMap != nil || m.DatatypeMap != nil {
		return w.annotated(t)
	}
	if m.Constant.Kind != 0 {
		if len(t.Columns) == 0 {
			return literal(m.Constant.String())
		}
		// An inferred rule's constant is absent where one of these columns is NULL.
		return fmt.Sprintf("CASE num_nulls(%s) WHEN 0 THEN %s END", each(t.Columns, ", ", func(_, index int) string { return column(index) }), literal(m.Constant.String()))
	}
	text := w.fill(t)
	if term.IsDuration(m, t.Types) {
		text = fmt.Sprintf("%sxsd_duration(%s, %s)", w.prefix, text, literal(m.Datatype))
	}
	switch {
	case m.Kind == r2rml.Blank:
		return fmt.Sprintf("%sblank(%s)", w.prefix, text)
	case m.Kind == r2rml.IRI && m.Template != nil && pastAuthority.MatchString(m.Template[0]) && rdf.CheckIRI([]byte(strings.Join(m.Template, "x"))) == nil:
		return "'<' || " + text + " || '>'"
	case m.Kind == r2rml.IRI:
		return fmt.Sprintf("%siri(%s, %s)", w.prefix, text, literal(w.base))
	}
	datatype, own, check := datatypeOf(t), ownDatatype(t), "NULL"
	name, inXSD := strings.CutPrefix(datatype, rdf.XSD)
	switch {
	case datatype != own && inXSD && slices.Contains(validated, name):
		check = literal(name)
	case slices.Contains([]string{"decimal", "date", "dateTime"}, strings.TrimPrefix(own, rdf.XSD)) && !slices.Contains(stringTypes, datatype):
		check = "'finite'"
	}
	return fmt.Sprintf("%sliteral(%s, %s, %s)", w.prefix, text, literal(literalSuffix(datatype, m.Language)), check)
}

// fill returns an expression for the template with its values, or for the column's lexical form.
func (w *writer) fill(t *rule.Term) string {
	fixed := t.Map.Template
	if fixed == nil {
		fixed = []string{"", ""}
	}
	var parts []string
	for i, text := range fixed {
		if text != "" || len(fixed) == 1 {
			parts = append(parts, literal(text))
		}
		if i == len(t.Slots) {
			break
		}
		typ := t.Types[t.Slots[i]]
		value := w.lexical(column(t.Columns[t.Slots[i]]), typ)
		if t.Map.Kind == r2rml.IRI && t.Map.Template != nil && naturalOf(typ).datatype != "integer" {
			value = fmt.Sprintf("%siri_safe(%s)", w.prefix, value)
		}
		parts = append(parts, value)
	}
	return strings.Join(parts, " || ")
}

// literal quotes text for SQL with standard_conforming_strings on.
func literal(text string) string { return "'" + strings.ReplaceAll(text, "'", "''") + "'" }

// patterns are RFC 3987 and RFC 3986, for PostgreSQL's regular expressions.
var patterns = func() map[string]string {
	unreserved := `A-Za-z0-9._~\u00A0-\uD7FF\uF900-\uFDCF\uFDF0-\uFFEF`
	for plane := 1; plane <= 13; plane++ {
		unreserved += fmt.Sprintf(`\U%04[1]X0000-\U%04[1]XFFFD`, plane)
	}
	unreserved += `\U000E1000-\U000EFFFD\-`
	const (
		delimiters = `!$&'()*+,;=`
		private    = `\uE000-\uF8FF\U000F0000-\U000FFFFD\U00100000-\U0010FFFD`
		group      = `[0-9A-Fa-f]{1,4}`
		octet      = `(25[0-5]|2[0-4][0-9]|1[0-9][0-9]|[1-9]?[0-9])`
		last32     = `(` + group + `:` + group + `|(` + octet + `\.){3}` + octet + `)`
	)
	char := func(more string) string { return `(?:[` + unreserved + delimiters + more + `]|%[0-9A-Fa-f]{2})` }
	hosts := []string{`[vV][0-9A-Fa-f]+\.[A-Za-z0-9._~:` + delimiters + `-]+`, `(` + group + `:){6}` + last32, `::(` + group + `:){5}` + last32}
	for before := range 7 {
		after := map[int]string{5: group, 6: ""}[before]
		if before < 5 {
			after = fmt.Sprintf(`(%s:){%d}%s`, group, 4-before, last32)
		}
		hosts = append(hosts, fmt.Sprintf(`((%[1]s:){0,%[2]d}%[1]s)?::%[3]s`, group, before, after))
	}
	authority := `(?:` + char(":") + `*@)?(?:` + char("") + `*|\[[^]@/?#]*\])(?::[0-9]*)?`
	return map[string]string{
		"unreserved": literal(`^[` + unreserved + `]*$`),
		"host":       literal(`^(` + strings.Join(hosts, "|") + `)$`),
		"iri": literal(`^[A-Za-z][A-Za-z0-9+.-]*:(?://` + authority + `(?:/` + char(":@/") + `*)?|/?(?:` + char(":@") + char(":@/") + `*)?)` +
			`(?:\?` + char(":@/?"+private) + `*)?(?:#` + char(":@/?") + `*)?$`),
	}
}()
