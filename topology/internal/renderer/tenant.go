package renderer

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/audit"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/render"
)

// tenant renders one partition on Kafka. After any error it starts over from what Kafka has committed.
type tenant struct {
	*group
	number int32
	store  *ledger.Partition
	// work outlasts the order to stop by a little.
	work context.Context

	writer *kafka.Writer
	reader *kgo.Client
	stamp  ledger.Stamp
	queue  []partition.Queued
	// epoch is that of the last marks that were read. It is stored beside the checkpoint.
	epoch int32
	// reported is what the group was last told.
	reported progress
	auditor  *audit.Auditor
}

func (t *tenant) run(ctx context.Context) (err error) {
	if _, err = t.Board.Session(ctx); err != nil {
		return err
	}
	name := t.Conn.Name
	t.writer, err = t.Conn.Kafka.Take(ctx, kafka.Lock{ID: fmt.Sprintf("%s.%d", t.Conn.RenderGroup(), t.number), Home: kafka.Partition{Topic: name.Ledger(), Number: t.number},
		Paired: []kafka.Partition{{Topic: name.Changesets(), Number: t.number}}, Others: []kafka.Partition{{Topic: name.Rejects()}}})
	if err != nil {
		return t.Conn.StopAtLoss(err)
	}
	defer t.writer.Close()
	p, err := t.resume(ctx)
	if err != nil {
		return t.Conn.StopAtLoss(err)
	}
	t.reader, err = t.Conn.Kafka.Client(kafka.ConsumeAt(name.Marks(), t.number, p.Checkpoint.Marks), kgo.FetchMaxPartitionBytes(256<<10))
	if err != nil {
		return err
	}
	defer t.reader.Close()
	// The last owner may have known of a later pin, or that cuts are on.
	if _, err := t.Conn.LatestFacts(ctx, t.Board); err != nil {
		return err
	}
	config := t.Audit
	config.Owns = func(subject string) bool { return kafka.PartitionOf(subject, t.Layout.Partitions) == t.number }
	t.auditor = audit.New(config, p)
	defer t.auditor.Close()
	t.Board.SetOwned(func(owned map[int32]bool) { owned[t.number] = true })
	defer t.Board.SetOwned(func(owned map[int32]bool) { owned[t.number] = false })
	for t.queue = nil; ctx.Err() == nil; {
		facts, err := t.Board.Await(ctx, func(f board.Facts) bool { return f.Session != nil })
		if err == nil {
			err = t.round(ctx, facts, p)
		}
		if _, ahead := errors.AsType[*partition.AheadError](err); ahead {
			return cmp.Or(t.Conn.StillCurrent(ctx, t.Board, facts.Session), err)
		} else if err != nil {
			return err
		}
	}
	return nil
}

// resume brings the cache up to the ledger topic's end, and finds where to go on in the marks.
func (t *tenant) resume(ctx context.Context) (p *partition.Partition, err error) {
	began := time.Now()
	if t.stamp, err = t.Conn.CatchUp(ctx, t.store, t.number, t.writer.Last, t.Layout, t.Settings); err != nil {
		return nil, err
	}
	if t.stamp, err = t.store.Tally(t.stamp, ctx.Err); err != nil {
		return nil, err
	}
	t.Log.Debug("ledger cache has caught up", "partition", t.number, "offset", t.stamp.Offset, "took", time.Since(began).Round(time.Millisecond))
	if p, err = partition.Resume(partition.Config{Number: t.number, Ledger: t.store, Room: t.Room, Tell: t.Conn.Tell, Commit: t.commit, More: t.gather}); err != nil {
		return nil, err
	}
	place, err := t.findMarks(ctx, kafka.Place{Offset: p.Checkpoint.Marks, Epoch: kafka.EpochOf(t.writer.Last)})
	if err != nil {
		return nil, err
	}
	p.Checkpoint.Marks, t.epoch = place.Offset, place.Epoch
	t.report(progress{Place: place})
	return p, nil
}

