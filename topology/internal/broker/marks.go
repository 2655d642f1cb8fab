package broker

import (
	"context"
	"encoding/json"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/reject"
)

// MarkWriter is a mark.Sink that writes to the marks and rejects topics.
type MarkWriter struct {
	*mark.Packer
	out *markOutlet
}

type markOutlet struct {
	ctx        context.Context
	conn       *Conn
	partitions int32
	batch      *kafka.Batch
	// last has the latest record of each partition.
	last map[int32]*kgo.Record
}

// NewMarkWriter writes marks of one generation, for as long as ctx lasts.
func (f *Conn) NewMarkWriter(ctx context.Context, generation int64, partitions int32) *MarkWriter {
	out := &markOutlet{ctx: ctx, conn: f, partitions: partitions, batch: kafka.NewBatch(f.Client), last: map[int32]*kgo.Record{}}
	return &MarkWriter{mark.NewPacker(out, generation, partitions), out}
}

func (o *markOutlet) PartitionOf(subject string) int32 {
	return kafka.PartitionOf(subject, o.partitions)
}

func (o *markOutlet) SendMarks(partition int32, record []byte) {
	o.last[partition] = &kgo.Record{Topic: o.conn.Name.Marks(), Partition: partition, Value: record}
	o.batch.Produce(o.ctx, o.last[partition])
}

func (o *markOutlet) SendReject(r reject.Reject) { o.batch.Produce(o.ctx, o.conn.RejectRecord(r)) }

// RejectRecord returns a record for the rejects topic.
func (f *Conn) RejectRecord(r reject.Reject) *kgo.Record {
	value, _ := json.Marshal(r) // Every field can be marshalled.
	return f.Name.Reject(value)
}

// Flush returns once Kafka has all that was marked, with the offsets that follow it.
func (m *MarkWriter) Flush() (kafka.Offsets, error) {
	m.SendAll()
	if err := m.out.batch.Wait(m.out.ctx); err != nil {
		return nil, err
	}
	ends := kafka.Offsets{}
	for partition, record := range m.out.last {
		ends.Set(record.Topic, partition, record.Offset+1)
	}
	return ends, nil
}
