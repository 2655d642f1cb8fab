package render

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// ruleQuery is a query with a rule to name if it fails.
type ruleQuery struct {
	replica.Query
	rule *rule.Rule
}

// run reads the marked cells that no range has yielded, and the traces of all.
func (e *evaluation) run(ctx context.Context, s *replica.Snapshot) error {
	var queries []ruleQuery
	for _, q := range e.queries {
		marked := q.arrays.Parameters()
		selection := rule.SelectMarked(q.rules, q.viaKeys, q.object != nil)
		if !q.ranged {
			queries = append(queries, e.quadQuery(q, selection, marked))
		} else if missed := q.missed(); len(missed) > 0 {
			queries = append(queries, e.quadQuery(q, selection, missed))
		}
		for _, t := range tracesOf(q) {
			queries = append(queries, ruleQuery{e.traceQuery(q, t, marked), t.rules[0]})
		}
	}
	return runQueries(ctx, s, queries)
}

// quadQuery gives the rows of a selection to the targets that they belong to.
func (e *evaluation) quadQuery(q *cellQuery, selection *rule.Selection, parameters [][]byte) ruleQuery {
	first, row := q.rules[0], make([][]byte, len(selection.Source.Columns))
	yield, reject := e.yield, e.reject
	return ruleQuery{replica.Query{
		SQL: selection.SQL, Parameters: parameters, Types: selection.Types(), ByIndex: first.Indexed,
		Done: func(took time.Duration) { e.Meter.Queried(tableOf(first), took) },
		Row: func(result [][]byte) error {
			selection.Spread(row, result)
			if e.row, e.current = row, e.targetOf(q, row); e.current != nil {
				e.current.found = true
				e.emitter.Row(e.current.rules, row, yield, reject)
			}
			return e.afterRow()
		},
	}, first}
}

func runQueries(ctx context.Context, s *replica.Snapshot, queries []ruleQuery) error {
	plain := make([]replica.Query, len(queries))
	for i, q := range queries {
		plain[i] = q.Query
	}
	err := s.Run(ctx, plain...)
	if failure, ok := errors.AsType[*replica.QueryError](err); ok && replica.Code(err) != "" {
		return fmt.Errorf("%s: %w", queries[failure.Index].rule, err)
	}
	return err
}

func tableOf(r *rule.Rule) string {
	if r.Group.Pivot != nil {
		return r.Group.Pivot.Table.Name.String()
	}
	if len(r.Routes) > 0 {
		return r.Routes[0].Table.Name.String()
	}
	return ""
}