// findMarks returns where to go on from a checkpoint's place, and asks for a sweep if marks are missing.
func (t *tenant) findMarks(ctx context.Context, place kafka.Place) (kafka.Place, error) {
	marks := t.marks(t.number)
	lost, err := kafka.Lost(ctx, t.Conn.Client, kafka.Places{marks: place})
	if err != nil {
		return place, err
	}
	starts, err := kafka.Starts(ctx, t.Conn.Client, marks.Topic)
	if err != nil {
		return place, err
	}
	start := starts[marks.Topic][t.number]
	if from, is := lost[marks]; is {
		return kafka.Place{Offset: max(from, start), Epoch: kafka.NoEpoch}, t.Conn.Tell(ctx, control.SweepAfterLoss(fmt.Sprintf("%s has lost its last marks", marks)))
	} else if place.Offset < start {
		return kafka.Place{Offset: start, Epoch: kafka.NoEpoch}, t.Conn.Tell(ctx, control.SweepAll(fmt.Sprintf("marks in %s expired before they were rendered", marks)))
	}
	return place, nil
}

// round renders a batch of marks and a step of a recheck, whichever there are.
func (t *tenant) round(ctx context.Context, facts board.Facts, p *partition.Partition) (err error) {
	if err := p.Enter(facts.Session); err != nil {
		return err
	}
	if pin := facts.State.PinNumber(); pin != t.reported.pin {
		t.report(progress{t.reported.Place, pin})
	}
	if _, err := t.auditor.Step(t.work, facts); err != nil {
		return err
	}
	due := p.RecheckDue(facts.State.Running)
	if len(t.queue) == 0 {
		wake, stop := facts.UntilChanged(ctx)
		if due {
			wake = nil // The poll returns at once.
		}
		t.queue, err = t.poll(wake)
		stop()
		if err := errors.Join(ctx.Err(), err); err != nil {
			return err
		}
	}
	if len(t.queue) > 0 {
		if t.queue, err = p.Render(t.work, t.queue); err != nil {
			return err
		}
		t.report(progress{kafka.Place{Offset: p.Checkpoint.Marks, Epoch: t.epoch}, t.reported.pin})
	}
	if due {
		return p.Recheck(t.work, facts.State.Running)
	}
	return nil
}

func (t *tenant) report(at progress) {
	t.reported = at
	t.reached(t.number, at)
}

// commit writes the changesets, the ledger's changes and the checkpoint in one transaction, and only then tells the cache.
func (t *tenant) commit(ctx context.Context, result *render.Rendered) (err error) {
	name := t.Conn.Name
	records := make([]*kgo.Record, 0, len(result.Changesets)+len(result.Rejects)+len(result.Ledger.Records))
	for _, c := range result.Changesets {
		if records, err = name.AppendChangeset(records, t.Encoder, c, t.number); err != nil {
			return err
		}
	}
	for _, refused := range result.Rejects {
		records = append(records, t.Conn.RejectRecord(refused))
	}
	for _, entry := range result.Ledger.Records {
		records = append(records, &kgo.Record{Topic: name.Ledger(), Partition: t.number, Key: entry.Key, Value: entry.Value})
	}
	records[len(records)-1].Headers = []kgo.RecordHeader{kafka.EpochHeader(t.epoch)}
	if err := t.cache.Trouble(); err != nil {
		return err
	}
	if err := t.writer.Commit(ctx, records...); err != nil {
		return err
	}
	t.stamp.Offset, t.stamp.Current = records[len(records)-1].Offset+1, time.Now()
	if err := t.store.Apply(result.Ledger, t.stamp); err != nil {
		return err
	}
	t.Published(result)
	if len(result.Rejects) > 0 {
		first := result.Rejects[0]
		t.Log.Warn("rows were rejected", "count", len(result.Rejects), "topic", name.Rejects(), "first", first.Row, "cause", first.Cause)
	}
	return nil
}
