package topology

import (
	"cmp"
	"context"
	"encoding/json"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// A record of marks is cut at either limit, so that a renderer can size its batches.
const (
	cellsPerRecord = 2000
	bytesPerRecord = 256 << 10
)

// markWriter is a mark.Sink that packs marks into one record for each partition at a time.
type markWriter struct {
	ctx        context.Context
	feed       *Feed
	generation int64
	fence      replica.Position
	batch      *kafka.Batch
	open       []*mark.Encoder
	// last has the latest record of each partition.
	last map[int32]*kgo.Record

	marks, cells, rejects int
	firstCause            string
}

func (w *Worker) newMarkWriter(ctx context.Context, s *session) *markWriter {
	return &markWriter{ctx: ctx, feed: w.feed, generation: s.number, batch: kafka.NewBatch(w.feed.client),
		open: make([]*mark.Encoder, w.layout.Partitions), last: map[int32]*kgo.Record{}}
}

func (m *markWriter) Begin(fence replica.Position) {
	m.sendAll()
	m.fence = fence
}

func (m *markWriter) Mark(next *mark.Mark) error {
	key := next.Subject
	if key == "" {
		key = next.Binding
	}
	partition := kafka.PartitionOf(key, int32(len(m.open)))
	if m.open[partition] == nil {
		m.open[partition] = mark.NewEncoder(m.generation, m.fence)
	}
	encoder := m.open[partition]
	if encoder.Add(next); encoder.Cells >= cellsPerRecord || len(encoder.Value()) >= bytesPerRecord {
		m.send(partition)
	}
	m.marks++
	m.cells += len(next.Rules.IDs)
	return nil
}

func (m *markWriter) Reject(reject reject.Reject) error {
	m.rejects++
	m.firstCause = cmp.Or(m.firstCause, reject.Cause)
	m.batch.Produce(m.ctx, m.feed.rejectRecord(reject))
	return nil
}

func (f *Feed) rejectRecord(reject reject.Reject) *kgo.Record {
	value, _ := json.Marshal(reject) // Every field can be marshalled.
	return f.Name.Reject(value)
}

func (m *markWriter) send(partition int32) {
	if encoder := m.open[partition]; encoder != nil {
		m.last[partition] = &kgo.Record{Topic: m.feed.Name.Marks(), Partition: partition, Value: encoder.Value()}
		m.batch.Produce(m.ctx, m.last[partition])
		m.open[partition] = nil
	}
}

func (m *markWriter) sendAll() {
	for partition := range m.open {
		m.send(int32(partition))
	}
}

// flush returns once Kafka has all that was marked, with the offsets that follow it.
func (m *markWriter) flush() (kafka.Offsets, error) {
	m.sendAll()
	if err := m.batch.Wait(m.ctx); err != nil {
		return nil, err
	}
	ends := kafka.Offsets{}
	for partition, record := range m.last {
		ends.Set(record.Topic, partition, record.Offset+1)
	}
	return ends, nil
}
