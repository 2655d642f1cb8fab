package topology

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology/internal/capture"
)

// CaptureOptions say what to capture, and where to send it.
type CaptureOptions struct {
	// View names the tables. Its database is not read if Source has the primary.
	View   processor.View
	Feed   Feed
	Source Source
	// Partitions is for the events' topics that are created. The default is the broker's.
	Partitions int32
	// ReplicationFactor is for those topics too. The default is the broker's.
	ReplicationFactor int16
	// OnStart, if set, is called once every later commit is sure to be captured.
	OnStart func()
	Log     *slog.Logger
}

// Capture sends the changes of the view's tables to Kafka in Debezium's format, until ctx ends.
// It creates a publication and a replication slot. The slot holds WAL while capture is stopped: drop it if you stop for good.
func Capture(ctx context.Context, o CaptureOptions) error {
	if o.View.Database = cmp.Or(o.Source.Primary, o.View.Database); o.View.Database == "" {
		return usage.Errorf("--primary is required")
	}
	config := capture.Config{PrimaryURL: o.View.Database, Prefix: o.Source.prefix(), Partitions: o.Partitions, Replication: o.ReplicationFactor, Log: orDiscard(o.Log)}
	return compiler.With(ctx, compiler.View(o.View), 1, func(source *compiler.Source, c *compiler.Compiled) error {
		config.Tables = c.Plan.Tables
		return o.run(ctx, source, config)
	})
}

func (o CaptureOptions) run(ctx context.Context, source *compiler.Source, config capture.Config) error {
	conn, err := o.Feed.connect(ctx, o.Source)
	if err != nil {
		return err
	}
	conn.Close() // It was only to get a clear error from brokers that cannot be reached.
	named := o.Source.named(conn.Name)
	config.Kafka, config.Slot, config.Publication = conn.Kafka.Options(), named.Slot, named.Publication
	running, err := capture.Start(ctx, config)
	if err != nil {
		return err
	}
	config.Log.Info("capture started", "slot", config.Slot, "publication", config.Publication, "tables", len(config.Tables))
	if o.OnStart != nil {
		o.OnStart()
	}
	source.Publications = replica.Publications{Names: []string{config.Publication}}
	var following sync.WaitGroup
	defer following.Wait()
	following.Go(func() { capture.Follow(ctx, source, running, config.Log) })
	return errors.Join(running.Run(ctx), running.Close())
}
