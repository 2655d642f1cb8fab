package main

import (
	"context"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/topology/relay"
)

func init() { commands = append(commands, newRelay) }

type relayFlags struct {
	mapping mappingFlags
	kafka   kafkaFlags
	output  outputFlags
	form    string
	config  relay.Config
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
			if err := a.relay(cmd.Context(), &r); r.config.UntilEnd || untilStopped(cmd.Context(), err) != nil {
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
	flags.BoolVar(&r.config.TakeOver, "take-over", false, "start this feed on an outbox that serves another, which ends that one")
	flags.BoolVar(&r.config.UntilEnd, "until-end", false, "stop once the outbox is empty")
	return cmd
}

func (a *app) relay(ctx context.Context, r *relayFlags) (err error) {
	config := r.config
	config.Log, config.Database, config.Partitions, config.Replication = a.log, r.mapping.database, r.output.partitions, r.output.replication
	if r.form != "" {
		if config.Form, err = parseForm(r.form); err != nil {
			return err
		}
	}
	if err := r.output.validate(); err != nil {
		return err
	}
	if config.Kafka, config.Name, err = r.kafka.config(); err != nil {
		return err
	}
	if config.Program, err = compileTriggers(ctx, &r.mapping); err != nil {
		return err
	}
	if config.Encoder, err = r.output.encoder(ctx, config.Name, config.Program.Plan.Mapping.Prefixes); err != nil {
		return err
	}
	return relay.Run(ctx, config)
}
