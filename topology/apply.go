package topology

import (
	"context"
	"log/slog"
	"time"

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
	// Adopt first makes the view's graphs in the store equal to the published graph, by sending only the difference.
	// It removes from those graphs whatever the view lacks.
	Adopt bool
	// Offsets, if set, are those that Dump returned, from which to go on.
	Offsets map[int32]int64
	// Reset forgets the group's offsets first, for a store that has been emptied.
	Reset bool
	// UntilEnd returns once all that the topic holds now is applied.
	UntilEnd bool
	// SessionTimeout is the time after which another applier takes over from a silent one. The default is 20 s.
	SessionTimeout time.Duration
	Log            *slog.Logger
}

// Apply sends a feed's changesets to a store until ctx ends, and waits for a store that is down.
// Where the feed has cuts, the store moves from one to the next. Given the store's Query endpoint, it keeps a bookmark
// there, and mends a store that lost data. Several calls for one store take turns in those cases, and otherwise share the work.
func Apply(ctx context.Context, o ApplyOptions) error {
	options := sink.Options{Store: store.Settings(o.Store), Group: o.Group, Bootstrap: o.Bootstrap, Adopt: o.Adopt,
		From: o.Offsets, Reset: o.Reset, UntilEnd: o.UntilEnd, SessionTimeout: o.SessionTimeout, Log: orDiscard(o.Log)}
	if err := (store.FollowOptions{Settings: options.Store, Adopt: o.Adopt}).Check(); err != nil {
		return err
	}
	if o.Bootstrap && o.Offsets != nil {
		return usage.Errorf("give --bootstrap or --offsets, not both")
	}
	if o.Adopt && o.Offsets != nil {
		return usage.Errorf("give --adopt or --offsets, not both")
	}
	conn, err := o.Feed.connect(ctx, Source{})
	if err != nil {
		return err
	}
	defer conn.Close()
	options.Topic, options.Feed = conn.Changesets(), string(conn.Name)
	options.Published = func(ctx context.Context, each func(string, []byte) error) (map[int32]int64, error) {
		return conn.Dump(ctx, nil, each)
	}
	return sink.Apply(ctx, options)
}
