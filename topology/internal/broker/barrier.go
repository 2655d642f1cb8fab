package broker

import (
	"context"
	"errors"
	"fmt"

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
		slot, err := f.slot(ctx, primary)
		if slot == nil {
			return false, err
		}
		what = fmt.Sprintf("slot %s to confirm %s (it is at %s): capture must be running, and Debezium needs heartbeats", slot.Name, lsn, slot.Confirmed)
		return slot.Confirmed >= lsn, nil
	})
	if err != nil {
		return 0, waitingFor(ctx, what, err)
	}
	return lsn, f.Drain(ctx, lsn)
}

func waitingFor(ctx context.Context, what string, err error) error {
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("gave up waiting for %s: %w", what, ctx.Err())
	}
	return err
}

// Drain follows what is in the source topics now through each stage in turn.
// Each has handed its work on before it reports it done, so nothing slips between them.
func (f *Conn) Drain(ctx context.Context, catalog replica.LSN) error {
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
		{"the workers to read the source topics", func() error {
			events, _, err := f.ListSources(ctx)
			if err != nil {
				return err
			}
			return f.drainGroup(ctx, f.ResolveGroup(), events...)
		}},
		{"the first load or a full re-read to finish", func() error {
			offset, err := f.post(ctx, control.Message{Barrier: max(catalog, 1)})
			if err != nil {
				return err
			}
			return f.FollowState(ctx, func(s *control.State, _ int64) bool { return s.Settled <= offset })
		}},
		{"the workers to publish what has changed", func() error { return f.drainGroup(ctx, f.RenderGroup(), f.Name.Marks()) }},
		{"the last transactions to show", func() error { return f.awaitStable(ctx, f.Name.Changesets(), f.Name.Rejects()) }},
	}
	for _, step := range steps {
		// A broker that restarts fails some requests, and each step can be taken again.
		err := supervisor.Poll(ctx, func() (bool, error) {
			err := step.wait()
			if err != nil && ctx.Err() == nil && kafka.MayPass(err) {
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
