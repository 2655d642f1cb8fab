// Package sink applies the changesets topic to a graph store.
package sink

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/store"
)

const defaultSessionTimeout = 20 * time.Second

// gracePeriod is how long the batch in hand may still take once told to stop.
const gracePeriod = 30 * time.Second

// Options describe an applier.
type Options struct {
	Topic follow.Topic
	Store store.Settings
	// Feed is the name in the bookmark.
	Feed string
	// Published is needed by Bootstrap, Adopt and the bookmark.
	Published Snapshot
	// Group holds the store's offsets. Appliers with the same one share the partitions, or
	// take turns. By default it is named after the topic, the URL and the graph.
	Group string

	// Bootstrap loads the store when the group has no offsets yet.
	Bootstrap bool
	// Adopt first makes the view's graphs in the store equal to the published graph, whatever the group's offsets.
	Adopt bool
	// From, if set, moves the group to the offsets that came with a dump.
	From follow.Offsets
	// Reset forgets the group's offsets first, for a store that has been emptied.
	Reset bool
	// UntilEnd returns once the group has applied what the topic held at the start.
	UntilEnd bool

	SessionTimeout time.Duration // after which a silent applier's partitions move
	Log            *slog.Logger
}

type applier struct {
	Options
	writer *store.Writer
	admin  *kadm.Client
	end    follow.Offsets // of every partition, at the start

	cuts      *follow.Cuts
	cutsOn    bool
	askedCuts time.Time

	// adopting, emptied and loaded hold from Adopt, Reset and From until the store has been written to.
	adopting, emptied, loaded bool
	restart                   store.Backoff
}

// Apply keeps the store current until ctx is done, and then returns nil.
// It outlasts outages of the store and of Kafka, and stops at a refusal.
func Apply(ctx context.Context, options Options) error {
	a, err := newApplier(options)
	if err != nil {
		return err
	}
	client, err := kgo.NewClient(a.Topic.Kafka...)
	if err != nil {
		return err
	}
	defer client.Close()
	a.admin = kadm.NewClient(client)
	if a.cuts, err = a.Topic.Cuts(a.Log); err != nil {
		return err
	}
	defer a.cuts.Close()
	a.Log.Info("applying changesets", "topic", a.Topic.Name, "store", a.writer.Name(), "group", a.Group)
	for {
		err := a.prepare(ctx)
		if err == nil {
			err = a.join(ctx)
		}
		if errors.Is(err, kerr.InconsistentGroupProtocol) {
			err = fmt.Errorf("the appliers of group %s must all take turns, as cuts, --sparql-query and --adopt need, or all share: %w", a.Group, err)
		}
		switch {
		case errors.Is(err, errOtherMode):
			a.Log.Info(err.Error(), "on", a.cutsOn)
		case errors.Is(err, follow.ErrExpired):
			return fmt.Errorf("%w. The store would miss changes for good: run apply once with --adopt. Or empty the store, then run apply once with --reset --bootstrap", err)
		case err == nil || isFinal(err):
			return err
		case a.restart.Wait(ctx, a.Log, "waiting for Kafka", err) == nil:
		case a.UntilEnd:
			return ctx.Err()
		default:
			return nil
		}
	}
}

func newApplier(o Options) (*applier, error) {
	writer, err := store.NewWriter(o.Store, o.Log)
	if err != nil {
		return nil, err
	}
	target := sha256.Sum256([]byte(writer.Target()))
	o.Group = cmp.Or(o.Group, fmt.Sprintf("%s.apply.%x", o.Topic.Name, target[:6]))
	o.Store.BatchQuads = cmp.Or(o.Store.BatchQuads, store.DefaultBatchQuads)
	o.SessionTimeout = cmp.Or(o.SessionTimeout, defaultSessionTimeout)
	o.Log = cmp.Or(o.Log, slog.Default())
	return &applier{Options: o, writer: writer, adopting: o.Adopt, emptied: o.Reset, loaded: o.From != nil}, nil
}

