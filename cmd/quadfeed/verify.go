package main

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/topology"
	"github.com/quadfeed/quadfeed/internal/topology/sink"
	"github.com/quadfeed/quadfeed/internal/usage"
)

func init() { commands = append(commands, newVerify) }

type verifyFlags struct {
	mapping mappingFlags
	kafka   kafkaFlags
	source  sourceFlags
	store   sink.Store
	repair  bool
	timeout time.Duration
}

func newVerify(a *app) *cobra.Command {
	var v verifyFlags
	cmd := &cobra.Command{
		Use:   "verify",
		Short: "Compare what was published, or a graph store, with the view",
		Long:  "Names the subjects that differ and exits with 1. For the ledger, capture and a worker must be running,\nand changes in flight raise no alarm. Compare a store once it has caught up.",
		Example: "  quadfeed verify --mapping music.ttl --database postgres://primary/music --brokers localhost:9092 --repair\n" +
			"  quadfeed verify --mapping music.ttl --database postgres://primary/music --sparql http://localhost:3030/music/query",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, cancel := withTimeout(cmd.Context(), v.timeout)
			defer cancel()
			if err := v.validate(); err != nil {
				return err
			}
			return v.mapping.withPlan(ctx, func(source *compiler.Source, c *compiler.Compiled) error {
				// The stream sends invalid terms to the rejects topic, so they are no part of what it owes.
				view := materialize.View{Plan: c.Plan, DB: source.DB, OnDataError: func(*rule.DataError) error { return nil }}
				if v.store.URL != "" {
					return a.verifyStore(ctx, v.store, view)
				}
				return a.verifyLedger(ctx, &v, view)
			})
		},
	}
	v.mapping.add(cmd.Flags())
	v.kafka.addOptional(cmd.Flags())
	v.source.add(cmd.Flags())
	secretVar(cmd.Flags(), &v.store.URL, "sparql", "compare the store at this SPARQL query `URL`, instead of the ledger")
	addStoreFlags(cmd.Flags(), &v.store)
	addTimeoutFlag(cmd.Flags(), &v.timeout)
	cmd.Flags().BoolVar(&v.repair, "repair", false, "if subjects differ, sweep every rule and compare again")
	return cmd
}

func (v *verifyFlags) validate() error {
	switch {
	case v.store.URL == "" && len(v.kafka.brokers) == 0:
		return usage.Errorf("--brokers or --sparql is required")
	case v.store.URL == "":
		return nil
	case v.repair:
		return usage.Errorf("--repair mends what was published, not a store: empty the store, and run apply --reset --bootstrap")
	}
	if err := v.store.Check(); err != nil {
		return usage.Wrap(err)
	}
	return nil
}

func (a *app) verifyStore(ctx context.Context, store sink.Store, view materialize.View) error {
	var finish func()
	view.Progress, finish = a.progress("queries", false)
	difference, err := sink.CompareStore(ctx, store, func(each func([]byte) error) error {
		return view.EachStreamable(ctx, replica.Position{}, func(_, line []byte) error { return each(line) })
	})
	if finish(); err != nil {
		return err
	}
	if difference.Count == 0 {
		a.log.Info("the store equals the view")
		return nil
	}
	if err := a.print(strings.Join(difference.Subjects, "\n") + "\n"); err != nil {
		return err
	}
	return fmt.Errorf("%d subjects of the store differ from the view; changes that apply has yet to send count too", difference.Count)
}

func (a *app) verifyLedger(ctx context.Context, v *verifyFlags, view materialize.View) error {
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
