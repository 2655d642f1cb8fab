package render

import (
	"cmp"
	"context"
)

// DefaultBudget is the usual Renderer.Budget.
const DefaultBudget = 12 << 20

type budgetKey struct{}

// WithBudget sets the budget of all that is run with the context. It lets tests
// make small batches overrun, through a public API that has no such option.
func WithBudget(ctx context.Context, bytes int) context.Context {
	return context.WithValue(ctx, budgetKey{}, bytes)
}

// BudgetOf returns the context's budget, or the default.
func BudgetOf(ctx context.Context) int {
	bytes, _ := ctx.Value(budgetKey{}).(int)
	return cmp.Or(bytes, DefaultBudget)
}
