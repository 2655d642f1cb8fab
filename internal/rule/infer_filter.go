package rule

import (
	"fmt"
	"iter"
	"net/url"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/sqlview"
	"github.com/quadfeed/quadfeed/internal/term"
	"github.com/quadfeed/quadfeed/r2rml"
)

// rowFilter passes the rows whose columns have the text of one of rows. With no columns, it passes all.
type rowFilter struct {
	columns []int
	rows    [][]string
}

func (f rowFilter) and(other rowFilter) rowFilter {
	if f.columns == nil {
		return other
	} else if other.columns == nil {
		return f
	}
	both := rowFilter{columns: slices.Concat(f.columns, other.columns)}
	for _, left := range f.rows {
		for _, right := range other.rows {
			both.rows = append(both.rows, slices.Concat(left, right))
		}
	}
	return both
}

// matches yields those of some sorted IRIs that a term can be, each with the rows in which it is.
func (in *inferrer) matches(r *Rule, t *Term, iris []string) iter.Seq2[string, rowFilter] {
	return func(yield func(string, rowFilter) bool) {
		m := t.Map
		if m.Kind != r2rml.IRI {
			return
		}
		if m.Constant.Kind != 0 {
			if _, found := slices.BinarySearch(iris, m.Constant.Value); found {
				yield(m.Constant.Value, rowFilter{})
			}
			return
		}
		asText := slices.Repeat([]schema.Type{{Name: "text", Category: 'S'}}, len(m.Columns))
		generator, columns := term.Compile(m, asText, in.options.BaseIRI), referencesOf(t).columns
		for _, iri := range iris {
			where := rowFilter{columns: columns}
			for _, text := range appendNew(nil, iri, strings.TrimPrefix(iri, in.options.BaseIRI)) {
				in.fillings(text, m.Template, nil, func(values []string) {
					if makes(generator, values, iri) {
						where.rows = append(where.rows, slices.Clone(values))
					}
				})
			}
			if in.steps > maxInferenceSteps || where.rows != nil && (!in.testable(r, t) || !yield(iri, where)) {
				return
			}
		}
	}
}

// fillings yields each way to put values between a template's fixed parts so as to spell the text. No template is a column.
func (in *inferrer) fillings(text string, fixed, values []string, yield func([]string)) {
	in.steps++
	if fixed == nil {
		yield([]string{text})
		return
	}
	rest, ok := strings.CutPrefix(text, fixed[0])
	if !ok || len(fixed) == 1 {
		if ok && rest == "" {
			yield(values)
		}
		return
	}
	for end := 0; end <= len(rest) && in.steps <= maxInferenceSteps; end++ {
		if value, err := url.PathUnescape(rest[:end]); err == nil {
			in.fillings(rest[end:], fixed[1:], append(values, value), yield)
		}
		if end < len(rest) && strings.IndexByte("/#:", rest[end]) >= 0 {
			break // A value's own would be encoded.
		}
	}
}

func makes(generator *term.Generator, values []string, iri string) bool {
	row := make([][]byte, len(values))
	for i, value := range values {
		if row[i] = []byte(value); strings.Contains(value, "\x00") {
			return false
		}
	}
	made, err := generator.Append(nil, row)
	return err == nil && string(made) == "<"+iri+">"
}

// lexical returns SQL for the text that a value has in a term, or "" if that takes more than a cast.
func lexical(value string, typ schema.Type) string {
	switch typ.Name {
	case "float4", "float8", "bytea", "date", "time", "timetz", "timestamp", "timestamptz":
		return ""
	case "numeric":
		return "trim_scale(" + value + ")::text"
	case "bool", "citext":
		return value + "::text"
	}
	if typ.Verbatim() || typ.Category == 'E' {
		return value + "::text"
	}
	// A cast would drop the padding of a char(n).
	return fmt.Sprintf("CASE num_nulls(%[1]s) WHEN 0 THEN concat(%[1]s) END", value)
}

func (in *inferrer) testable(r *Rule, t *Term) bool {
	i := slices.IndexFunc(t.Types, func(typ schema.Type) bool { return lexical("", typ) == "" })
	if i >= 0 {
		in.problem(origin(r), t.Map.Place, "the ontology cannot follow a class or predicate that is made from a column of type "+t.Types[i].SQL, "Cast the column to text in an rr:sqlQuery.")
	}
	return i < 0
}

// filtered returns the rows of a rule's source that pass a filter, and a way to find the rule's columns there.
func (in *inferrer) filtered(r *Rule, where rowFilter) (source *Source, renumber func([]int) []int) {
	whole := r.Group.Source
	if where.columns == nil {
		return whole, slices.Clone
	}
	var kept []int
	for _, t := range slices.Concat([]*Term{r.Group.Subject, r.Object}, r.Predicates, r.Graphs) {
		kept = appendNew(kept, t.Columns...)
	}
	tested := make([]string, len(where.columns))
	for i, column := range where.columns {
		tested[i] = "(" + lexical(whole.list([]int{column}), whole.Columns[column].Type) + `) COLLATE "C"`
	}
	sql := fmt.Sprintf("SELECT %s FROM %s AS q WHERE (%s) IN (%s)", whole.list(kept), whole.From, strings.Join(tested, ", "), tuples(where.rows))
	source = &Source{From: "(" + sql + ")", syntax: func() (sqlview.Query, error) { return sqlview.Parse(sql) }}
	for _, column := range kept {
		source.Columns = append(source.Columns, whole.Columns[column])
	}
	return in.intern(source), func(columns []int) (moved []int) {
		for _, column := range columns {
			moved = append(moved, slices.Index(kept, column))
		}
		return moved
	}
}

var literalEscaper = strings.NewReplacer(`'`, `''`, `\`, `\\`)

// tuples writes rows of text as SQL that does not depend on standard_conforming_strings.
func tuples(rows [][]string) string {
	written := make([]string, len(rows))
	for i, row := range rows {
		values := make([]string, len(row))
		for j, value := range row {
			if values[j] = "'" + literalEscaper.Replace(value) + "'"; strings.Contains(value, `\`) {
				values[j] = "E" + values[j]
			}
		}
		written[i] = "(" + strings.Join(values, ", ") + ")"
	}
	return strings.Join(written, ", ")
}
