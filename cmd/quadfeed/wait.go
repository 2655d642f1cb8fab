package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newWait) }

func newWait(a *app) *cobra.Command {
	var k kafkaFlags
	var s sourceFlags
	var database string
	var timeout time.Duration
	cmd := &cobra.Command{
		Use:     "wait",
		Short:   "Return once all that was committed before it is published",
		Example: "  quadfeed wait --primary postgres://primary/music --brokers localhost:9092 --timeout 1m",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, cancel := withTimeout(cmd.Context(), timeout)
			defer cancel()
			feed, err := k.feed()
			if err != nil {
				return err
			}
			return topology.Wait(ctx, topology.WaitOptions{Feed: feed, Source: s.source(), Database: database})
		},
	}
	k.add(cmd.Flags())
	s.add(cmd.Flags())
	addDatabaseAsPrimary(cmd.Flags(), &database)
	addTimeoutFlag(cmd.Flags(), &timeout)
	return cmd
}

func addTimeoutFlag(flags *pflag.FlagSet, timeout *time.Duration) {
	flags.DurationVar(timeout, "timeout", 0, "give up and exit with 1 after this long (default never)")
}

func withTimeout(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		return context.WithCancel(ctx)
	}
	return context.WithTimeout(ctx, timeout)
}
