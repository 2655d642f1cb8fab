package mark

import (
	"cmp"

	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// A record of marks is cut at either limit, so that a renderer can size its batches.
const (
	cellsPerRecord = 2000
	bytesPerRecord = 256 << 10
)

// Outlet is where a Packer's records and rejects go.
type Outlet interface {
	// PartitionOf places a subject.
	PartitionOf(subject string) int32
	SendMarks(partition int32, record []byte)
	SendReject(reject.Reject)
}

// Packer is a Sink that packs marks into one record for each partition at a time.
type Packer struct {
	// Marks, Cells and Rejects count what it was given. FirstCause is that of the first reject.
	Marks, Cells, Rejects int
	FirstCause            string

	outlet     Outlet
	generation int64
	fence      replica.Position
	open       []*Encoder
}

// NewPacker packs the marks of one generation.
func NewPacker(outlet Outlet, generation int64, partitions int32) *Packer {
	return &Packer{outlet: outlet, generation: generation, open: make([]*Encoder, partitions)}
}

// Begin implements Sink.
func (p *Packer) Begin(fence replica.Position) {
	p.SendAll()
	p.fence = fence
}

// Mark implements Sink.
func (p *Packer) Mark(m *Mark) error {
	if m.Key == 0 {
		p.add(p.outlet.PartitionOf(cmp.Or(m.Subject, m.Binding)), m)
	} else {
		for partition := range p.open {
			p.add(int32(partition), m)
		}
	}
	p.Marks++
	p.Cells += len(m.Rules.IDs)
	return nil
}

func (p *Packer) add(partition int32, m *Mark) {
	if p.open[partition] == nil {
		p.open[partition] = NewEncoder(p.generation, p.fence)
	}
	encoder := p.open[partition]
	if encoder.Add(m); encoder.Cells >= cellsPerRecord || len(encoder.Value()) >= bytesPerRecord {
		p.send(partition)
	}
}

// Reject implements Sink.
func (p *Packer) Reject(r reject.Reject) error {
	p.Rejects++
	p.FirstCause = cmp.Or(p.FirstCause, r.Cause)
	p.outlet.SendReject(r)
	return nil
}

func (p *Packer) send(partition int32) {
	if encoder := p.open[partition]; encoder != nil {
		p.outlet.SendMarks(partition, encoder.Value())
		p.open[partition] = nil
	}
}

// SendAll sends the records that are not full yet.
func (p *Packer) SendAll() {
	for partition := range p.open {
		p.send(int32(partition))
	}
}
