package topology

import (
	"context"
	"log/slog"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/trigger"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology/internal/relay"
)

// RelayOptions say which outbox to publish, and where.
type RelayOptions struct {
	// View must be the one that the triggers were installed for, on the primary.
	View processor.View
	// Form, if set, refuses triggers that write the other form.
	Form   processor.Form
	Feed   Feed
	Output Output
	// TakeOver starts this feed on an outbox that serves another, which ends that one.
	TakeOver bool
	// UntilEnd returns once the outbox is empty.
	UntilEnd bool
	Log      *slog.Logger
}

// Relay publishes the whole view, then each row of the triggers' outbox exactly once, until ctx ends.
// A second relay waits, and takes over when the first stops.
func Relay(ctx context.Context, o RelayOptions) (err error) {
	config := relay.Config{Database: o.View.Database, Partitions: o.Output.Partitions, Replication: o.Output.ReplicationFactor,
		TakeOver: o.TakeOver, UntilEnd: o.UntilEnd, Log: orDiscard(o.Log)}
	if o.Form != "" {
		if config.Form, err = changeset.ParseForm(o.Form); err != nil {
			return err
		}
	}
	schemas, err := o.Output.open()
	if err != nil {
		return err
	}
	if config.Kafka, config.Name, err = o.Feed.config(); err != nil {
		return err
	}
	if config.Program, err = trigger.CompileView(ctx, compiler.View(o.View)); err != nil {
		return err
	}
	if config.Encoder, err = o.Output.encoder(ctx, schemas, config.Name, o.View.Mapping); err != nil {
		return err
	}
	return relay.Run(ctx, config)
}
