package sink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/store"
)

// writeInTurn writes a batch, which is right as of the offsets next, while no
// other applier writes newer changes to its quads. check, ahead of each request,
// and confirm, after the last, fail if that is no longer certain.
//
// A store knows nothing of turns. An applier that stalls after a check may send
// its request when another has long moved on, and so undo newer changes. It
// then learns of that from the next check or from confirm, and amends.
func (a *applier) writeInTurn(ctx context.Context, b *store.Batch, next follow.Offsets, check, confirm func(context.Context) error) error {
	finish, cancel := withGrace(ctx)
	defer cancel()
	var lostTurn error
	var sent bool
	err := a.writer.Write(ctx, b.Ordered(), func() error {
		lostTurn = check(finish)
		sent = sent || lostTurn == nil
		return lostTurn
	})
	if err == nil {
		lostTurn = confirm(finish)
		err = lostTurn
	} else if lostTurn == nil {
		lostTurn = check(finish)
	}
	if lostTurn == nil || !sent {
		return err
	}
	return cmp.Or(a.amendPatiently(finish, b, next, lostTurn), err)
}

// amendPatiently is amend, and waits for Kafka.
func (a *applier) amendPatiently(ctx context.Context, b *store.Batch, from follow.Offsets, lostTurn error) error {
	a.Log.Warn("another applier may have taken over; checking for changes that ours undid", "error", lostTurn)
	for retry := (store.Backoff{}); ; {
		amendErr := a.amend(ctx, b, from)
		if amendErr == nil {
			return nil
		}
		if isFinal(amendErr) || errors.Is(amendErr, follow.ErrExpired) || retry.Wait(ctx, a.Log, "waiting for Kafka", amendErr) != nil {
			a.Log.Error("could not check; if the store has other appliers, run verify --sparql", "error", amendErr)
			return fmt.Errorf("amending a late batch: %w", amendErr)
		}
	}
}

// amend brings the quads of a batch that was written out of turn up to the end
// of the topic. It keeps b and from in step, so that it can be called again.
//
// It returns when, after its last write, the topic's last word on each
// quad is what it wrote. From there the applier in turn, which reaches
// every change in order, keeps them right.
func (a *applier) amend(ctx context.Context, b *store.Batch, from follow.Offsets) error {
	for {
		bounds, err := a.Topic.Bounds(ctx)
		if err != nil {
			return err
		}
		later := &store.Batch{}
		err = a.Topic.Read(ctx, from, bounds.End, func(r follow.Record) error {
			return a.eachChange(r, func(c store.Change) {
				if _, ours := b.Last(c.Quad); ours {
					later.Add(c)
				}
			})
		})
		if err != nil {
			return err
		}
		// A quad that was changed and changed back stands as we wrote it. Leaving
		// it out lets the loop end while a busy quad goes on changing.
		stale := slices.DeleteFunc(later.Ordered(), func(c store.Change) bool {
			written, _ := b.Last(c.Quad)
			return c == written
		})
		if len(stale) == 0 {
			return nil
		}
		if err := a.writer.Write(ctx, stale, ctx.Err); err != nil {
			return err
		}
		for _, c := range stale {
			b.Add(c)
		}
		for partition := range from {
			from[partition] = bounds.End[partition]
		}
	}
}

// withGrace returns a context that ends gracePeriod after ctx.
func withGrace(ctx context.Context) (context.Context, context.CancelFunc) {
	graced, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() { time.AfterFunc(gracePeriod, cancel) })
	return graced, func() { stop(); cancel() }
}
