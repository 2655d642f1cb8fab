package standalone

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/engine/audit"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/processor/internal/statedir"
)

const (
	// eventsPerBatch is the most that are resolved at once. While more are waiting, no snapshot is held.
	eventsPerBatch = 20_000
	// tick is how often an idle loop looks around.
	tick = 250 * time.Millisecond

	awaitedCapture = "the primary to send its changes through the replication slot"
)

// loop resolves, renders and sweeps, one after another, and moves from cut to cut.
//
// Once the source is quiet, the engine ends on the view. So the loop makes it quiet: it pins
// a snapshot, waits until it has every event that the pin shows, and does all their work on the pin.
type loop struct {
	*Sync
	partition *partition.Partition
	auditor   *audit.Auditor
	reader    switchable
	resolver  *resolve.Resolver
	session   *board.Session

	// whole says that the ledger is the view of a snapshot of this session.
	whole bool
	// loose is the one sweep since the last cut that may be done with no pin, or 0. If all might, steady writes could put off cuts for good.
	loose   int64
	tracker *cut.Tracker
	// confirmed and probed are the times of the last confirmation, and of the last probe.
	confirmed, probed time.Time
}

// switchable reads the pin while there is one, and else behind each read's own fence.
type switchable struct {
	db  *replica.DB
	pin *replica.Pin
}

func (s *switchable) Read(ctx context.Context, fence replica.Position, read func(*replica.Snapshot) error) error {
	if s.pin != nil {
		return replica.Pinned{DB: s.db, Pin: s.pin}.Read(ctx, fence, read)
	}
	return s.db.Read(ctx, fence, read)
}

// run works until ctx ends or something fails. Events stay queued until their work is durable, so it can then start over.
func (l *loop) run(ctx context.Context) (err error) {
	l.session = nil
	l.partition, err = partition.Resume(partition.Config{Ledger: l.dir.Ledger, Room: l.room, Tell: l.lead.tell, Commit: l.commit})
	if err != nil {
		return err
	}
	l.auditor = audit.New(audit.Config{Period: l.AuditEvery, DB: l.Source.DB, Board: l.board, Waits: l.supervisor.Waits, SpillDir: l.StateDir,
		Owns: func(string) bool { return true }, Published: l.current.Load, Compared: l.Monitor.Audited, Drifted: l.Monitor.Drifted, Log: l.Log,
		Skips: func(plan *rule.Plan) []rule.ID { return new(l.lead.leaderFor(plan)).Refreshed(plan) }}, l.partition)
	defer l.auditor.Close()
	for err == nil && ctx.Err() == nil {
		err = l.round(ctx)
	}
	if errors.Is(err, ledger.ErrUnreadable) || l.dir.Cache.Damaged() && ctx.Err() == nil {
		return supervisor.Fatal(damaged(l.StateDir, err))
	}
	return err
}

func (l *loop) round(ctx context.Context) error {
	q, slot := l.intake.connected()
	if err := l.askForMissed(ctx, slot); err != nil {
		return err
	}
	if err := l.lead.step(ctx, l.whole, control.NotNow); err != nil {
		return err
	}
	facts := l.board.Get()
	if facts.Session == nil || q == nil || l.outboxFull() {
		return l.pause(ctx, facts, nil)
	}
	if l.session != facts.Session {
		l.session, l.resolver, l.whole, l.loose = facts.Session, resolve.NewResolver(facts.Session.Setup, nil), false, 0
		l.tracker, l.probed = &cut.Tracker{Primary: l.Primary, History: l.session.Floor.History, Patience: time.Second}, time.Time{}
		if err := l.partition.Enter(l.session); err != nil {
			return err
		}
	}
	// What the audit mends is work like any other, and is followed by a cut.
	if mended, err := l.auditor.Step(l.supervisor.Grace, facts); mended || err != nil {
		l.whole = false
		return err
	}
	if err := l.probe(ctx); err != nil {
		return err
	}
	running := l.lead.state.Running
	if running != nil && l.loose == 0 {
		l.loose = running.Number
	}
	// No cut can be made without the sweeps that its events ask for. So while those rest, cuts do.
	resting := running == nil && l.lead.state.Resting(time.Now())
	switch events, room := q.peek(); {
	case len(events) > eventsPerBatch || !room || running != nil && running.Number == l.loose || resting && len(events) > 0:
		return l.session.Within(l.supervisor.Grace, func(ctx context.Context) error { return l.catchUp(ctx, q, events[:min(len(events), eventsPerBatch)]) })
	case resting && l.lead.sweeping():
	case len(events) > 0 || !l.whole || l.lead.sweeping() || l.tracker.Open:
		return l.session.Within(l.supervisor.Grace, func(ctx context.Context) error { return l.cut(ctx, q, events) })
	}
	if err := l.confirmIdle(q); err != nil {
		return err
	}
	return l.pause(ctx, facts, q)
}

// askForMissed sweeps for changes that made no events. The first load needs no more than to come after them.
func (l *loop) askForMissed(ctx context.Context, slot statedir.Slot) error {
	if slot.Missed == "" {
		return nil
	}
	if s := l.lead.state; s.Sweeps > 0 || s.Generation.Floor != nil {
		_ = l.lead.tell(ctx, control.SweepAll(slot.Missed)) // It cannot fail.
		if err := l.lead.step(ctx, false, control.NotNow); err != nil {
			return err
		}
	}
	return l.intake.swept(slot)
}

