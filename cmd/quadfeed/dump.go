package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/topology/sink"
	"github.com/quadfeed/quadfeed/internal/usage"
)

func init() { commands = append(commands, newDump) }

type dumpFlags struct {
	kafka   kafkaFlags
	terms   sink.Terms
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
	if err := d.terms.Check(); err != nil {
		return usage.Wrap(err)
	}
	feed, err := d.kafka.connect(ctx, nil)
	if err != nil {
		return err
	}
	defer feed.Close()
	update, finish := a.progress("partitions", true)
	offsets, err := sink.Dump(ctx, a.stdout, func(ctx context.Context, each func(string, []byte) error) (map[int32]int64, error) {
		return feed.Dump(ctx, update, each)
	}, d.terms)
	if finish(); err != nil {
		return err
	}
	line := sink.MarshalOffsets(feed.Name.Changesets(), offsets)
	if d.offsets != "" {
		return os.WriteFile(d.offsets, line, 0o644)
	}
	_, err = a.stderr.Write(line)
	return err
}
