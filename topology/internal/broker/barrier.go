package broker

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Wait returns once all that was committed on the primary before the call is
// published, with an LSN that is past those commits. If ctx ends first, the
// error says what it was waiting for.
func (f *Conn) Wait(ctx context.Context, primary *replica.DB) (lsn replica.LSN, err error) {
	if lsn, err = primary.EmitMessage(ctx); err != nil {
		return 0, fmt.Errorf("writing a logical message on the primary: %w", err)
	}
	what := f.MissingSlot()
	err = supervisor.Poll(ctx, func() (bool, error) {
		slot, err := f.FindSlot(ctx, primary)
		if slot == nil {
			return false, err
		}
		what = fmt.Sprintf("slot %s to confirm %s (it is at %s): capture must be running, and Debezium needs heartbeats", slot.Name, lsn, slot.Confirmed)
		if !slot.Active {
			what = fmt.Sprintf("slot %s to confirm %s (it is at %s), which no capture is connected to: start quadfeed capture or Debezium", slot.Name, lsn, slot.Confirmed)
		}
		return slot.Confirmed >= lsn, nil
	})
	if err != nil {
		return 0, waitingFor(ctx, what, err)
	}
	return lsn, f.Drain(ctx, lsn)
}

func waitingFor(ctx context.Context, what string, err error) error {
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("gave up waiting for %s: %w", what, context.Cause(ctx))
	}
	return err
}

// Drain follows what is in the source topics now through each stage in turn.
// Each has handed its work on before it reports it done, so nothing slips between them.
func (f *Conn) Drain(ctx context.Context, catalog replica.LSN) error {
	var drained []string
	drainSources := func() error {
		s, _, err := f.ReadState(ctx)
		if err == nil {
			drained, err = f.Sources(ctx, s)
		}
		if err != nil {
			return err
		}
		return f.drainGroup(ctx, f.ResolveGroup(), drained...)
	}
	steps := []struct {
		what string
		wait func() error
	}{
		{"a worker to create the topics of feed " + string(f.Name), func() error {
			return supervisor.Poll(ctx, func() (bool, error) {
				_, err := f.Layout(ctx)
				if errors.Is(err, kerr.UnknownTopicOrPartition) {
					return false, nil
				}
				return true, err
			})
		}},
		{"the workers to read the source topics", drainSources},
		{"the first load or a full re-read to finish", func() error {
			s, err := f.passCoordinator(ctx, catalog)
			// The workers may have come to know topics that this command cannot list.
			if slices.Sort(drained); err != nil || len(without(slices.Collect(maps.Keys(s.Sources)), drained)) == 0 {
				return err
			}
			if err := drainSources(); err != nil {
				return err
			}
			_, err = f.passCoordinator(ctx, catalog)
			return err
		}},
		{"the workers to publish what has changed", func() error { return f.drainGroup(ctx, f.RenderGroup(), f.Name.Marks()) }},
		// A renderer that finds marks missing asks for a sweep before it reports.
		{"a full re-read to finish", func() error {
			ends, err := kafka.Ends(ctx, f.Client, f.Name.Inbox())
			if err == nil {
				_, err = f.awaitSettled(ctx, ends[f.Name.Inbox()][0]-1)
			}
			return err
		}},
		{"the last transactions to show", func() error { return f.awaitStable(ctx, f.Name.Changesets(), f.Name.Rejects()) }},
	}
	for _, step := range steps {
		// A broker that restarts fails some requests, and each step can be taken again.
		err := supervisor.Poll(ctx, func() (bool, error) {
			err := step.wait()
			if err != nil && ctx.Err() == nil && (kafka.MayPass(err) || errors.Is(err, errGoneBack)) {
				return false, nil
			}
			return true, err
		})
		if err != nil {
			return waitingFor(ctx, step.what, err)
		}
	}
	return nil
}

// passCoordinator returns the state in which the coordinator has looked at the catalog and the source topics, and done all that was asked of it before.
func (f *Conn) passCoordinator(ctx context.Context, catalog replica.LSN) (*control.State, error) {
	before, _, err := f.ReadState(ctx)
	if err != nil {
		return nil, err
	}
	for m := (control.Message{}); ; m = control.SweepAfterLoss(f.Name.Inbox() + " has lost its last messages") {
		m.Barrier = max(catalog, 1)
		offset, err := f.post(ctx, m)
		if err != nil {
			return nil, err
		}
		// A new message at an offset that counts as read would count as settled too.
		if offset >= before.Inbox {
			return f.awaitSettled(ctx, offset)
		}
	}
}

// awaitSettled waits until all that the inbox asks for up to an offset is done.
func (f *Conn) awaitSettled(ctx context.Context, offset int64) (last *control.State, err error) {
	blind := func() bool { return last.Inbox > offset && last.Blind != "" }
	err = f.FollowState(ctx, func(s *control.State, _ int64) bool {
		last = s
		return s.Settled <= offset && !blind()
	})
	if err == nil && blind() {
		err = fmt.Errorf("changes are not getting through: the feed is waiting for %s", last.Blind)
	}
	return last, err
}

func (f *Conn) drainGroup(ctx context.Context, group string, topics ...string) error {
	ends, err := kafka.Ends(ctx, f.Client, topics...)
	if err != nil {
		return err
	}
	return f.AwaitGroup(ctx, group, ends)
}

// awaitStable waits until a read_committed reader can see all that is committed now. A commit returns before that.
func (f *Conn) awaitStable(ctx context.Context, topics ...string) error {
	ends, err := kafka.Ends(ctx, f.Client, topics...)
	if err != nil {
		return err
	}
	return supervisor.Poll(ctx, func() (bool, error) {
		stable, err := kafka.StableEnds(ctx, f.Client, topics...)
		return err == nil && stable.Behind(ends) == 0, err
	})
}
