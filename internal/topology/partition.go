package topology

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// A batch takes records until it has this many cells. The number shrinks while batches overrun the memory budget.
const (
	maxCellsPerBatch = 30_000
	// A small batch is unlikely to take much memory, so more of them may run at once.
	smallBatchCells  = 500
	largeBatchWeight = 3
)

// partition renders one partition of marks. After any error it starts over from what Kafka has committed.
type partition struct {
	*renderStage
	number int32
	store  *ledger.Partition
	// work outlasts the order to stop by a little.
	work context.Context

	session    *session
	writer     *kafka.Writer
	checkpoint ledger.Checkpoint
	stamp      ledger.Stamp
	queue      []*kgo.Record
	batchCells int
	recent     render.RecentCells
	// reported is the last sweep whose end here the coordinator has been told of.
	reported int64
}

func (p *partition) run(ctx context.Context) (err error) {
	if p.session, err = p.board.session(ctx); err != nil {
		return err
	}
	name := p.feed.Name
	p.writer, err = p.feed.Kafka.OpenWriter(ctx, fmt.Sprintf("%s.%d", p.feed.renderGroup(), p.number),
		kafka.Partition{Topic: name.Ledger(), Number: p.number}, kafka.Partition{Topic: name.Changesets(), Number: p.number}, kafka.Partition{Topic: name.Rejects()})
	if err != nil {
		return err
	}
	defer p.writer.Close()
	if err := p.resume(ctx); err != nil {
		return err
	}
	marks, err := p.feed.Kafka.Client(kafka.ConsumeAt(name.Marks(), p.number, p.checkpoint.Marks), kgo.FetchMaxPartitionBytes(256<<10))
	if err != nil {
		return err
	}
	defer marks.Close()
	p.setOwned(func(owned map[int32]bool) { owned[p.number] = true })
	defer p.setOwned(func(owned map[int32]bool) { owned[p.number] = false })
	p.queue, p.batchCells, p.recent = nil, maxCellsPerBatch/2, render.RecentCells{}
	for ctx.Err() == nil {
		if err := p.round(ctx, marks); err != nil {
			return err
		}
	}
	return nil
}

// resume brings the cache up to the ledger topic's end, and finds where to go on in the marks.
func (p *partition) resume(ctx context.Context) (err error) {
	name, began := p.feed.Name, time.Now()
	if p.stamp, err = p.feed.catchUp(ctx, p.store, p.number, p.layout, p.ledger); err != nil {
		return err
	}
	if p.stamp, err = p.store.Tally(p.stamp, ctx.Err); err != nil {
		return err
	}
	p.Log.Debug("ledger cache has caught up", "partition", p.number, "offset", p.stamp.Offset, "took", time.Since(began).Round(time.Millisecond))
	if p.checkpoint, err = p.store.Checkpoint(); err != nil {
		return err
	}
	starts, err := kafka.Starts(ctx, p.feed.client, name.Marks())
	if err != nil {
		return err
	}
	if start := starts[name.Marks()][p.number]; p.checkpoint.Marks < start {
		reason := fmt.Sprintf("marks in %s[%d] expired before they were rendered", name.Marks(), p.number)
		if _, err := p.feed.tell(ctx, message{Request: &request{All: true, Reason: reason}}); err != nil {
			return err
		}
		p.checkpoint.Marks = start
	}
	p.reached(p.number, p.checkpoint.Marks)
	return nil
}

// round renders a batch of marks and a step of a recheck, whichever there are.
func (p *partition) round(ctx context.Context, marks *kgo.Client) (err error) {
	v, err := p.board.await(ctx, func(v view) bool { return v.session != nil })
	if err != nil {
		return err
	}
	if p.session != v.session {
		p.session, p.recent = v.session, render.RecentCells{}
	}
	if p.checkpoint.Generation > p.session.number {
		return p.awaitGeneration(ctx, p.checkpoint.Generation)
	}
	due := p.recheckDue(v.state.Running)
	if len(p.queue) == 0 {
		wake, stop := v.untilChanged(ctx)
		if due {
			wake = nil // The poll returns at once.
		}
		fetches := marks.PollFetches(wake)
		stop()
		if err := errors.Join(ctx.Err(), kafka.FetchError(fetches)); err != nil {
			return err
		}
		p.queue = fetches.Records()
	}
	if len(p.queue) > 0 {
		if err := p.renderQueued(ctx); err != nil {
			return err
		}
	}
	if due {
		return p.recheck(v.state.Running)
	}
	return nil
}

// awaitGeneration holds back a worker that has yet to learn of a generation which others are in.
func (p *partition) awaitGeneration(ctx context.Context, number int64) error {
	if err := p.stillCurrent(ctx, p.session); err != nil {
		return err
	}
	return fmt.Errorf("partition %d holds work of generation %d, and this worker is in %d", p.number, number, p.session.number)
}

