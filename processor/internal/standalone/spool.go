package standalone

import (
	"bytes"
	"cmp"
	"context"
	"encoding/binary"

	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/spill"
)

// spoolMemory is how much of its marks a spool keeps in memory, and hands on at once.
const spoolMemory = 8 << 20

// spool is a mark.Outlet that holds records of marks until the read that made them is over.
// To render during that read would keep its table locks, and DDL that waited for those would block the render for good.
type spool struct {
	dir    string
	reject func(reject.Reject)

	records []partition.Queued
	bytes   int
	// overflow has the later records, each after its number.
	overflow *spill.Sorter
	count    uint64
	err      error
}

func (s *spool) PartitionOf(string) int32   { return 0 }
func (s *spool) SendReject(r reject.Reject) { s.reject(r) }

func (s *spool) SendMarks(_ int32, record []byte) {
	if s.bytes < spoolMemory {
		s.keep(record)
		return
	}
	if s.overflow == nil {
		s.overflow = spill.NewSorter(s.dir, spoolMemory/2)
	}
	s.count++
	s.err = cmp.Or(s.err, s.overflow.Add(append(binary.BigEndian.AppendUint64(nil, s.count), record...)))
}

func (s *spool) keep(record []byte) {
	s.records, s.bytes = append(s.records, partition.Queued{Value: record}), s.bytes+len(record)
}

// drain renders all the records.
func (s *spool) drain(ctx context.Context, p *partition.Partition) error {
	render := func() (err error) {
		for s.bytes = 0; len(s.records) > 0 && err == nil; {
			s.records, err = p.Render(ctx, s.records)
		}
		return err
	}
	if s.err == nil && s.overflow != nil {
		s.err = s.overflow.Each(func(item []byte) error {
			if s.keep(bytes.Clone(item[8:])); s.bytes < spoolMemory {
				return nil
			}
			return render()
		})
	}
	if s.err != nil {
		return s.err
	}
	return render()
}

func (s *spool) close() error {
	if s.overflow == nil {
		return nil
	}
	return s.overflow.Close()
}