// isFinal reports whether an error will stay until someone acts.
func isFinal(err error) bool {
	for _, final := range []error{
		store.ErrRefused, store.ErrNotEmpty, store.ErrUnreadable, errUnfinishedLoad, follow.ErrUnreadable,
		kerr.TopicAuthorizationFailed, kerr.GroupAuthorizationFailed, kerr.SaslAuthenticationFailed,
		kerr.InvalidSessionTimeout, kerr.InvalidTopicException,
	} {
		if errors.Is(err, final) {
			return true
		}
	}
	return false
}

// join is one membership of the group. After any error the next one begins afresh, from the committed offsets.
func (a *applier) join(ctx context.Context) error {
	if turns, err := a.takesTurns(ctx); err != nil {
		return err
	} else if turns {
		return a.takeTurns(ctx)
	}
	return a.share(ctx)
}

func (a *applier) membership() []kgo.Opt {
	return []kgo.Opt{kgo.ConsumerGroup(a.Group), kgo.ConsumeTopics(a.Topic.Name), kgo.DisableAutoCommit(),
		kgo.SessionTimeout(a.SessionTimeout), kgo.HeartbeatInterval(min(a.SessionTimeout/4, time.Second))}
}

// share applies the partitions that the group gives this applier.
func (a *applier) share(ctx context.Context) error {
	client, err := a.Topic.NewClient(append(a.membership(),
		// With these two, the client does not rejoin during a batch. So a commit
		// succeeds only if the batch's partitions have been ours all along.
		kgo.Balancers(kgo.RoundRobinBalancer()), kgo.BlockRebalanceOnPoll())...)
	if err != nil {
		return err
	}
	defer client.CloseAllowingRebalance()
	for ctx.Err() == nil {
		if done, err := a.reachedEnd(ctx); done || err != nil {
			return err
		}
		if turns, err := a.takesTurns(ctx); turns || err != nil {
			return cmp.Or(err, errOtherMode)
		}
		poll, cancel := context.WithTimeout(ctx, time.Second)
		records, err := follow.Poll(poll, client, a.Store.BatchQuads)
		cancel()
		if err != nil && !errors.Is(err, context.DeadlineExceeded) {
			return err
		}
		for len(records) > 0 && ctx.Err() == nil {
			if records, err = a.applyRecords(ctx, client, records); err != nil {
				return err
			}
			a.restart = store.Backoff{}
		}
		client.AllowRebalance()
	}
	return ctx.Err()
}

func (a *applier) reachedEnd(ctx context.Context) (bool, error) {
	if !a.UntilEnd {
		return false, nil
	}
	at, err := a.position(ctx)
	for partition, end := range a.end {
		if at.offsets[partition] < end {
			return false, err
		}
	}
	return err == nil, err
}

// applyRecords applies as many records as make a batch, and returns the rest.
func (a *applier) applyRecords(ctx context.Context, client *kgo.Client, records []*kgo.Record) ([]*kgo.Record, error) {
	b, from, next := &store.Batch{}, follow.Offsets{}, follow.Offsets{}
	for ; len(records) > 0 && !a.writer.Full(b); records = records[1:] {
		r := records[0]
		if _, ok := from[r.Partition]; !ok {
			from[r.Partition] = r.Offset
		}
		next[r.Partition] = r.Offset + 1
		if r.Attrs.IsControl() {
			continue
		}
		record, err := follow.Decode(r)
		if err != nil {
			return nil, err
		}
		if err := a.eachChange(record, b.Add); err != nil {
			return nil, err
		}
	}
	commit := func(offsets follow.Offsets) func(context.Context) error {
		return func(ctx context.Context) error {
			var last []*kgo.Record
			for partition, offset := range offsets {
				last = append(last, &kgo.Record{Topic: a.Topic.Name, Partition: partition, Offset: offset - 1, LeaderEpoch: -1})
			}
			return client.CommitRecords(ctx, last...)
		}
	}
	// Committing what is committed already asks the broker if we are still a member.
	return records, a.writeInTurn(ctx, b, next, commit(from), commit(next))
}

func (a *applier) eachChange(r follow.Record, f func(store.Change)) error {
	if err := a.writer.Terms().EachChange(r.Changeset, f); err != nil {
		return follow.Unreadable(r.Partition, r.Offset, err)
	}
	return nil
}