func (l *loop) outboxFull() bool {
	backlog := l.dir.Backlog()
	if backlog.Bytes < l.MaxWaiting || !backlog.Ready {
		return false
	}
	l.supervisor.Note("outbox", fmt.Sprintf("the store to take some of the %d MiB of changesets on disk, which is the limit of --max-waiting; later changes wait in slot %s, which holds the primary's log", backlog.Bytes>>20, l.Slot))
	return true
}

// pause returns at the next tick, change of facts or event.
func (l *loop) pause(ctx context.Context, facts board.Facts, q *queue) error {
	wake, stop := facts.UntilChanged(ctx)
	defer stop()
	wake, cancel := context.WithTimeout(wake, tick)
	defer cancel()
	if l.lead.hasMail() {
		return nil
	} else if q != nil {
		q.awaitEvents(wake)
	} else {
		<-wake.Done()
	}
	return nil
}

// catchUp works on a backlog, with no snapshot held for longer than a read.
func (l *loop) catchUp(ctx context.Context, q *queue, events []debezium.Event) error {
	l.whole = false
	if err := l.resolve(ctx, events); err != nil {
		return err
	}
	if err := l.sweepStep(ctx); err != nil {
		return err
	}
	return l.intake.confirm(q, q.drop(len(events)))
}

// cut brings the ledger to the view of one snapshot, which shows the events in hand.
func (l *loop) cut(ctx context.Context, q *queue, events []debezium.Event) error {
	l.whole = false
	counted := len(events)
	fence := l.fence(events)
	if len(events) == 0 && l.tracker.Open {
		l.stall.Begin(awaitedCapture)
		if err := l.tracker.AwaitProbed(ctx, q); err != nil {
			return passing(err)
		}
		fence.LSN = max(fence.LSN, l.tracker.Probed.Inserted)
	}
	l.stall.Begin("the replica to show the latest changes")
	err := l.Source.DB.Hold(ctx, fence, func(pin *replica.Pin) error {
		l.reader.pin = pin
		defer func() { l.reader.pin = nil }()
		l.stall.Begin(awaitedCapture)
		if err := l.tracker.AwaitWatermark(ctx, pin, q); err != nil {
			return err
		}
		// An event's work counts only if the pin is known to show it. That of one which it may show is done now, and again later.
		later, _ := q.peek()
		for ; counted < len(later) && pin.Shows(later[counted].TxID); counted++ {
		}
		events = later[:counted:counted]
		for _, event := range later[counted:] {
			if !pin.Hides(event.TxID) {
				events = append(events, event)
			}
		}
		if err := l.resolve(ctx, events); err != nil {
			return err
		}
		for l.lead.sweeping() {
			if l.outboxFull() || l.supervisor.Stopping.Err() != nil {
				return nil
			}
			if err := l.sweepStep(ctx); err != nil {
				return err
			}
		}
		return l.record(ctx, pin)
	})
	if err != nil {
		return passing(err)
	}
	l.confirmed = time.Now()
	if err := l.intake.confirm(q, q.drop(counted)); err != nil || !l.ended() {
		return err
	}
	l.supervisor.Stop()
	return nil
}

// passing drops the errors that the next round sees for itself.
func passing(err error) error {
	if errors.Is(err, errQueueFull) || errors.Is(err, errDisconnected) {
		return nil
	}
	return err
}

// ended reports whether the last cut has all that was committed before the start, where no more is wanted.
func (l *loop) ended() bool { return l.UntilEnd && l.whole && l.current.Load() > 0 }

// fence is what a pin must show, as no read may stand behind an earlier one.
func (l *loop) fence(events []debezium.Event) replica.Position {
	shown := replica.Position{History: l.session.Floor.History}
	for _, event := range events {
		if last := len(shown.Transactions) - 1; last < 0 || shown.Transactions[last] != event.TxID {
			shown.Transactions = append(shown.Transactions, event.TxID)
		}
	}
	return l.lead.state.Awaited().Including(shown).Including(l.partition.Checkpoint.Position)
}

// record makes the cut, unless DDL has come between. That includes a TRUNCATE or a rewrite, which makes a table look empty to the pin.
func (l *loop) record(ctx context.Context, pin *replica.Pin) error {
	facts := l.board.Get()
	if facts.Session != l.session {
		return supervisor.ErrNewGeneration
	}
	if changed, err := facts.Plan.Catalog.Changed(ctx); err != nil {
		return err
	} else if changed {
		l.board.LookAtCatalog()
		wake, stop := facts.UntilChanged(ctx)
		defer stop()
		_ = supervisor.Sleep(wake, tick) // Whatever ends it, the next round looks again.
		return nil
	}
	if err := l.dir.Cut(pin); err != nil {
		return err
	}
	l.whole, l.loose = true, 0
	l.proven(l.tracker.Passed(pin))
	return nil
}

// confirmIdle lets the slot move past the changes of other tables.
func (l *loop) confirmIdle(q *queue) error {
	if done := q.drop(0); done > q.Confirmed() && time.Since(l.confirmed) > time.Second {
		l.confirmed = time.Now()
		return l.intake.confirm(q, done)
	}
	return nil
}
