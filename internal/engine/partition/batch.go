package partition

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Queued is a record of marks, with its offset.
type Queued struct {
	Offset int64
	Value  []byte
}

// batch is marks that are rendered together.
type batch struct {
	marks []mark.Mark
	cells int
	fence replica.Position
	// next is the checkpoint once they are all published.
	next ledger.Checkpoint
}

// Render renders one batch from the front of the queue, and returns the rest.
func (p *Partition) Render(ctx context.Context, queue []Queued) (rest []Queued, err error) {
	b := &batch{next: p.Checkpoint, fence: replica.Position{History: p.session.Floor.History}}
	if rest, err = p.fill(ctx, b, queue); err != nil {
		return nil, err
	}
	var tooMany bool
	err = p.inSlot(ctx, b.cells, func(ctx context.Context) (err error) {
		if b.cells > smallBatchCells && !p.isFull(b) && p.More != nil {
			if rest, err = p.topUp(ctx, b); err != nil {
				return err
			}
		}
		if p.Marked != nil {
			p.Marked(b.marks)
		}
		tooMany, err = p.publish(ctx, b)
		return err
	})
	if tooMany {
		p.batchCells = max(p.batchCells/2, 1)
	} else if b.cells >= p.batchCells {
		p.batchCells = min(p.batchCells+p.batchCells/8+1, maxCellsPerBatch)
	}
	return rest, err
}

func (p *Partition) isFull(b *batch) bool { return b.cells >= p.Room.parts*p.batchCells }

// topUp adds the marks that have come while the batch waited for its slot, or are about to.
// Marks that are rendered together share their queries, their ledger pages and a transaction.
func (p *Partition) topUp(ctx context.Context, b *batch) (rest []Queued, err error) {
	for more, err := range p.More(ctx) {
		if err == nil {
			rest, err = p.fill(ctx, b, more)
		}
		if err != nil || p.isFull(b) {
			return rest, err
		}
	}
	return nil, nil
}

// fill moves records from the front of the queue to the batch, and returns those that it has no room for.
func (p *Partition) fill(ctx context.Context, b *batch, queue []Queued) (rest []Queued, err error) {
	for ; len(queue) > 0 && !p.isFull(b); queue = queue[1:] {
		record, err := mark.Decode(queue[0].Value)
		if errors.Is(err, mark.ErrMalformed) {
			err = p.Tell(ctx, control.SweepAll(fmt.Sprintf("%v, at offset %d of partition %d", err, queue[0].Offset, p.Number)))
		}
		if err := cmp.Or(err, p.within(record.Generation)); err != nil {
			return nil, err
		}
		var newest uint32
		if record.Fence.History == b.fence.History { // Marks from before a failover wait for nothing: all is swept anyway.
			b.fence.LSN, b.fence.Transactions = max(b.fence.LSN, record.Fence.LSN), append(b.fence.Transactions, record.Fence.Transactions...)
			for _, id := range record.Fence.Recent(1) {
				newest = id
			}
		}
		for i := range record.Marks {
			record.Marks[i].Newest = newest
			b.cells += len(record.Marks[i].Rules.IDs)
		}
		if len(b.marks)+len(record.Marks) > cap(b.marks) {
			b.marks = slices.Grow(b.marks, len(b.marks)+len(record.Marks)) // append would grow a large batch by a quarter at a time.
		}
		b.marks, b.next.Marks, queue[0] = append(b.marks, record.Marks...), queue[0].Offset+1, Queued{}
	}
	return queue, nil
}
