package processor

import (
	"context"

	"github.com/quadfeed/quadfeed/internal/compiler"
)

// ExplainOptions say what to explain.
type ExplainOptions struct {
	View View
	// Table, if set, keeps only the rules that read that table, and TriplesMap only those of that triples map.
	Table, TriplesMap string
}

// Explain describes the rules that the mapping compiles to, their SQL, and the rules
// that read each table. The text is for people, and may change between releases.
func Explain(ctx context.Context, o ExplainOptions) (text string, err error) {
	err = compiler.With(ctx, compiler.View(o.View), 1, func(_ *compiler.Source, c *compiler.Compiled) error {
		text, err = c.Plan.Report(o.Table, o.TriplesMap)
		return err
	})
	return text, err
}
