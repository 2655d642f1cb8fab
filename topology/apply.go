package topology

import (
	"context"
	"log/slog"

	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology/internal/sink"
)

// ApplyOptions say which store to keep current, and where to start.
type ApplyOptions struct {
	Feed  Feed
	Store processor.Store
	// Group is the consumer group that holds the store's offsets. The default is named after the store's URL.
	Group string
	// Bootstrap loads the published state first, unless the group has offsets.
	Bootstrap bool
	// Offsets, if set, are those that Dump returned, from which to go on.
	Offsets map[int32]int64
	// Reset forgets the group's offsets first, for a store that has been emptied.
	Reset bool
	// UntilEnd returns once all that the topic holds now is applied.
	UntilEnd bool
	Log      *slog.Logger
}

// Apply sends a feed's changesets to a store until ctx ends, and waits for a store that is down.
// Several calls for one store share the work.
func Apply(ctx context.Context, o ApplyOptions) error {
	options := sink.Options{Store: store.Settings(o.Store), Group: o.Group, From: o.Offsets, Reset: o.Reset, UntilEnd: o.UntilEnd, Log: orDiscard(o.Log)}
	if err := options.Store.Check(); err != nil {
		return err
	}
	if o.Bootstrap && o.Offsets != nil {
		return usage.Errorf("give --bootstrap or --offsets, not both")
	}
	conn, err := o.Feed.connect(ctx, Source{})
	if err != nil {
		return err
	}
	defer conn.Close()
	if options.Topic = conn.Changesets(); o.Bootstrap {
		options.Bootstrap = func(ctx context.Context, each func(string, []byte) error) (map[int32]int64, error) {
			return conn.Dump(ctx, nil, each)
		}
	}
	return sink.Apply(ctx, options)
}
