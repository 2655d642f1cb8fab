package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newTail) }

type tailFlags struct {
	kafka            kafkaFlags
	mapping          mappingFlags
	asJSON, untilEnd bool
}

func newTail(a *app) *cobra.Command {
	var f tailFlags
	cmd := &cobra.Command{
		Use:     "tail",
		Short:   "Print the changesets, from the start",
		Example: "  quadfeed tail --brokers localhost:9092 --mapping music.ttl\n  quadfeed tail --brokers localhost:9092 --json --until-end",
		RunE: func(cmd *cobra.Command, _ []string) error {
			err := a.tailChangesets(cmd.Context(), f)
			if f.untilEnd {
				return err
			}
			return untilStopped(cmd.Context(), err)
		},
	}
	f.kafka.add(cmd.Flags())
	cmd.Flags().StringArrayVarP(&f.mapping.files, "mapping", "m", nil, "R2RML mapping `file` whose prefixes shorten the diff")
	addJSONFlag(cmd.Flags(), &f.asJSON)
	cmd.Flags().BoolVar(&f.untilEnd, "until-end", false, "exit at the end of the topic as it is now")
	return cmd
}

func (a *app) tailChangesets(ctx context.Context, f tailFlags) error {
	var prefixes map[string]string
	if len(f.mapping.files) > 0 && !f.asJSON {
		parsed, err := r2rml.Read(f.mapping.files...)
		if err != nil {
			return err
		}
		prefixes = parsed.Prefixes
	}
	feed, err := f.kafka.feed()
	if err != nil {
		return err
	}
	return topology.Tail(ctx, topology.TailOptions{Feed: feed, UntilEnd: f.untilEnd, Log: a.log}, func(c processor.Changeset) error {
		return a.printChangeset(printable(c), f.asJSON, prefixes)
	})
}
