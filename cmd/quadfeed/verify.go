package main

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newVerify) }

type verifyFlags struct {
	mapping mappingFlags
	kafka   kafkaFlags
	source  sourceFlags
	store   processor.Store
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
			view, err := v.mapping.view()
			if err != nil {
				return err
			} else if v.store.Query != "" {
				return a.verifyStore(ctx, v.store, view)
			}
			return a.verifyLedger(ctx, &v, view)
		},
	}
	v.mapping.add(cmd.Flags())
	v.kafka.addOptional(cmd.Flags())
	v.source.add(cmd.Flags())
	secretVar(cmd.Flags(), &v.store.Query, "sparql", "compare the store at this SPARQL query `URL`, instead of the ledger")
	addStoreFlags(cmd.Flags(), &v.store)
	addTimeoutFlag(cmd.Flags(), &v.timeout)
	cmd.Flags().BoolVar(&v.repair, "repair", false, "if subjects differ, read the whole view again and compare once more")
	return cmd
}

func (v *verifyFlags) validate() error {
	switch {
	case v.store.Query == "" && len(v.kafka.brokers) == 0:
		return usage.Errorf("--brokers or --sparql is required")
	case v.store.Query != "" && v.repair:
		return usage.Errorf("--repair mends what was published, not a store: run apply --adopt, or empty the store and run apply --reset --bootstrap")
	}
	return nil
}

func (a *app) verifyStore(ctx context.Context, store processor.Store, view processor.View) error {
	update, finish := a.progress("queries", false)
	wrong, first, err := topology.VerifyStore(ctx, topology.VerifyStoreOptions{View: view, Store: store, Progress: update})
	if finish(); err != nil {
		return err
	}
	if wrong == 0 {
		a.log.Info("the store equals the view")
		return nil
	}
	if err := a.print(strings.Join(first, "\n") + "\n"); err != nil {
		return err
	}
	return fmt.Errorf("%d subjects of the store differ from the view; changes that apply has yet to send count too", wrong)
}

func (a *app) verifyLedger(ctx context.Context, v *verifyFlags, view processor.View) error {
	feed, err := v.kafka.feed()
	if err != nil {
		return err
	}
	update, finish := a.progress("queries", false)
	finish = sync.OnceFunc(finish)
	verdict, err := topology.Verify(ctx, topology.VerifyOptions{View: view, Feed: feed, Source: v.source.source(), Repair: v.repair, Progress: update, Log: a.log,
		OnWrong: func(wrong []topology.Difference) error {
			finish()
			var report strings.Builder
			for _, d := range wrong {
				fmt.Fprintf(&report, "%s\t%d missing\t%d extra\n", d.Subject, d.Missing, d.Extra)
			}
			return a.print(report.String())
		}})
	switch finish(); {
	case err != nil:
		return err
	case verdict.Wrong > 0 && v.repair:
		return fmt.Errorf("%d subjects still differ from the view after a repair", verdict.Wrong)
	case verdict.Wrong > 0:
		return fmt.Errorf("%d subjects differ from the view; --repair mends them", verdict.Wrong)
	case verdict.Changing > 0:
		a.log.Warn("some subjects kept changing, and could not be compared", "count", verdict.Changing)
	}
	a.log.Info("what was published equals the view", "quads", verdict.Quads)
	return nil
}