func (p *partition) renderQueued(ctx context.Context) error {
	var marks []mark.Mark
	next, fence, cells := p.checkpoint, replica.Position{History: p.session.floor.History}, 0
	for ; len(p.queue) > 0 && cells < p.batchCells; p.queue = p.queue[1:] {
		record, err := mark.Decode(p.queue[0].Value)
		if errors.Is(err, mark.ErrMalformed) {
			_, err = p.feed.tell(ctx, message{Request: &request{All: true, Reason: fmt.Sprintf("%v, at offset %d of partition %d", err, p.queue[0].Offset, p.number)}})
		}
		if err != nil {
			return err
		}
		if record.Generation > p.session.number {
			return p.awaitGeneration(ctx, record.Generation)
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
		marks, next.Marks, p.queue[0] = append(marks, record.Marks...), p.queue[0].Offset+1, nil
	}
	tooMany, err := p.renderMarks(marks, cells, fence, next)
	if tooMany {
		p.batchCells = max(p.batchCells/2, 1)
	} else if cells >= p.batchCells {
		p.batchCells = min(p.batchCells+p.batchCells/8+1, maxCellsPerBatch)
	}
	return err
}

func (p *partition) renderer(publish func(context.Context, *render.Rendered) error) *render.Renderer {
	return &render.Renderer{Setup: p.setup(p.session), Ledger: p.store, Budget: p.Budget, SpillDir: p.stateDir, Recent: &p.recent, Publish: publish}
}

// renderMarks publishes the marks' changes, and with the last of its transactions moves the checkpoint to next.
func (p *partition) renderMarks(marks []mark.Mark, cells int, fence replica.Position, next ledger.Checkpoint) (tooMany bool, err error) {
	weight := int64(1)
	if cells > smallBatchCells {
		weight = largeBatchWeight
	}
	fence = p.session.floor.Including(fence).Including(p.checkpoint.Position)
	err = p.session.within(p.work, func(ctx context.Context) error {
		if err := p.rendering.Acquire(ctx, weight); err != nil {
			return err
		}
		defer p.rendering.Release(weight)
		renderer := p.renderer(func(ctx context.Context, result *render.Rendered) error {
			checkpoint := p.checkpoint
			if result.Last {
				checkpoint = next
			}
			checkpoint.Generation, checkpoint.Position = p.session.number, result.Position
			checkpoint.Position.Transactions = result.Position.Recent(keptTransactions)
			return p.publish(ctx, result, checkpoint)
		})
		err := renderer.Render(ctx, marks, fence)
		tooMany = renderer.TooMany
		return err
	})
	return tooMany, err
}

// keptTransactions bounds those that a checkpoint names. Only the latest can be behind its LSN and yet not show.
const keptTransactions = 64

// publish commits the changesets, the ledger's changes and the checkpoint together, and only then tells the cache.
func (p *partition) publish(ctx context.Context, result *render.Rendered, checkpoint ledger.Checkpoint) (err error) {
	name := p.feed.Name
	writes := result.Ledger
	writes.Records = append(writes.Records, checkpoint.Record())
	records := make([]*kgo.Record, 0, len(result.Changesets)+len(result.Rejects)+len(writes.Records))
	for _, c := range result.Changesets {
		if records, err = name.AppendChangeset(records, p.Encoder, c, p.number); err != nil {
			return err
		}
	}
	for _, reject := range result.Rejects {
		records = append(records, p.feed.rejectRecord(reject))
	}
	for _, entry := range writes.Records {
		records = append(records, &kgo.Record{Topic: name.Ledger(), Partition: p.number, Key: entry.Key, Value: entry.Value})
	}
	if err := p.cache.Trouble(); err != nil {
		return err
	}
	if err := p.writer.Commit(ctx, records...); err != nil {
		return err
	}
	p.stamp.Offset, p.stamp.Current = records[len(records)-1].Offset+1, time.Now()
	if err := p.store.Apply(writes, p.stamp); err != nil {
		return err
	}
	p.checkpoint = checkpoint
	p.reached(p.number, checkpoint.Marks)
	p.Observer.Published(result)
	if len(result.Rejects) > 0 {
		first := result.Rejects[0]
		p.Log.Warn("rows were rejected", "count", len(result.Rejects), "topic", name.Rejects(), "first", first.Row, "cause", first.Cause)
	}
	return nil
}

// recheckDue reports whether the sweep's scans are all rendered here, and the coordinator waits for this partition.
func (p *partition) recheckDue(s *sweep) bool {
	return s != nil && s.After != nil && s.Number != p.reported && slices.Contains(s.Unchecked, p.number) && p.checkpoint.Marks >= s.After[p.number]
}

// recheck takes one step through the ledger. The cursor is in the checkpoint, so it resumes after a crash.
func (p *partition) recheck(s *sweep) error {
	begun := p.checkpoint.Sweep == s.Number
	if needed := s.Retire || slices.Contains(s.Rules, scanAndRecheck); !needed || begun && p.checkpoint.Cursor == nil {
		if _, err := p.feed.tell(p.work, message{Done: &done{Sweep: s.Number, Partition: &p.number}}); err != nil {
			return err
		}
		p.reported = s.Number
		return nil
	}
	recheck := render.Recheck{Rules: map[rule.ID]bool{}, TimeMS: s.TimeMS}
	for _, r := range s.rules(p.session.Plan, scanAndRecheck) {
		recheck.Rules[r.ID] = true
	}
	next := p.checkpoint
	if !begun {
		next.Sweep, next.Cursor = s.Number, nil
	}
	// Listing needs no fence: marks are rendered behind the sweep's, and so is all that this partition renders later.
	marks, cursor, err := p.renderer(nil).RecheckMarks(recheck, next.Cursor)
	if err != nil {
		return err
	}
	next.Cursor = cursor
	_, err = p.renderMarks(marks, len(marks), s.Fence, next)
	return err
}
