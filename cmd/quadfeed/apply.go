package main

import (
	"context"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newApply) }

type applyFlags struct {
	kafka   kafkaFlags
	options topology.ApplyOptions
	offsets string
}

func newApply(a *app) *cobra.Command {
	var f applyFlags
	cmd := &cobra.Command{
		Use:   "apply",
		Short: "Keep a graph store equal to the view",
		Long:  "Sends the changesets to a store, and waits for one that is down. Where the feed has cuts, the store never shows\nhalf a transaction. Several appliers for one store share the work, or with cuts or --sparql-query take turns.",
		Example: "  quadfeed apply --brokers localhost:9092 --sparql http://localhost:7878/update\n" +
			"  quadfeed apply --brokers localhost:9092 --patch http://localhost:3030/music/patch --bootstrap",
		RunE: func(cmd *cobra.Command, _ []string) error { return a.applyChangesets(cmd.Context(), f) },
	}
	flags, o := cmd.Flags(), &f.options
	f.kafka.add(flags)
	addWriteFlags(flags, &o.Store)
	flags.StringVar(&o.Group, "group", "", "consumer group that holds the store's offsets (default one named after the URL)")
	flags.BoolVar(&o.Bootstrap, "bootstrap", false, "load the published state first, unless the group has offsets")
	flags.BoolVar(&o.Adopt, "adopt", false, "first make the view's graphs in the store equal to the view, removing all else from them")
	flags.StringVar(&f.offsets, "offsets", "", "go on from the offsets in this `file`, which dump wrote")
	flags.BoolVar(&o.Reset, "reset", false, "forget the group's offsets first, for a store that has been emptied")
	flags.DurationVar(&o.SessionTimeout, "session-timeout", 20*time.Second, "time after which another applier takes over from a silent one")
	flags.BoolVar(&o.UntilEnd, "until-end", false, "exit once all that the topic holds now is applied")
	return cmd
}

func (a *app) applyChangesets(ctx context.Context, f applyFlags) (err error) {
	o := f.options
	if o.Log = a.log; o.Bootstrap && f.offsets != "" {
		return usage.Errorf("give --bootstrap or --offsets, not both")
	}
	if err := checkWriteFlags(o.Store); err != nil {
		return err
	}
	if o.Feed, err = f.kafka.feed(); err != nil {
		return err
	}
	if f.offsets != "" {
		if o.Offsets, err = follow.ReadOffsets(f.offsets, kafka.FeedName(o.Feed.Name).Changesets()); err != nil {
			return err
		}
	}
	return topology.Apply(ctx, o)
}
