package feed

import (
	"context"
	"log/slog"
	"maps"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/follow"
)

// Cut is a place in the changesets at which the graph equals the view of one snapshot of the database.
type Cut struct {
	// Number rises from cut to cut, and may skip.
	Number int64
	// LSN and Time say where and when the snapshot was taken.
	LSN  string
	Time time.Time
	// Offsets has, for each partition, the offset from which to go on.
	Offsets map[int32]int64
}

// ErrNoCuts means that the feed's workers run without --cuts, or that the cuts may not be read.
var ErrNoCuts = follow.ErrNoCuts

// FollowCuts is [Follow], cut by cut. It calls handle for the changesets up to a cut, and then atCut. A program that shows
// its copy only in atCut never shows half a transaction. To resume, save the cut's Offsets with the copy, and pass them as from.
//
// topic is that of the changesets. The cuts are read from the topic beside it.
func FollowCuts(ctx context.Context, topic string, from map[int32]int64, handle func(Changeset) error, atCut func(Cut) error, opts ...kgo.Opt) error {
	stream, err := follow.Topic{Name: topic, Kafka: opts}.NewStream(slog.New(slog.DiscardHandler))
	if err != nil {
		return err
	}
	defer stream.Close()
	stream.OnlyCuts = true
	return stream.Each(ctx, cut.Point{Offsets: from, Partial: true}, nil, func(r follow.Record) error { return handle(export(r)) }, func(p cut.Point) error {
		return atCut(Cut{Number: p.Cut, LSN: p.LSN, Time: time.UnixMilli(p.TimeMS), Offsets: maps.Clone(p.Offsets)})
	})
}
