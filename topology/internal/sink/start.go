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
	"github.com/quadfeed/quadfeed/internal/cut"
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
	offsets  follow.Offsets
	loading  bool
	progress cut.Progress
}

func (a *applier) position(ctx context.Context) (position, error) {
	fetched, err := a.admin.FetchOffsets(ctx, a.Group)
	if err = cmp.Or(err, fetched.Error()); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return position{}, fmt.Errorf("group %s: %w", a.Group, err)
	}
	at := position{offsets: follow.Offsets{}, progress: progressIn(fetched[a.Topic.Name])}
	for partition, o := range fetched[a.Topic.Name] {
		if o.At >= 0 && at.progress != (cut.Progress{}) {
			at.offsets[partition] = o.At
			at.loading = at.loading || o.Metadata == loadingNote
		}
	}
	return at, nil
}

// moveTo sets the group's offsets, which Kafka allows only while it has no member.
func (a *applier) moveTo(ctx context.Context, offsets follow.Offsets, note func(partition int32) string) error {
	var commit kadm.Offsets
	for partition, offset := range offsets {
		commit.Add(kadm.Offset{Topic: a.Topic.Name, Partition: partition, At: offset, LeaderEpoch: -1, Metadata: note(partition)})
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
		if err := a.moveTo(ctx, from, func(int32) string { return "" }); err != nil {
			return err
		}
		a.From = nil
	}
	at, err := a.position(ctx)
	switch {
	case err != nil:
		return err
	case a.adopting, a.Bootstrap && len(at.offsets) == 0 && a.Store.Query != "":
		a.keepEnd(bounds) // the applier in turn starts from the published graph
		return nil
	case a.Bootstrap && len(at.offsets) == 0:
		if err := a.checkEmpty(ctx); errors.Is(err, errLoadedByOther) {
			return a.prepare(ctx)
		} else if err != nil {
			return err
		}
		at = position{offsets: bounds.Stable, loading: true}
		if err := a.moveTo(ctx, at.offsets, func(int32) string { return loadingNote }); err != nil {
			return err
		}
	case a.Bootstrap && !at.loading:
		a.Log.Info("not loading the store again: its group has offsets, which --reset would forget")
		a.Bootstrap = false
	case !a.Bootstrap && at.loading:
		return errUnfinishedLoad
	}
	if err := bounds.Check(bounds.Complete(at.offsets)); err != nil {
		return err
	}
	if at.loading {
		if err := a.load(ctx, at.offsets); err != nil && !errors.Is(err, errLoadedByOther) {
			return err
		}
		a.Bootstrap = false
		return a.prepare(ctx) // the load may have outlasted the topic's retention
	}
	a.keepEnd(bounds)
	return nil
}

func (a *applier) keepEnd(bounds follow.Bounds) {
	if a.end == nil {
		a.end = bounds.End
	}
}

// checkEmpty refuses a first load into a store that seems to hold one. Kafka forgets a group that has been idle for
// long, and a load would leave the quads that have left the view since.
func (a *applier) checkEmpty(ctx context.Context) error {
	if a.emptied {
		return nil
	}
	leftover, err := a.writer.Leftover(ctx, func(yield func(string, []byte) error) error {
		_, err := a.Published(ctx, yield)
		return err
	})
	if err != nil {
		return err
	}
	if at, err := a.position(ctx); err != nil || len(at.offsets) > 0 {
		return cmp.Or(err, errLoadedByOther)
	}
	if leftover == nil {
		return nil
	}
	return fmt.Errorf("%w: it has quads like the view's, on %s for one, but group %s has no offsets, as when Kafka has forgotten it. "+
		"Run once with --adopt, which removes what the view lacks. If those quads are not the view's, run once with --reset --bootstrap",
		store.ErrNotEmpty, changeset.Harmless(fmt.Sprintf("%.300s", leftover.Subject)), a.Group)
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
	offsets, err := a.Published(ctx, func(subject string, nquads []byte) error {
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
	// The store holds parts of any state up to now, so it equals no earlier cut.
	bounds, err := a.Topic.Bounds(ctx)
	if err != nil {
		return err
	}
	progress := cut.Progress{Accepted: &cut.Point{Offsets: noted, Partial: true}, Sending: &cut.Point{Offsets: bounds.End, Partial: true}}
	a.loaded = true
	return a.moveTo(ctx, noted, func(partition int32) string { return noteFor(progress, partition) })
}
