package topology

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"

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
	Log      *slog.Logger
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
	return topic.Read(ctx, bounds.Start, until, func(r follow.Record) error { return handle(processor.Changeset(r.Split())) })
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
