package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newRelay) }

type relayFlags struct {
	mapping mappingFlags
	kafka   kafkaFlags
	output  outputFlags
	form    string
	options topology.RelayOptions
}

func newRelay(a *app) *cobra.Command {
	var r relayFlags
	cmd := &cobra.Command{
		Use:   "relay",
		Short: "Move the triggers' outbox to Kafka",
		Long: `Publishes the whole view, then each row of quadfeed.outbox exactly once, and prunes what it
has sent. Install the triggers first. A second relay waits, and takes over when the first stops.`,
		Example: "  quadfeed relay --mapping music.ttl --database postgres://localhost/music --brokers localhost:9092",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := a.relay(cmd.Context(), &r); r.options.UntilEnd || untilStopped(cmd.Context(), err) != nil {
				return err
			}
			return nil
		},
	}
	flags := cmd.Flags()
	r.mapping.add(flags)
	r.kafka.add(flags)
	r.output.add(flags)
	flags.StringVar(&r.form, "form", "", "net or full: refuse triggers that write the other (default whichever they write)")
	flags.BoolVar(&r.options.TakeOver, "take-over", false, "start this feed on an outbox that serves another, which ends that one")
	flags.BoolVar(&r.options.UntilEnd, "until-end", false, "stop once the outbox is empty")
	return cmd
}

func (a *app) relay(ctx context.Context, r *relayFlags) (err error) {
	o := r.options
	o.Form, o.Log = processor.Form(r.form), a.log
	if o.Output, err = r.output.output(); err != nil {
		return err
	}
	if o.Feed, err = r.kafka.feed(); err != nil {
		return err
	}
	if o.View, err = r.mapping.view(); err != nil {
		return err
	}
	return topology.Relay(ctx, o)
}
