package processor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"slices"
	"sync"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// MaterializeOptions say what to materialize, and how.
type MaterializeOptions struct {
	View View
	// SkipInvalid leaves out the quads of an invalid term, such as an IRI with a
	// space in it, and counts the term. By default such a term is an error.
	SkipInvalid bool
	// Progress, if set, is told how many queries are done. It first gets 0 and 0,
	// as reading starts. Later calls may come from several goroutines at once.
	Progress func(done, total int)
	// Log gets the mapping's warnings.
	Log *slog.Logger
}

// Materialized is what [Materialize] wrote, and what it left out.
type Materialized struct {
	Quads int64
	// Skipped has an entry for each rule that made invalid terms, in the mapping's order.
	Skipped []Skipped
}

// Skipped is the invalid terms of one rule.
type Skipped struct {
	Count int
	// First names the rule, and the row and the fault of the first such term.
	First string
}

// Materialize writes the whole view to out as N-Quads, from one snapshot of the database.
// Each quad comes once, in no set order. After an error, the output is incomplete.
func Materialize(ctx context.Context, out io.Writer, o MaterializeOptions) (Materialized, error) {
	source, err := compiler.Open(ctx, compiler.View(o.View), materialize.Connections())
	if err != nil {
		return Materialized{}, err
	}
	defer source.DB.Close()
	source.Options.WithoutPaths = true
	source.DB.Waiting = func(reason string) { orDiscard(o.Log).Info("waiting", "for", reason) }
	compiled, err := source.Compile(ctx)
	if err != nil {
		return Materialized{}, err
	}
	for _, warning := range source.Mapping.Warnings {
		orDiscard(o.Log).Warn(warning.Error())
	}
	skipped := &skippedTerms{byRule: map[*rule.Rule]*Skipped{}}
	view := materialize.View{Plan: compiled.Plan, DB: source.DB, Progress: o.Progress, OnDataError: func(e *rule.DataError) error { return e }}
	if o.SkipInvalid {
		view.OnDataError = skipped.add
	}
	if o.Progress != nil {
		o.Progress(0, 0)
	}
	quads, err := view.Write(ctx, out)
	if bad, ok := errors.AsType[*rule.DataError](err); ok {
		err = fmt.Errorf("%s\nThe output is incomplete. Mend the row or the mapping, or go on past such terms with --on-data-error skip", source.Locate(ctx, bad))
	}
	if err != nil {
		return Materialized{}, err
	}
	return Materialized{Quads: quads, Skipped: skipped.inOrder()}, nil
}

// skippedTerms counts invalid terms, and keeps the first of each rule.
type skippedTerms struct {
	mu     sync.Mutex
	byRule map[*rule.Rule]*Skipped
}

func (s *skippedTerms) add(e *rule.DataError) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byRule[e.Rule] == nil {
		s.byRule[e.Rule] = &Skipped{First: e.Error()}
	}
	s.byRule[e.Rule].Count++
	return nil
}

func (s *skippedTerms) inOrder() (all []Skipped) {
	for _, r := range slices.SortedFunc(maps.Keys(s.byRule), func(x, y *rule.Rule) int { return x.Number - y.Number }) {
		all = append(all, *s.byRule[r])
	}
	return all
}
