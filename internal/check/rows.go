package check

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/r2rml"
)

const sampleRows = 100

// TryRows makes the quads of each logical table's first rows, and reports the first invalid term of each triples map.
func TryRows(ctx context.Context, db *replica.DB, plan *rule.Plan) (findings []Finding, err error) {
	var sources tally[*rule.Source]
	for _, r := range plan.Rules {
		sources.add(r.Group.Source, r)
	}
	var slow []*rule.Rule
	reported := map[string]bool{}
	for _, source := range sources.keys {
		rules := sources.rules[source]
		selection, row := source.Select(rule.ColumnsOf(rules), nil), make([][]byte, len(source.Columns))
		var emitter rule.Emitter
		try := func(result [][]byte) error {
			selection.Spread(row, result)
			for i := range rules {
				emitter.Row(rules[i:i+1], row, func(*rule.Rule, *rule.Quad) {}, func(e *rule.DataError) {
					if !reported[e.Rule.TriplesMap] {
						reported[e.Rule.TriplesMap] = true
						findings = append(findings, Finding{Severity: Warning, Topic: Rows, kind: badRows, Advice: termFix(e.Rule, row),
							Cause: fmt.Sprintf("%s (%s) makes an invalid term of %s: %v", e.Rule.TriplesMap, e.Rule.Place, e.Row(), e.Cause)})
					}
				})
			}
			return nil
		}
		err := db.Read(ctx, replica.Position{}, func(s *replica.Snapshot) error {
			return s.Run(ctx, replica.Query{SQL: "SET LOCAL statement_timeout = '2s'"}, replica.Query{SQL: fmt.Sprint(selection.SQL, " LIMIT ", sampleRows), Row: try})
		})
		switch code := replica.Code(err); {
		case err == nil:
		case code == "":
			return findings, err
		case code == "57014" || replica.IsConflict(err):
			slow = append(slow, rules...)
		default:
			findings = append(findings, Finding{Severity: Warning, Topic: Rows, Cause: fmt.Sprintf("the query of %s fails: %v", mapList(rules), err)})
		}
	}
	if slow != nil {
		findings = append(findings, Finding{Severity: Note, Topic: Rows, Cause: "no rows of " + mapList(slow) + " came within 2 s, so none were tried"})
	}
	return findings, nil
}

// termFix advises on the first term of a rule that a row makes invalid.
func termFix(r *rule.Rule, row [][]byte) string {
	var emitter rule.Emitter
	for _, t := range slices.Concat([]*rule.Term{r.Object, r.Group.Subject}, r.Predicates, r.Graphs) {
		var values [][]byte
		for _, column := range t.Columns {
			values = append(values, row[column])
		}
		if slices.ContainsFunc(values, func(v []byte) bool { return v == nil }) {
			continue
		}
		switch _, err := emitter.TermOf(t, values); {
		case err == nil:
		case strings.Contains(err.Error(), "--base-iri"):
			return "Give --base-iri, or make the IRI with an rr:template that starts with a scheme, such as http://."
		case t.Map.Kind == r2rml.IRI && t.Map.Template != nil:
			return "Mend the template's fixed text: an IRI has no space and at most one #. Write them as %20 and %23."
		case t.Map.Kind == r2rml.IRI:
			return "A column is taken for an IRI as it is. Mend the value, or use an rr:template, which encodes it."
		case t.Map.Datatype == rdf.XSD+"decimal" && strings.HasPrefix(t.Types[0].Name, "float"):
			return "A float is written with an exponent. Use xsd:double, or cast the column to numeric in an rr:sqlQuery."
		default:
			return "Choose an rr:datatype that fits the values, or convert or filter them in an rr:sqlQuery."
		}
	}
	return ""
}
