package relay

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/trigger"
)

// A source transaction's entries lie together in the outbox, and show all at once. So the changesets are
// a state that the database had after an entry that is followed by another transaction's, or by none.
// That is known only once the entry is sent, so each cut goes out with the next Kafka transaction.

// cutter is what a relay knows of its cuts during one attempt.
type cutter struct {
	// offsets are those after all that is sent.
	offsets map[int32]int64
	// inner is the last cut within the last batch, or nil. It has no number yet.
	inner *cut.Point
}

// resumeCuts goes on from the topics. A release that makes no cuts may have written last, and left them out of the state.
func (r *relay) resumeCuts(ctx context.Context) error {
	r.cutter = cutter{offsets: map[int32]int64{}}
	for number := range r.state.Partitions {
		r.cutter.offsets[number] = r.writer.End(kafka.Partition{Topic: r.Name.Changesets(), Number: number})
	}
	if r.noCuts || r.state.Cut != 0 {
		return nil
	}
	last, _, err := r.Kafka.ReadLast(ctx, r.client, kafka.Partition{Topic: r.Name.Cuts()})
	if point := (cut.Point{}); last != nil && json.Unmarshal(last.Value, &point) == nil {
		r.state.Cut = point.Cut
	}
	return err
}

// nextCut returns the record of the latest cut that is yet to be written, if there is one, given the entries that follow all that is sent.
func (r *relay) nextCut(next []trigger.Entry) []*kgo.Record {
	point := r.cutter.inner
	if r.cutter.inner = nil; !r.state.Whole && (len(next) == 0 || r.state.Sent != nil && r.state.Sent.TxID != next[0].TxID) {
		point, r.state.Whole = r.point(), true
	}
	if point == nil || r.noCuts {
		return nil
	}
	r.state.Cut++
	point.Cut = r.state.Cut
	value, _ := json.Marshal(point) // Every field can be marshalled.
	return []*kgo.Record{{Topic: r.Name.Cuts(), Value: value, Headers: []kgo.RecordHeader{{Key: changeset.ContentTypeHeader, Value: []byte("application/json")}}}}
}

func (r *relay) point() *cut.Point {
	return &cut.Point{LSN: cmp.Or(r.state.LSN, "0/0"), TimeMS: cmp.Or(r.state.TimeMS, time.Now().UnixMilli()), Offsets: maps.Clone(r.cutter.offsets)}
}

// boundary is where the last whole transaction within a batch ends.
type boundary struct {
	records int
	lsn     string
	timeMS  int64
}

// sent follows the records of a batch that is committed.
func (r *relay) sent(records []*kgo.Record, b boundary) {
	for i, record := range records {
		if record.Topic == r.Name.Changesets() {
			r.cutter.offsets[record.Partition] = record.Offset + 1
		}
		if i+1 == b.records {
			r.cutter.inner = &cut.Point{LSN: cmp.Or(b.lsn, "0/0"), TimeMS: b.timeMS, Offsets: maps.Clone(r.cutter.offsets)}
		}
	}
}
