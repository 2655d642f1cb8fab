package main

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/usage"
)

func init() { commands = append(commands, newMaterialize) }

func newMaterialize(a *app) *cobra.Command {
	var m mappingFlags
	var onDataError string
	cmd := &cobra.Command{
		Use:     "materialize",
		Short:   "Print the whole view as N-Quads, from one snapshot",
		Example: "  quadfeed materialize --mapping music.ttl --database postgres://localhost/music > music.nq",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if onDataError != "fail" && onDataError != "skip" {
				return usage.Errorf("--on-data-error is %q: use fail or skip", onDataError)
			}
			return a.materialize(cmd.Context(), &m, onDataError == "skip")
		},
	}
	m.add(cmd.Flags())
	cmd.Flags().StringVar(&onDataError, "on-data-error", "fail", "for a row that makes an invalid term: fail, or skip the term and count it")
	return cmd
}

func (a *app) materialize(ctx context.Context, m *mappingFlags, skip bool) error {
	source, err := m.open(ctx, materialize.Connections())
	if err != nil {
		return err
	}
	defer source.DB.Close()
	source.Options.WithoutPaths = true
	compiled, err := source.Compile(ctx)
	if err != nil {
		return err
	}
	for _, warning := range source.Mapping.Warnings {
		a.log.Warn(warning.Error())
	}
	skipped := &skippedTerms{byRule: map[*rule.Rule]*skippedInRule{}}
	update, finish := a.progress("queries", true)
	view := materialize.View{Plan: compiled.Plan, DB: source.DB, Progress: update, OnDataError: func(e *rule.DataError) error { return e }}
	if skip {
		view.OnDataError = skipped.add
	}
	quads, err := view.Write(ctx, a.stdout)
	finish()
	if bad, ok := errors.AsType[*rule.DataError](err); ok {
		return fmt.Errorf("%s\nThe output is incomplete. Mend the row or the mapping, or go on past such terms with --on-data-error skip", source.Locate(ctx, bad))
	} else if err != nil {
		return err
	}
	skipped.report(a)
	a.log.Info("materialized", "quads", quads, "skipped", skipped.total)
	return nil
}

// skippedTerms counts invalid terms, and keeps the first of each rule.
type skippedTerms struct {
	mu     sync.Mutex
	total  int
	byRule map[*rule.Rule]*skippedInRule
}

type skippedInRule struct {
	first *rule.DataError
	count int
}

func (s *skippedTerms) add(e *rule.DataError) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.byRule[e.Rule] == nil {
		s.byRule[e.Rule] = &skippedInRule{first: e}
	}
	s.byRule[e.Rule].count++
	s.total++
	return nil
}

func (s *skippedTerms) report(a *app) {
	for _, r := range slices.SortedFunc(maps.Keys(s.byRule), func(x, y *rule.Rule) int { return x.Number - y.Number }) {
		a.log.Warn("skipped invalid terms", "count", s.byRule[r].count, "first", s.byRule[r].first.Error())
	}
}
