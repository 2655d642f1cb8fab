package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/processor"
	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
	"github.com/quadfeed/quadfeed/internal/topology"
)

func init() { commands = append(commands, newVerify) }

type verifyFlags struct {
	mapping mappingFlags
	kafka   kafkaFlags
	source  sourceFlags
	repair  bool
	timeout time.Duration
}

func newVerify(a *app) *cobra.Command {
	var v verifyFlags
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Compare what was published, or a graph store, with the view",
		Long:  "Names the subjects that differ and exits with 1. Capture and a worker must be running; changes in flight raise no alarm.",
		Example: "  quadfeed verify --mapping music.ttl --database postgres://primary/music --brokers localhost:9092 --repair\n" +
			"  quadfeed verify --mapping music.ttl --database postgres://primary/music --sparql http://localhost:3030/music/query",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, cancel := withTimeout(cmd.Context(), v.timeout)
			defer cancel()
			if len(v.kafka.brokers) == 0 {
				return usagef("--brokers or --sparql is required")
			}
			return v.mapping.withPlan(ctx, func(source *processor.Source, c *processor.Compiled) error {
				// The stream sends invalid terms to the rejects topic, so they are no part of what it owes.
				return a.verifyLedger(ctx, &v, processor.View{Plan: c.Plan, DB: source.DB, OnDataError: func(*rule.DataError) error { return nil }})
			})
		},
	}
	v.mapping.add(cmd.Flags())
	v.kafka.addOptional(cmd.Flags())
	v.source.add(cmd.Flags())
	addTimeoutFlag(cmd.Flags(), &v.timeout)
	cmd.Flags().BoolVar(&v.repair, "repair", false, "if subjects differ, sweep every rule and compare again")
	return cmd
}

func (a *app) verifyLedger(ctx context.Context, v *verifyFlags, view processor.View) error {
	primary, err := v.source.openPrimary(ctx, v.mapping.database)
	if err != nil {
		return err
	}
	defer primary.close()
	if primary.db == nil {
		a.log.Warn("without --primary there is no barrier, so changes that capture has yet to send may be taken for differences")
	}
	feed, err := v.kafka.connect(ctx, &v.source)
	if err != nil {
		return err
	}
	defer feed.Close()
	verifier := &topology.Verifier{Feed: feed, View: view, Primary: primary.db, Log: a.log}
	verdict, err := a.verifyOnce(ctx, verifier)
	if err == nil && verdict.WrongCount > 0 && v.repair {
		a.log.Info("repairing", "subjects", verdict.WrongCount)
		if err = verifier.Repair(ctx); err == nil {
			verdict, err = a.verifyOnce(ctx, verifier)
		}
	}
	switch {
	case err != nil:
		return err
	case verdict.WrongCount > 0 && v.repair:
		return fmt.Errorf("%d subjects still differ from the view after a sweep", verdict.WrongCount)
	case verdict.WrongCount > 0:
		return fmt.Errorf("%d subjects differ from the view; --repair mends them", verdict.WrongCount)
	case verdict.Changing > 0:
		a.log.Warn("some subjects kept changing, and could not be compared", "count", verdict.Changing)
	}
	a.log.Info("what was published equals the view", "quads", verdict.Quads)
	return nil
}

func (a *app) verifyOnce(ctx context.Context, verifier *topology.Verifier) (topology.Verdict, error) {
	var finish func()
	verifier.View.Progress, finish = a.progress("queries", false)
	verdict, err := verifier.Verify(ctx)
	if finish(); err != nil {
		return verdict, err
	}
	var report strings.Builder
	for _, d := range verdict.Wrong {
		fmt.Fprintf(&report, "%s\t%d missing\t%d extra\n", d.Subject, d.Missing, d.Extra)
	}
	return verdict, a.print(report.String())
}
