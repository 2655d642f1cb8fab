package main

import (
	"context"
	"errors"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/usage"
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
			if s.primary == "" && database == "" {
				return usage.Errorf("--primary is required")
			}
			ctx, cancel := withTimeout(cmd.Context(), timeout)
			defer cancel()
			primary, err := s.openPrimary(ctx, database)
			if err != nil {
				return err
			}
			defer primary.close()
			if primary.db == nil {
				return errors.New("--database is a standby, and wait writes a message to the primary's log: give --primary")
			}
			feed, err := k.connect(ctx, &s)
			if err != nil {
				return err
			}
			defer feed.Close()
			lsn, err := feed.Wait(ctx, primary.db)
			if err == nil {
				a.log.Debug("all is published", "lsn", lsn)
			}
			return err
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
