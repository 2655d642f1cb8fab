package sink

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/store"
)

// A note is the metadata of one partition's committed offset, which is that of the accepted point.
// Offsets without one are taken for a point between two cuts.
type note struct {
	// The points hold only this partition's offset.
	Progress *cut.Progress `json:"quadfeed"`
}

func noteFor(p cut.Progress, partition int32) string {
	for _, point := range []**cut.Point{&p.Accepted, &p.Sending} {
		if *point != nil {
			own := **point
			own.Offsets, *point = follow.Offsets{partition: own.Offsets[partition]}, &own
		}
	}
	text, _ := json.Marshal(note{&p}) // strings and numbers cannot fail
	return string(text)
}

// progressIn puts the partitions' notes together.
func progressIn(committed map[int32]kadm.OffsetResponse) (p cut.Progress) {
	offsets, sending, noted := follow.Offsets{}, follow.Offsets{}, true
	for partition, o := range committed {
		if o.At < 0 {
			continue
		}
		offsets[partition] = o.At
		var n note
		if json.Unmarshal([]byte(o.Metadata), &n) != nil || n.Progress == nil {
			noted = false
			continue
		}
		if p = *n.Progress; p.Sending != nil {
			sending[partition] = p.Sending.Offsets[partition]
		}
	}
	if !noted {
		return cut.Progress{Accepted: &cut.Point{Offsets: offsets, Partial: true}}
	}
	if p.Accepted != nil {
		p.Accepted.Offsets = offsets
	}
	if p.Sending != nil {
		p.Sending.Offsets = sending
	}
	return p
}

// A groupLog is the feed as the applier in turn sees it. Its progress is in the group's offsets.
type groupLog struct {
	*applier
	turn   *turn
	stream *follow.Stream

	recorded cut.Progress
	// unconfirmed holds the last request's changes until the turn is known to have outlasted it.
	unconfirmed []store.Change
}

func (l *groupLog) Progress(ctx context.Context) (cut.Progress, error) {
	at, err := l.position(ctx)
	l.recorded = at.progress
	return at.progress, err
}

// Record commits as of the turn's own generation, so it fails once another applier may have had a turn.
func (l *groupLog) Record(ctx context.Context, p cut.Progress) (err error) {
	offsets := map[int32]kgo.EpochOffset{}
	for partition := range l.end {
		o := kgo.EpochOffset{Epoch: -1}
		if p.Accepted != nil {
			o.Offset = p.Accepted.Offsets[partition]
		}
		offsets[partition] = o
	}
	ctx = kgo.PreCommitFnContext(ctx, func(request *kmsg.OffsetCommitRequest) error {
		request.MemberID, request.Generation = l.turn.member, l.turn.generation
		for _, topic := range request.Topics {
			for i, partition := range topic.Partitions {
				topic.Partitions[i].Metadata = kmsg.StringPtr(noteFor(p, partition.Partition))
			}
		}
		return nil
	})
	l.turn.client.CommitOffsetsSync(ctx, map[string]map[int32]kgo.EpochOffset{l.Topic.Name: offsets},
		func(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, response *kmsg.OffsetCommitResponse, failure error) {
			if err = failure; err != nil {
				return
			}
			for _, topic := range response.Topics {
				for _, partition := range topic.Partitions {
					err = cmp.Or(err, kerr.ErrorForCode(partition.ErrorCode))
				}
			}
		})
	if err != nil {
		return fmt.Errorf("committing the offsets of group %s: %w", l.Group, err)
	}
	l.recorded, l.unconfirmed = p, nil
	return nil
}

func (l *groupLog) After(ctx context.Context, from cut.Point) ([]cut.Point, error) {
	if l.recorded.Sending != nil {
		return []cut.Point{*l.recorded.Sending}, nil
	}
	return l.stream.After(ctx, from)
}

func (l *groupLog) Read(ctx context.Context, from, to cut.Point, yield func(changeset.Changeset) error) error {
	return l.stream.Read(ctx, from, to, func(r follow.Record) error {
		err := yield(r.Changeset)
		if errors.Is(err, store.ErrUnreadable) {
			return follow.Unreadable(r.Partition, r.Offset, err)
		}
		return err
	})
}

func (l *groupLog) Graph(ctx context.Context, yield func(subject string, nquads []byte) error) (cut.Point, error) {
	l.stream.Rewind()
	return graphAtCut(ctx, l.Topic, l.Published, l.Log, yield)
}
