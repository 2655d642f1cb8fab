// Package partition renders one partition of a feed: batches of its marks, and the steps of its rechecks.
// It keeps the checkpoint, which says how far both have come.
package partition

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"runtime"

	"golang.org/x/sync/semaphore"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// A batch takes records until it has this many cells. The number shrinks while batches overrun the memory budget.
const (
	maxCellsPerBatch = 30_000
	// A small batch is unlikely to take much memory, so more of them may run at once.
	smallBatchCells  = 500
	largeBatchWeight = 3
	// keptTransactions bounds those that a checkpoint names. Only the latest can be behind its LSN and yet not show.
	keptTransactions = 64
)

// Slots is the number of large batches that a worker renders at once.
func Slots() int { return min(runtime.GOMAXPROCS(0)+1, 4) }

// Room bounds the memory of the renders that a worker's partitions have under way.
type Room struct {
	budget   int
	spillDir string
	slots    *semaphore.Weighted
	// parts is the number of reads that a batch may be cut into.
	parts int
}

// NewRoom gives each render a budget in bytes, and a directory for what overruns it.
func NewRoom(budget int, spillDir string) Room {
	return Room{budget, spillDir, semaphore.NewWeighted(int64(largeBatchWeight * Slots())), 1}
}

// NewSoleRoom is for a feed's only partition. It keeps the database and itself busy at once by taking large batches,
// and overlapping their parts. Its budget is no larger: what is made of entries that fill one takes eight times as much.
func NewSoleRoom(budget int, spillDir string) Room {
	return Room{budget, spillDir, semaphore.NewWeighted(largeBatchWeight), 12}
}

// Config is what a partition works with.
type Config struct {
	Number int32
	Ledger *ledger.Partition
	Room   Room
	Tell   control.Teller
	// Commit stores a result, all or nothing, and then applies its writes to Ledger. The last of them is the checkpoint.
	Commit func(context.Context, *render.Rendered) error
	// Marked, if set, is told of each batch of queued marks before it is rendered.
	Marked func([]mark.Mark)
}

// Partition is for one goroutine. After any error, drop it and resume from what was committed.
type Partition struct {
	Config
	// Checkpoint is the last that was committed.
	Checkpoint ledger.Checkpoint

	session    *board.Session
	batchCells int
	recent     render.RecentCells
	// reported is the last sweep whose end here the leader has been told of.
	reported int64
}

// Resume goes on from the ledger's checkpoint.
func Resume(config Config) (p *Partition, err error) {
	p = &Partition{Config: config, batchCells: maxCellsPerBatch / 2}
	p.Checkpoint, err = config.Ledger.Checkpoint()
	return p, err
}

// AheadError says that a partition holds work of a generation that this worker has yet to learn of.
type AheadError struct {
	Partition  int32
	Found, Own int64
}

func (e *AheadError) Error() string {
	return fmt.Sprintf("partition %d holds work of generation %d, and this worker is in %d", e.Partition, e.Found, e.Own)
}

// Enter makes a session the one that later calls work in.
func (p *Partition) Enter(s *board.Session) error {
	if p.session != s {
		p.session, p.recent = s, render.RecentCells{}
	}
	return p.within(p.Checkpoint.Generation)
}

func (p *Partition) within(generation int64) error {
	if generation > p.session.Number {
		return &AheadError{p.Number, generation, p.session.Number}
	}
	return nil
}

// Queued is a record of marks, with its offset.
type Queued struct {
	Offset int64
	Value  []byte
}

// Render renders one batch from the front of the queue, and returns the rest.
func (p *Partition) Render(ctx context.Context, queue []Queued) (rest []Queued, err error) {
	var marks []mark.Mark
	next, fence, cells := p.Checkpoint, replica.Position{History: p.session.Floor.History}, 0
	for ; len(queue) > 0 && cells < p.Room.parts*p.batchCells; queue = queue[1:] {
		record, err := mark.Decode(queue[0].Value)
		if errors.Is(err, mark.ErrMalformed) {
			err = p.Tell(ctx, control.SweepAll(fmt.Sprintf("%v, at offset %d of partition %d", err, queue[0].Offset, p.Number)))
		}
		if err := cmp.Or(err, p.within(record.Generation)); err != nil {
			return nil, err
		}
		var newest uint32
		if record.Fence.History == fence.History { // Marks from before a failover wait for nothing: all is swept anyway.
			fence.LSN, fence.Transactions = max(fence.LSN, record.Fence.LSN), append(fence.Transactions, record.Fence.Transactions...)
			for _, id := range record.Fence.Recent(1) {
				newest = id
			}
		}
		for i := range record.Marks {
			record.Marks[i].Newest = newest
			cells += len(record.Marks[i].Rules.IDs)
		}
		marks, next.Marks, queue[0] = append(marks, record.Marks...), queue[0].Offset+1, Queued{}
	}
	if p.Marked != nil {
		p.Marked(marks)
	}
	tooMany, err := p.renderMarks(ctx, marks, cells, fence, next)
	if tooMany {
		p.batchCells = max(p.batchCells/2, 1)
	} else if cells >= p.batchCells {
		p.batchCells = min(p.batchCells+p.batchCells/8+1, maxCellsPerBatch)
	}
	return queue, err
}

func (p *Partition) renderer() *render.Renderer {
	r := &render.Renderer{Setup: p.session.Setup, Ledger: p.Ledger, Budget: p.Room.budget, SpillDir: p.Room.spillDir, Recent: &p.recent}
	if p.Room.parts > 1 {
		r.PartCells = max(p.batchCells/2, 1)
	}
	return r
}

// renderMarks publishes the marks' changes, and with the last of its commits moves the checkpoint to next.
func (p *Partition) renderMarks(ctx context.Context, marks []mark.Mark, cells int, fence replica.Position, next ledger.Checkpoint) (tooMany bool, err error) {
	weight := int64(1)
	if cells > smallBatchCells {
		weight = largeBatchWeight
	}
	renderer := p.renderer()
	renderer.Publish = func(ctx context.Context, result *render.Rendered) error {
		checkpoint := p.Checkpoint
		if result.Last {
			checkpoint = next
		}
		checkpoint.Generation, checkpoint.Position = p.session.Number, result.Position
		checkpoint.Position.Transactions = result.Position.Recent(keptTransactions)
		result.Ledger.Records = append(result.Ledger.Records, checkpoint.Record())
		if err := p.Commit(ctx, result); err != nil {
			return err
		}
		p.Checkpoint = checkpoint
		return nil
	}
	err = p.session.Within(ctx, func(ctx context.Context) error {
		if err := p.Room.slots.Acquire(ctx, weight); err != nil {
			return err
		}
		defer p.Room.slots.Release(weight)
		return renderer.Render(ctx, marks, p.session.Floor.Including(fence).Including(p.Checkpoint.Position))
	})
	return renderer.TooMany, err
}
