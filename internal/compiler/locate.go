package compiler

import (
	"context"
	"fmt"
	"strings"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// Locate describes a data error with the row's table and primary key, as far as
// they can be found. The error may come from a plan that was compiled without paths.
func (s *Source) Locate(ctx context.Context, e *rule.DataError) string {
	withPaths := *s
	withPaths.Options.WithoutPaths = false
	compiled, err := withPaths.Compile(ctx)
	// Paths can change a rule's ID, but not its number.
	if err != nil || e.Rule.Number > len(compiled.Plan.Rules) || compiled.Plan.Rules[e.Rule.Number-1].Place != e.Rule.Place {
		return e.Error()
	}
	located := rule.DataError{Rule: compiled.Plan.Rules[e.Rule.Number-1], Binding: e.Binding, Cause: e.Cause}
	group := located.Rule.Group
	if group.Pivot == nil || group.Pivot.KeySQL() == "" {
		return located.Error()
	}
	var arrays replica.Arrays
	for i, value := range group.Subject.AppendValues(nil, e.Binding) {
		arrays.Add(i, value)
	}
	var keys []string
	err = s.DB.Read(ctx, replica.Position{}, func(snapshot *replica.Snapshot) error {
		return snapshot.Run(ctx, replica.Query{SQL: group.Pivot.KeySQL(), Parameters: arrays.Parameters(), Row: func(row [][]byte) error {
			var parts []string
			for i, name := range group.Pivot.Table.PrimaryKey() {
				parts = append(parts, fmt.Sprintf("%s = %.200q", name, row[i]))
			}
			keys = append(keys, strings.Join(parts, ", "))
			return nil
		}})
	})
	if err != nil || len(keys) == 0 {
		return located.Error()
	}
	return fmt.Sprintf("%s: %s (key %s): %v", located.Rule, located.Row(), strings.Join(keys, ", or "), e.Cause)
}
