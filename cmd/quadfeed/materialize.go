package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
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
	view, err := m.view()
	if err != nil {
		return err
	}
	// The bar starts with the first report, so that the mapping's warnings come before it.
	var update func(done, total int)
	finish := func() {}
	result, err := processor.Materialize(ctx, a.stdout, processor.MaterializeOptions{View: view, SkipInvalid: skip, Log: a.log,
		Progress: func(done, total int) {
			if update == nil {
				update, finish = a.progress("queries", true)
			}
			update(done, total)
		}})
	finish()
	if err != nil {
		return err
	}
	total := 0
	for _, skipped := range result.Skipped {
		a.log.Warn("skipped invalid terms", "count", skipped.Count, "first", skipped.First)
		total += skipped.Count
	}
	a.log.Info("materialized", "quads", result.Quads, "skipped", total)
	return nil
}
