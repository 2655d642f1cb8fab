package main

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/feed"
	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newTail) }

type tailFlags struct {
	kafka                  kafkaFlags
	mapping                mappingFlags
	asJSON, untilEnd, cuts bool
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
	cmd.Flags().StringArrayVarP(&f.mapping.files, "mapping", "m", nil, "mapping `file` whose prefixes shorten the diff")
	addJSONFlag(cmd.Flags(), &f.asJSON)
	cmd.Flags().BoolVar(&f.cuts, "show-cuts", false, "with --json, also print a line for each cut, as the diff always does")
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
	source, err := f.kafka.feed()
	if err != nil {
		return err
	}
	options := topology.TailOptions{Feed: source, UntilEnd: f.untilEnd, Log: a.log}
	if f.cuts || !f.asJSON {
		options.OnCut = func(c feed.Cut) error {
			if f.asJSON {
				return json.NewEncoder(a.stdout).Encode(cut.Point{Cut: c.Number, LSN: c.LSN, TimeMS: c.Time.UnixMilli(), Offsets: c.Offsets})
			}
			_, err := fmt.Fprintf(a.stdout, "# cut %d at %s, %s\n", c.Number, changeset.Harmless(c.LSN), c.Time.UTC().Format(time.RFC3339Nano))
			return err
		}
	}
	return topology.Tail(ctx, options, func(c processor.Changeset) error {
		return a.printChangeset(printable(c), f.asJSON, prefixes)
	})
}
