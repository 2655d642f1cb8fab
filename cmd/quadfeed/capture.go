package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/topology/capture"
	"github.com/quadfeed/quadfeed/internal/usage"
)

func init() { commands = append(commands, newCapture) }

func newCapture(a *app) *cobra.Command {
	var m mappingFlags
	var k kafkaFlags
	var s sourceFlags
	var partitions int32
	cmd := &cobra.Command{
		Use:   "capture",
		Short: "Send the changes of the mapping's tables to Kafka, in Debezium's format",
		Long: `Stands in for Debezium where there is no Kafka Connect. It creates a publication and a replication
slot, both named after the feed. The slot holds WAL while capture is stopped: drop it if you stop for good.`,
		Example: "  quadfeed capture --mapping music.ttl --primary postgres://primary/music --brokers localhost:9092",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if m.database = cmp.Or(s.primary, m.database); m.database == "" {
				return usage.Errorf("--primary is required")
			}
			return untilStopped(cmd.Context(), a.capture(cmd.Context(), &m, &k, &s, partitions))
		},
	}
	m.addFiles(cmd.Flags())
	addDatabaseAsPrimary(cmd.Flags(), &m.database)
	k.add(cmd.Flags())
	s.add(cmd.Flags())
	cmd.Flags().Int32Var(&partitions, "source-partitions", 0, "partitions of the events' topics that are created (default the broker's)")
	return cmd
}

func (a *app) capture(ctx context.Context, m *mappingFlags, k *kafkaFlags, s *sourceFlags, partitions int32) error {
	config := capture.Config{PrimaryURL: m.database, Prefix: s.prefix, Partitions: partitions, Log: a.log}
	err := m.withPlan(ctx, func(_ *compiler.Source, c *compiler.Compiled) error {
		config.Tables = c.Plan.Tables
		return nil
	})
	if err != nil {
		return err
	}
	feed, err := k.connect(ctx, s)
	if err != nil {
		return err
	}
	feed.Close() // It was only to get a clear error from brokers that cannot be reached.
	config.Kafka, config.Slot, config.Publication = feed.Kafka.Options(), s.slotName(feed.Name), s.publicationName(feed.Name)
	running, err := capture.Start(ctx, config)
	if err != nil {
		return err
	}
	a.log.Info("capture started", "slot", config.Slot, "publication", config.Publication, "tables", len(config.Tables))
	return errors.Join(running.Run(ctx), running.Close())
}
