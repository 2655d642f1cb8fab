package main

import (
	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newCapture) }

func newCapture(a *app) *cobra.Command {
	var m mappingFlags
	var k kafkaFlags
	var s sourceFlags
	var o topology.CaptureOptions
	cmd := &cobra.Command{
		Use:   "capture",
		Short: "Send the changes of the mapping's tables to Kafka, in Debezium's format",
		Long: `Stands in for Debezium where there is no Kafka Connect. It creates a publication and a replication
slot, both named after the feed. The slot holds WAL while capture is stopped: drop it if you stop for good.`,
		Example: "  quadfeed capture --mapping music.ttl --primary postgres://primary/music --brokers localhost:9092",
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			if s.primary == "" && m.database == "" {
				return usage.Errorf("--primary is required")
			}
			o.Source, o.Log = s.source(), a.log
			if o.View, err = m.view(); err != nil {
				return err
			}
			if o.Feed, err = k.feed(); err != nil {
				return err
			}
			return untilStopped(cmd.Context(), topology.Capture(cmd.Context(), o))
		},
	}
	m.addFiles(cmd.Flags())
	addDatabaseAsPrimary(cmd.Flags(), &m.database)
	k.add(cmd.Flags())
	s.add(cmd.Flags())
	cmd.Flags().Int32Var(&o.Partitions, "source-partitions", 0, "partitions of the events' topics that are created (default the broker's)")
	addReplicationFlag(cmd.Flags(), &o.ReplicationFactor)
	return cmd
}
