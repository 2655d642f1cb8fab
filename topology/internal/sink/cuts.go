package sink

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/store"
)

// errOtherMode ends a membership once the feed's cuts have been turned on or off.
var errOtherMode = errors.New("the feed's cuts were turned on or off")

// takesTurns reports whether one applier at a time must write all partitions, as cuts and the bookmark need.
func (a *applier) takesTurns(ctx context.Context) (bool, error) {
	if a.Adopt || a.Store.Query != "" {
		return true, nil
	}
	return a.hasCuts(ctx)
}

func (a *applier) hasCuts(ctx context.Context) (bool, error) {
	if time.Since(a.askedCuts) >= time.Second {
		on, err := a.cuts.On(ctx)
		if err != nil {
			return false, err
		}
		a.cutsOn, a.askedCuts = on, time.Now()
	}
	return a.cutsOn, nil
}

// byTurns has a name of its own, so that Kafka never has appliers that take turns in one group with some that share.
type byTurns struct{ kgo.GroupBalancer }

func (byTurns) ProtocolName() string { return "quadfeed-turns" }

// A turn lasts while an applier has partition 0 in one generation of the group.
type turn struct {
	client     *kgo.Client
	member     string
	generation int32
	ctx        context.Context
	end        context.CancelFunc
	// left is closed once the applier writes no more. The group's next generation waits for that.
	left chan struct{}
}

// takeTurns is one membership of a group whose appliers take turns.
func (a *applier) takeTurns(ctx context.Context) error {
	ctx, cancel := context.WithCancelCause(ctx)
	turns := make(chan *turn)
	var current atomic.Pointer[turn]
	giveUp := func(context.Context, *kgo.Client, map[string][]int32) {
		if t := current.Swap(nil); t != nil {
			t.end()
			<-t.left
		}
	}
	client, err := a.Topic.NewClient(append(a.membership(), kgo.Balancers(byTurns{kgo.RoundRobinBalancer()}),
		kgo.OnPartitionsRevoked(giveUp), kgo.OnPartitionsLost(giveUp), kgo.WithHooks(groupErrors(cancel)),
		kgo.OnPartitionsAssigned(func(_ context.Context, client *kgo.Client, assigned map[string][]int32) {
			client.PauseFetchTopics(a.Topic.Name) // the turn reads all partitions by itself
			if !slices.Contains(assigned[a.Topic.Name], 0) {
				a.Log.Info("another applier has the turn")
				return
			}
			t := &turn{client: client, left: make(chan struct{})}
			t.member, t.generation = client.GroupMetadata()
			t.ctx, t.end = context.WithCancel(ctx)
			select {
			case turns <- t:
				current.Store(t)
			case <-ctx.Done():
			}
		}))...)
	if err != nil {
		cancel(nil)
		return err
	}
	defer client.Close()
	defer cancel(nil)
	for {
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case t := <-turns:
			if done, err := a.useTurn(ctx, t); done || err != nil {
				return err
			}
		case <-time.After(time.Second):
			if done, err := a.reachedEnd(ctx); done && !a.adopting || err != nil {
				return err
			}
		}
		if turns, err := a.takesTurns(ctx); err != nil || !turns {
			return cmp.Or(context.Cause(ctx), err, errOtherMode)
		}
	}
}

// groupErrors ends a membership that has failed, since nothing polls its client.
type groupErrors context.CancelCauseFunc

func (cancel groupErrors) OnGroupManageError(err error) { cancel(err) }

// useTurn writes to the store until the turn ends, and reports whether UntilEnd is met.
func (a *applier) useTurn(ctx context.Context, t *turn) (done bool, err error) {
	leave := sync.OnceFunc(func() { t.end(); close(t.left) })
	defer leave()
	stream, err := a.Topic.NewStream(a.Log)
	if err != nil {
		return false, err
	}
	defer stream.Close()
	a.Log.Info("this applier has the turn")
	log := &groupLog{applier: a, turn: t, stream: stream}
	err = store.Follow(t.ctx, log, store.FollowOptions{
		Settings: a.Store, Feed: a.Feed, Log: a.Log, Adopt: a.adopting, Load: a.Bootstrap && a.Store.Query != "", Loaded: a.loaded,
		OnSending:  func(changes []store.Change) { log.unconfirmed = changes },
		OnAccepted: func(cut.Point) { a.adopting, a.loaded, a.restart = false, false, store.Backoff{} },
		Until: func(accepted cut.Point) bool {
			done = a.UntilEnd && accepted.Reaches(cut.Point{Offsets: a.end})
			if !accepted.Partial {
				return done
			}
			on, err := a.hasCuts(t.ctx)
			done = done && err == nil && !on // it ends on a cut, if there are any
			return done || err == nil && !on && !a.Adopt && a.Store.Query == ""
		},
	})
	ended := t.ctx.Err() != nil && errors.Is(err, context.Canceled)
	// With a bookmark, whoever has the turn finds a request that came out of turn. Without one, only its sender can.
	if sent := log.unconfirmed; len(sent) > 0 && a.Store.Query == "" {
		finish, cancel := withGrace(ctx)
		defer cancel()
		if lost := log.Record(finish, log.recorded); lost != nil {
			leave()
			b, from := &store.Batch{}, follow.Offsets{}
			for _, c := range sent {
				b.Add(c)
			}
			for partition := range a.end {
				from[partition] = cmp.Or(log.recorded.Accepted, &cut.Point{}).Offsets[partition]
			}
			if err := a.amendPatiently(finish, b, from, lost); err != nil {
				return false, err
			}
		}
	}
	if ended {
		return false, nil
	}
	return done && err == nil, err
}
