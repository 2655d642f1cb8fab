package kafka

import (
	"context"
	"encoding/binary"
	"encoding/json"
	"slices"

	"github.com/twmb/franz-go/pkg/kgo"
	"golang.org/x/sync/errgroup"
)

// labelHeader is on a transaction's first and last record in each partition. Kafka itself
// does not say which records in different partitions belong to one transaction.
const labelHeader = "quadfeed-transaction"

type label struct {
	// Stamp is the transaction's time in milliseconds, and greater than that of its writer's earlier ones.
	Stamp int64 `json:"stamp"`
	Last  bool  `json:"last,omitempty"`
	// Paired is on the last record in the home partition.
	Paired pairedWrites `json:"paired,omitempty"`
}

func (l label) addTo(r *kgo.Record) {
	value, _ := json.Marshal(l) // Every field can be marshalled.
	// Records may share their headers.
	r.Headers = append(slices.Clip(r.Headers), kgo.RecordHeader{Key: labelHeader, Value: value})
}

type outcome int

const (
	open outcome = iota
	committed
	aborted
)

// part is what one transaction has written to one partition.
type part struct {
	// label is the latest among the records. Its stamp is 0 if they have none, as those of the first release do.
	label
	first   int64
	last    *kgo.Record
	outcome outcome
	// endedMS is the time of the marker.
	endedMS int64
}

// tail is how a partition ends.
type tail struct {
	start, stable, end int64
	// parts are in the order of their first records. They go back to a committed one, if the partition is the writer's own and has any.
	parts []*part
	// last is the last record that a read_committed reader gets, or nil.
	last *kgo.Record
}

// lastCommitted returns nil if there is no such part.
func (t *tail) lastCommitted() *part {
	for _, p := range slices.Backward(t.parts) {
		if p.outcome == committed {
			return p
		}
	}
	return nil
}

// of returns a producer's parts, from its last committed one on.
func (t *tail) of(producer int64) (parts []*part) {
	for _, p := range t.parts {
		if p.last.ProducerID != producer {
			continue
		}
		if p.outcome == committed {
			parts = nil
		}
		parts = append(parts, p)
	}
	return parts
}

// readTails reads how the partitions end now.
func (w *Writer) readTails(ctx context.Context, partitions []Partition) (map[Partition]*tail, error) {
	tails := map[Partition]*tail{}
	for _, p := range partitions {
		tails[p] = &tail{}
	}
	var bounds [3]Offsets
	for i, q := range []question{atStart, atStableEnd, atEnd} {
		var err error
		if bounds[i], err = list(ctx, w.client, q, topicsOf(tails), among(tails)); err != nil {
			return nil, err
		}
	}
	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(4)
	for p, t := range tails {
		t.start, t.stable, t.end = bounds[0][p.Topic][p.Number], bounds[1][p.Topic][p.Number], bounds[2][p.Topic][p.Number]
		readers.Go(func() error { return w.readTail(ctx, p, t) })
	}
	return tails, readers.Wait()
}

// readTail reads all that may be open, and goes back from there in growing steps.
func (w *Writer) readTail(ctx context.Context, p Partition, t *tail) error {
	for back := int64(16); ; back *= 8 {
		from, begun := max(t.start, min(t.stable, t.end)-back), map[int64]*part{}
		t.parts, t.last = nil, nil
		err := w.config.read(ctx, p, from, t.end, kgo.ReadUncommitted(), func(records []*kgo.Record, _ int64) error {
			for _, r := range records {
				t.take(r, begun)
			}
			return nil
		})
		if err != nil || from == t.start || t.lastCommitted() != nil || slices.Contains(w.lock.Others, p) {
			return err
		}
	}
}

// take follows a record. begun has each producer's open part.
func (t *tail) take(r *kgo.Record, begun map[int64]*part) {
	p := begun[r.ProducerID]
	switch {
	case !r.Attrs.IsTransactional():
		t.last = r
	case !r.Attrs.IsControl():
		if p == nil {
			p = &part{first: r.Offset}
			begun[r.ProducerID], t.parts = p, append(t.parts, p)
		}
		if l, value := (label{}), header(r, labelHeader); value != nil && json.Unmarshal(value, &l) == nil {
			p.label = l
		}
		p.last = r
	case p != nil:
		delete(begun, r.ProducerID)
		p.outcome, p.endedMS = aborted, r.Timestamp.UnixMilli()
		// A marker's key is its version, then 0 for an abort or 1 for a commit.
		if len(r.Key) >= 4 && binary.BigEndian.Uint16(r.Key[2:]) == 1 {
			if p.outcome = committed; t.last == nil || t.last.Offset < p.last.Offset {
				t.last = p.last
			}
		}
	}
}
