// Package partition renders one partition of a feed: batches of its marks, and the steps of its rechecks.
// It keeps the checkpoint, which says how far both have come.
package partition

import (
	"context"
	"fmt"
	"iter"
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
	// More, if set, yields the records that follow those that Render was given, for as long as they are worth waiting for.
	More func(context.Context) iter.Seq2[[]Queued, error]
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

func (p *Partition) renderer() *render.Renderer {
	r := &render.Renderer{Setup: p.session.Setup, Ledger: p.Ledger, Budget: p.Room.budget, SpillDir: p.Room.spillDir, Recent: &p.recent}
	if p.Room.parts > 1 {
		r.PartCells = max(p.batchCells/2, 1)
	}
	return r
}

// inSlot does some work once the worker has room for a batch of so many cells.
func (p *Partition) inSlot(ctx context.Context, cells int, work func(context.Context) error) error {
	weight := int64(1)
	if cells > smallBatchCells {
		weight = largeBatchWeight
	}
	return p.session.Within(ctx, func(ctx context.Context) error {
		if err := p.Room.slots.Acquire(ctx, weight); err != nil {
			return err
		}
		defer p.Room.slots.Release(weight)
		return work(ctx)
	})
}

// renderMarks is for marks that came by no queue.
func (p *Partition) renderMarks(ctx context.Context, marks []mark.Mark, fence replica.Position, next ledger.Checkpoint) error {
	return p.inSlot(ctx, len(marks), func(ctx context.Context) error {
		_, err := p.publish(ctx, &batch{marks: marks, fence: fence, next: next})
		return err
	})
}

// publish renders a batch, and with the last of its commits moves the checkpoint on. The caller has a slot.
func (p *Partition) publish(ctx context.Context, b *batch) (tooMany bool, err error) {
	renderer := p.renderer()
	renderer.Publish = func(ctx context.Context, result *render.Rendered) error {
		checkpoint := p.Checkpoint
		if result.Last {
			checkpoint = b.next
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
	err = renderer.Render(ctx, b.marks, p.session.Floor.Including(b.fence).Including(p.Checkpoint.Position))
	return renderer.TooMany, err
}
