package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newDump) }

type dumpFlags struct {
	kafka   kafkaFlags
	terms   processor.Store
	offsets string
}

func newDump(a *app) *cobra.Command {
	var d dumpFlags
	cmd := &cobra.Command{
		Use:     "dump",
		Short:   "Print the published state as N-Quads, from the ledger",
		Long:    "Needs neither the database nor the changesets' history. Load the output into a store, then run apply --offsets.",
		Example: "  quadfeed dump --brokers localhost:9092 --offsets music.offsets > music.nq",
		RunE:    func(cmd *cobra.Command, _ []string) error { return a.dump(cmd.Context(), &d) },
	}
	d.kafka.add(cmd.Flags())
	addTermsFlags(cmd.Flags(), &d.terms)
	cmd.Flags().StringVar(&d.offsets, "offsets", "", "write the offsets to go on from to this `file` (default stderr)")
	return cmd
}

func (a *app) dump(ctx context.Context, d *dumpFlags) error {
	feed, err := d.kafka.feed()
	if err != nil {
		return err
	}
	update, finish := a.progress("partitions", true)
	offsets, err := topology.Dump(ctx, a.stdout, topology.DumpOptions{Feed: feed, Graph: d.terms.Graph, SkolemBase: d.terms.SkolemBase, Progress: update, Log: a.log})
	if finish(); err != nil {
		return err
	}
	line := follow.MarshalOffsets(kafka.FeedName(feed.Name).Changesets(), offsets)
	if d.offsets != "" {
		return os.WriteFile(d.offsets, line, 0o644)
	}
	_, err = a.stderr.Write(line)
	return err
}
