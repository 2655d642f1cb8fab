package sink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/store"
)

// Snapshot passes the published state to each, and returns the offsets of the
// changesets topic from which to go on. A subject may come in several calls, one
// after the other. The state is no older than the start of the call.
type Snapshot func(ctx context.Context, each func(subject string, nquads []byte) error) (offsets map[int32]int64, err error)

// loadingNote is the metadata of the group's offsets while a load is unfinished.
const loadingNote = "quadfeed: loading"

var (
	errUnfinishedLoad = errors.New("the store's first load is unfinished: run apply with --bootstrap")
	errLoadedByOther  = errors.New("another applier has finished the load")
)

// position is where the group stands. It has no offsets before its first commit.
type position struct {
	offsets follow.Offsets
	loading bool
}

func (a *applier) position(ctx context.Context) (position, error) {
	fetched, err := a.admin.FetchOffsets(ctx, a.Group)
	if err = cmp.Or(err, fetched.Error()); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return position{}, fmt.Errorf("group %s: %w", a.Group, err)
	}
	at := position{offsets: follow.Offsets{}}
	for partition, o := range fetched[a.Topic.Name] {
		if o.At >= 0 {
			at.offsets[partition] = o.At
			at.loading = at.loading || o.Metadata == loadingNote
		}
	}
	return at, nil
}

// moveTo sets the group's offsets, which Kafka allows only while it has no member.
func (a *applier) moveTo(ctx context.Context, offsets follow.Offsets, note string) error {
	var commit kadm.Offsets
	for partition, offset := range offsets {
		commit.Add(kadm.Offset{Topic: a.Topic.Name, Partition: partition, At: offset, LeaderEpoch: -1, Metadata: note})
	}
	return a.whileEmpty(a.admin.CommitAllOffsets(ctx, a.Group, commit))
}

func (a *applier) whileEmpty(err error) error {
	if errors.Is(err, kerr.UnknownMemberID) || errors.Is(err, kerr.NonEmptyGroup) {
		return fmt.Errorf("the offsets of group %s cannot be set until its other appliers have stopped", a.Group)
	}
	return err
}

// prepare leaves the group with offsets from which the topic can be applied.
// It may be repeated after an error: each step that is done stays done.
func (a *applier) prepare(ctx context.Context) error {
	// The bounds come before the position. See load.
	bounds, err := a.Topic.Bounds(ctx)
	if err != nil {
		return err
	}
	if a.Reset {
		deleted, err := a.admin.DeleteGroup(ctx, a.Group)
		if err = cmp.Or(err, deleted.Err); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
			return a.whileEmpty(err)
		}
		a.Reset = false
	}
	if a.From != nil {
		from := bounds.Complete(a.From)
		if err := bounds.Check(from); err != nil {
			return err
		}
		if err := a.moveTo(ctx, from, ""); err != nil {
			return err
		}
		a.From = nil
	}
	at, err := a.position(ctx)
	switch {
	case err != nil:
		return err
	case a.Bootstrap != nil && len(at.offsets) == 0:
		at = position{bounds.Stable, true}
		if err := a.moveTo(ctx, at.offsets, loadingNote); err != nil {
			return err
		}
	case a.Bootstrap != nil && !at.loading:
		a.Log.Info("not loading the store again: its group has offsets, which --reset would forget")
		a.Bootstrap = nil
	case a.Bootstrap == nil && at.loading:
		return errUnfinishedLoad
	}
	if err := bounds.Check(bounds.Complete(at.offsets)); err != nil {
		return err
	}
	if at.loading {
		if err := a.load(ctx, at.offsets); err != nil && !errors.Is(err, errLoadedByOther) {
			return err
		}
		a.Bootstrap = nil
		return a.prepare(ctx) // the load may have outlasted the topic's retention
	}
	if a.end == nil {
		a.end = bounds.End
	}
	return nil
}

// load writes the published state to the store, and then clears the loading note.
//
// Invariant: the noted offsets are no later than any state that was loaded, since
// they were read before their writer found the group without offsets. Replaying
// from them sets right whatever changed since. So a load may be cut short and
// begun again, and several may run at once.
func (a *applier) load(ctx context.Context, noted follow.Offsets) error {
	a.Log.Info("loading the store from the ledger")
	stillLoading := func(ctx context.Context) error {
		at, err := a.position(ctx)
		if err == nil && !at.loading {
			return errLoadedByOther
		}
		return err
	}
	b, loaded := &store.Batch{}, 0
	flush := func() error {
		err := a.writeInTurn(ctx, b, maps.Clone(noted), stillLoading, stillLoading)
		b, loaded = &store.Batch{}, loaded+b.Len()
		return cmp.Or(err, ctx.Err())
	}
	offsets, err := a.Bootstrap(ctx, func(subject string, nquads []byte) error {
		quads, err := changeset.ParseQuads(string(nquads))
		if err != nil {
			return fmt.Errorf("%w in the ledger for %s: %w", follow.ErrUnreadable, subject, err)
		}
		for _, q := range quads {
			b.Add(store.Change{Quad: a.writer.Terms().Rewrite(q), Present: true})
			if a.writer.Full(b) {
				if err := flush(); err != nil {
					return err
				}
			}
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("loading the store: %w", err)
	}
	if err := flush(); err != nil {
		return err
	}
	for partition, offset := range offsets {
		noted[partition] = min(noted[partition], offset)
	}
	a.Log.Info("loaded the store", "quads", loaded)
	return a.moveTo(ctx, noted, "")
}
