package topology

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/quadfeed/quadfeed/feed"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/processor"
)

// TailOptions say which changesets to read.
type TailOptions struct {
	Feed Feed
	// UntilEnd returns at the end of the topic as it is now.
	UntilEnd bool
	// OnCut, if set, is called at each cut: after the changesets before it, and before those after it.
	// Changesets do not wait long for a cut, so on a feed that makes few it may pass some over.
	OnCut func(feed.Cut) error
	Log   *slog.Logger
}

// Tail calls handle for each changeset that the feed still holds, and then for each new one, until ctx ends or handle fails.
// To go on from saved offsets, use package feed.
func Tail(ctx context.Context, o TailOptions, handle func(processor.Changeset) error) error {
	conn, err := o.Feed.connect(ctx, Source{})
	if err != nil {
		return err
	}
	defer conn.Close()
	topic, log := conn.Changesets(), orDiscard(o.Log)
	bounds, err := awaitBounds(ctx, topic, !o.UntilEnd, log)
	if err != nil {
		return err
	}
	if bounds.Check(bounds.Complete(nil)) != nil {
		log.Warn("the oldest changesets have expired, so these do not add up to the view; dump has all of it")
	}
	var until follow.Offsets
	if o.UntilEnd {
		until = bounds.End
	}
	each := func(r follow.Record) error { return handle(processor.Changeset(r.Split())) }
	if o.OnCut == nil {
		return topic.Read(ctx, bounds.Start, until, each)
	}
	stream, err := topic.NewStream(log)
	if err != nil {
		return err
	}
	defer stream.Close()
	stream.Patience = 2 * time.Second
	return stream.Each(ctx, cut.Point{Offsets: bounds.Start, Partial: true}, until, each, func(p cut.Point) error {
		return o.OnCut(feed.Cut{Number: p.Cut, LSN: p.LSN, Time: time.UnixMilli(p.TimeMS), Offsets: maps.Clone(p.Offsets)})
	})
}

// awaitBounds waits out a broker's hand-over and, if patient, for a worker to create the topic.
func awaitBounds(ctx context.Context, topic follow.Topic, patient bool, log *slog.Logger) (follow.Bounds, error) {
	for tries := 0; ; tries++ {
		bounds, err := topic.Bounds(ctx)
		absent := errors.Is(err, kerr.UnknownTopicOrPartition)
		switch {
		case absent && !patient:
			return bounds, fmt.Errorf("there is no topic %s; has a worker been started with this --name?", topic.Name)
		case err == nil || !absent && !kafka.MayPass(err):
			return bounds, err
		case tries == 0:
			log.Info("waiting for the topic", "topic", topic.Name, "error", err)
		}
		if err := supervisor.Sleep(ctx, 250*time.Millisecond); err != nil {
			return bounds, err
		}
	}
}
