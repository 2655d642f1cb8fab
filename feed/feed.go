// Package feed reads the changesets that quadfeed publishes to Kafka.
//
// To hold a copy of the view, take each changeset's Removed quads out of a set,
// and then put its Added quads in. Doing so again from an earlier offset ends in
// the same set, so it is enough to save offsets after the changes they cover.
//
// [Follow] reads the topic, and [FollowCuts] also says when the copy equals one state of the database.
// A program with a Kafka client of its own calls
// [Decode], and must set the client's isolation level to read_committed.
package feed

import (
	"context"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/follow"
)

// Changeset is a change to the quads of one subject.
type Changeset struct {
	// Subject is written as in N-Quads.
	Subject string
	// Removed and Added hold a line of N-Quads for each quad, with no line end.
	// A quad is written the same way each time, so the lines can serve as keys.
	Removed, Added []string
	// LSN is where the database's replica stood.
	LSN string
	// Time is when the oldest change behind this one was made.
	Time time.Time

	// Partition and Offset are the record's. Decode does not set them.
	Partition int32
	Offset    int64
}

// ErrExpired means that the topic no longer holds all the changesets asked for.
// Start again from the output of quadfeed dump, and the offsets that come with it.
var ErrExpired = follow.ErrExpired

// Decode reads a record's value in any of quadfeed's formats. contentType is the
// value of the record's Content-Type header.
func Decode(contentType string, value []byte) (Changeset, error) {
	c, err := changeset.Decode(contentType, value)
	if err != nil {
		return Changeset{}, err
	}
	return export(follow.Record{Changeset: c}), nil
}

// Follow calls handle for each committed changeset in a topic, one at a time and
// in order within each partition. It returns the first error of handle or ctx,
// or one that retrying will not mend. It joins no consumer group.
//
// from maps a partition to the first offset wanted: one more than the last that
// was handled. A partition that it lacks is read from offset 0. opts name the
// brokers, and hold any settings for TLS and SASL.
func Follow(ctx context.Context, topic string, from map[int32]int64, handle func(Changeset) error, opts ...kgo.Opt) error {
	t := follow.Topic{Name: topic, Kafka: opts}
	bounds, err := t.Bounds(ctx)
	if err != nil {
		return err
	}
	from = bounds.Complete(from)
	if err := bounds.Check(from); err != nil {
		return err
	}
	return t.Read(ctx, from, nil, func(r follow.Record) error { return handle(export(r)) })
}

func export(r follow.Record) Changeset {
	return Changeset{
		Subject: r.Subject,
		Removed: slices.Collect(changeset.Lines(r.Removed)), Added: slices.Collect(changeset.Lines(r.Added)),
		LSN: r.LSN, Time: time.UnixMilli(r.TimeMS),
		Partition: r.Partition, Offset: r.Offset,
	}
}
