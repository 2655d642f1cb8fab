package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Wait returns once all that was committed on the primary before the call is
// published, with an LSN that is past those commits. If ctx ends first, the
// error says what it was waiting for.
func (f *Feed) Wait(ctx context.Context, primary *replica.DB) (lsn replica.LSN, err error) {
	if lsn, err = primary.EmitMessage(ctx); err != nil {
		return 0, fmt.Errorf("writing a logical message on the primary: %w", err)
	}
	what := f.missingSlot()
	err = poll(ctx, func() (bool, error) {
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
	return lsn, f.drain(ctx, lsn)
}

func waitingFor(ctx context.Context, what string, err error) error {
	if err != nil && ctx.Err() != nil {
		return fmt.Errorf("gave up waiting for %s: %w", what, ctx.Err())
	}
	return err
}

// SlotName makes the name that capture gives its slot and publication by default.
func SlotName(feed kafka.Feed) string {
	name := strings.ToLower(strings.NewReplacer(".", "_", "-", "_").Replace(string(feed)))
	return name[:min(len(name), 63)]
}

// slots returns the slot that --slot names, or else all that could be the feed's.
func (f *Feed) slots(ctx context.Context, primary *replica.DB) ([]replica.Slot, error) {
	slots, err := primary.Slots(ctx)
	wanted := cmp.Or(f.Slot, SlotName(f.Name))
	if i := slices.IndexFunc(slots, func(s replica.Slot) bool { return s.Name == wanted }); i >= 0 {
		return slots[i : i+1], nil
	}
	return slices.DeleteFunc(slots, func(s replica.Slot) bool { return f.Slot != "" || s.Temporary }), err
}

// slot returns the slot that feeds the source topics, or nil if it does not exist yet.
func (f *Feed) slot(ctx context.Context, primary *replica.DB) (*replica.Slot, error) {
	slots, err := f.slots(ctx, primary)
	switch len(slots) {
	case 0:
		return nil, err
	case 1:
		return &slots[0], nil
	}
	return nil, fmt.Errorf("the database has %d slots, such as %s and %s: name the one that feeds %s with --slot", len(slots), slots[0].Name, slots[1].Name, f.Name)
}

func (f *Feed) missingSlot() string {
	return strings.TrimSpace("a replication slot "+f.Slot) + " on the primary: start quadfeed capture or Debezium, or check --slot"
}

// drain follows what is in the source topics now through each stage in turn.
// Each has handed its work on before it reports it done, so nothing slips between them.
func (f *Feed) drain(ctx context.Context, catalog replica.LSN) error {
	steps := []struct {
		what string
		wait func() error
	}{
		{"a worker to create the topics of feed " + string(f.Name), func() error {
			return poll(ctx, func() (bool, error) {
				_, err := f.layout(ctx)
				if errors.Is(err, kerr.UnknownTopicOrPartition) {
					return false, nil
				}
				return true, err
			})
		}},
		{"the workers to read the source topics", func() error {
			events, _, err := f.sourceTopics(ctx)
			if err != nil {
				return err
			}
			return f.drainGroup(ctx, f.resolveGroup(), events...)
		}},
		{"the first load or a sweep to finish", func() error {
			offset, err := f.tell(ctx, message{Barrier: max(catalog, 1)})
			if err != nil {
				return err
			}
			return f.followState(ctx, func(s *state, _ int64) bool { return s.Settled <= offset })
		}},
		{"the workers to render their marks", func() error { return f.drainGroup(ctx, f.renderGroup(), f.Name.Marks()) }},
		{"the last transactions to show", func() error { return f.awaitStable(ctx, f.Name.Changesets(), f.Name.Rejects()) }},
	}
	for _, step := range steps {
		// A broker that restarts fails some requests, and each step can be taken again.
		err := poll(ctx, func() (bool, error) {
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

func (f *Feed) drainGroup(ctx context.Context, group string, topics ...string) error {
	ends, err := kafka.Ends(ctx, f.client, topics...)
	if err != nil {
		return err
	}
	return f.awaitGroup(ctx, group, ends)
}

// awaitStable waits until a read_committed reader can see all that is committed now. A commit returns before that.
func (f *Feed) awaitStable(ctx context.Context, topics ...string) error {
	ends, err := kafka.Ends(ctx, f.client, topics...)
	if err != nil {
		return err
	}
	return poll(ctx, func() (bool, error) {
		stable, err := kafka.StableEnds(ctx, f.client, topics...)
		return err == nil && stable.Behind(ends) == 0, err
	})
}
