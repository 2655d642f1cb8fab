// Package resolver turns the source topics' events into marks. It reads events at least once:
// their offsets are committed only after their marks are in Kafka.
package resolver

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
	"github.com/quadfeed/quadfeed/topology/internal/pinned"
)

// Stage is a worker's resolve stage.
type Stage struct {
	Conn       *broker.Conn
	Partitions int32
	Board      *board.Board
	Supervisor *supervisor.Supervisor
	Decoder    *debezium.Decoder
	Reader     *pinned.Reader
	// SessionTimeout is the group's.
	SessionTimeout time.Duration
	// Joined is kept set while the stage is in its group, and Behind while it has a backlog.
	Joined, Behind *atomic.Bool
	// Resolved counts a batch's events, and the marks and rejects made of them.
	Resolved func(events, marks, rejects int)
	Log      *slog.Logger
}

// member is one membership of the consumer group.
type member struct {
	Stage
	client  *kgo.Client
	session *board.Session
	// resolver is for events that reads wait for, and unsure for those that the pin may not show.
	resolver, unsure *resolve.Resolver

	mu sync.Mutex
	// next has the place to commit for each partition that is assigned. dirty says that some are not committed.
	next  kafka.Places
	dirty bool
	// deferred and acked are used only while cuts are on. acked is the last pin that was reported.
	deferred deferred
	acked    int64
}

// Run resolves until ctx ends or the group fails.
func (s Stage) Run(ctx context.Context) error {
	if _, err := s.Board.Session(ctx); err != nil {
		return err
	}
	r := &member{Stage: s, next: kafka.Places{}}
	client, leave, err := s.Conn.JoinGroup(s.Conn.ResolveGroup(), s.SessionTimeout,
		kgo.ConsumeRegex(), kgo.ConsumeTopics(s.Conn.SourceTopics.String()), kgo.ConsumeExcludeTopics(s.Conn.OwnTopics()),
		kgo.MetadataMaxAge(time.Second), kgo.BlockRebalanceOnPoll(), kgo.FetchMaxPartitionBytes(2<<20),
		kgo.AdjustFetchOffsetsFn(r.assigned), kgo.OnPartitionsRevoked(r.revoked), kgo.OnPartitionsLost(r.revoked))
	if err != nil {
		return err
	}
	r.client = client
	defer leave()
	s.Joined.Store(true)
	defer s.Joined.Store(false)
	defer s.Behind.Store(false)
	for ctx.Err() == nil {
		if err := r.round(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (r *member) round(ctx context.Context) error {
	facts, err := r.Board.Await(ctx, func(f board.Facts) bool { return f.Session != nil })
	if err != nil {
		return err
	}
	defer r.client.AllowRebalance()
	records, err := r.poll(ctx, facts)
	if err != nil {
		return err
	}
	if int64(len(records))+r.client.BufferedFetchRecords() >= backlogEvents {
		r.Behind.Store(true)
	}
	messages, gap := r.messages(records)
	work, pin, err := r.sortOut(ctx, messages)
	if err != nil {
		return err
	}
	if len(work.shown)+len(work.unsure) > 0 || gap != "" {
		var pause supervisor.Backoff
		for {
			err := r.resolveBatch(ctx, work, gap)
			if err == nil {
				break
			} else if ctx.Err() != nil {
				return err
			}
			r.Supervisor.Recover(ctx, "resolve", err, &pause)
		}
	}
	if r.client.BufferedFetchRecords() < backlogEvents/10 {
		r.Behind.Store(false)
	}
	return r.commit(records, pin, len(work.shown) > 0)
}

// poll returns the next events. With cuts on it also returns, perhaps with none, once there may be a new pin.
func (r *member) poll(ctx context.Context, facts board.Facts) ([]*kgo.Record, error) {
	r.mu.Lock()
	seen := r.deferred.pin
	r.mu.Unlock()
	if number := facts.State.PinNumber(); number != 0 {
		var stop context.CancelFunc
		ctx, stop = facts.UntilChanged(ctx)
		defer stop()
		if number != seen {
			stop()
		}
	}
	return gatherBatch(func(wait time.Duration, limit int) ([]*kgo.Record, error) {
		wake, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		fetches := r.client.PollRecords(wake, limit)
		return fetches.Records(), kafka.FetchError(fetches)
	})
}

// sortOut returns the events to resolve now, and the pin to ack after that, or 0.
func (r *member) sortOut(ctx context.Context, messages []resolve.Message) (work sorted, pin int64, err error) {
	state := r.Board.Get().State
	pin = state.PinNumber()
	held, free := r.Reader.Usable(state)
	r.mu.Lock()
	defer r.mu.Unlock()
	if !free && r.deferred.pin == pin && r.deferred.stuck(render.BudgetOf(ctx)) {
		if free, err = true, r.Reader.Leave(ctx, pin); err != nil {
			return work, 0, err
		}
	}
	if free {
		if earlier := r.deferred.takeAll(pin); len(earlier) > 0 {
			messages = append(earlier, messages...)
		}
		return sorted{shown: messages}, pin, nil
	}
	fresh, now := make([]deferredEvent, len(messages)), time.Now()
	for i, m := range messages {
		// Resolve deals with an event that cannot be read, and waits for its transaction itself if it has one.
		event, err := r.Decoder.Decode(ctx, m.Message)
		if err == nil {
			m.Decoded = &event
		}
		fresh[i] = deferredEvent{Message: m, txID: event.TxID, since: now}
	}
	if work = r.deferred.sortOut(fresh, pin, held); held == nil {
		return work, 0, nil
	}
	work.pinned = true
	return work, pin, nil
}

// messages converts records, and names a partition that has skipped offsets, as compaction makes it do.
func (r *member) messages(records []*kgo.Record) (messages []resolve.Message, gap string) {
	messages = make([]resolve.Message, 0, len(records))
	r.mu.Lock()
	next := r.next.Offsets()
	r.mu.Unlock()
	for _, record := range records {
		expected, known := next[record.Topic][record.Partition]
		next.Set(record.Topic, record.Partition, record.Offset+1)
		if record.Attrs.IsControl() {
			continue // An aborted transaction leaves a gap before its marker.
		}
		if known && record.Offset > expected {
			gap = fmt.Sprintf("%s[%d] lacks offsets %d to %d", record.Topic, record.Partition, expected, record.Offset-1)
		}
		m := resolve.Message{Message: debezium.Message{Topic: record.Topic, Value: record.Value}, Partition: record.Partition, Offset: record.Offset}
		for _, header := range record.Headers {
			m.Headers = append(m.Headers, debezium.Header(header))
		}
		messages = append(messages, m)
	}
	return messages, gap
}

func (r *member) resolveBatch(ctx context.Context, work sorted, gap string) error {
	s, err := r.Board.Session(ctx)
	if err != nil {
		return err
	}
	if s != r.session {
		r.session, r.resolver, r.unsure = s, resolve.NewResolver(s.Setup, r.Decoder), nil
	}
	if len(work.unsure) > 0 && r.unsure == nil {
		setup := s.Setup
		setup.DB = unsureReader{setup.DB}
		r.unsure = resolve.NewResolver(setup, r.Decoder)
	}
	return s.Within(r.Supervisor.Grace, func(ctx context.Context) error {
		marks := r.Conn.NewMarkWriter(ctx, s.Number, r.Partitions)
		batches := make([]control.Batch, 2)
		if batches[0], err = r.resolver.Resolve(ctx, work.shown, s.Floor, marks); err == nil && len(work.unsure) > 0 {
			batches[1], err = r.unsure.Resolve(ctx, work.unsure, s.Floor, marks)
		}
		if err != nil {
			return err
		}
		if _, err := marks.Flush(); err != nil {
			return err
		}
		batches[0].Gap = gap
		for _, batch := range batches {
			batch.Pinned = work.pinned && marks.Rejects == 0
			for _, request := range r.Board.Get().State.Requests(batch) {
				if err := r.Conn.Tell(ctx, request); err != nil {
					return err
				}
			}
		}
		// These events are in the past now. If no newer generation has begun yet, its floor will be past them.
		if err := r.Conn.StillCurrent(ctx, r.Board, s); err != nil {
			return err
		}
		r.Resolved(len(work.shown), marks.Marks, marks.Rejects)
		if marks.Rejects > 0 {
			r.Log.Warn("events were rejected", "count", marks.Rejects, "topic", r.Conn.Name.Rejects(), "cause", marks.FirstCause)
		}
		return nil
	})
}

func (r *member) commit(records []*kgo.Record, pin int64, resolved bool) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, record := range records {
		r.next[kafka.Partition{Topic: record.Topic, Number: record.Partition}] = kafka.After(record)
		r.dirty = true
	}
	if r.dirty, r.acked = r.dirty || pin != r.acked || resolved, pin; !r.dirty || len(r.next) == 0 {
		return nil
	}
	acks := map[kafka.Partition]pinned.Ack{}
	for p, place := range r.next {
		acks[p] = pinned.Ack{Pin: pin, Through: place.Offset}
	}
	err := kafka.CommitPlaces(pinned.WithAcks(r.Supervisor.Grace, acks), r.client, r.deferred.holdBack(r.next))
	if errors.Is(err, kerr.RebalanceInProgress) || errors.Is(err, kerr.IllegalGeneration) {
		return nil // The next round tries again, or the next owner repeats the batch.
	}
	r.dirty = err != nil
	return err
}

// assigned checks that each new partition still holds the events that follow its committed offset.
func (r *member) assigned(ctx context.Context, offsets map[string]map[int32]kgo.Offset) (map[string]map[int32]kgo.Offset, error) {
	// The last owner may have known of a later pin, or that cuts are on.
	if _, err := r.Conn.LatestFacts(ctx, r.Board); err != nil {
		return nil, err
	}
	topics := slices.Collect(maps.Keys(offsets))
	starts, err := kafka.Starts(ctx, r.Conn.Client, topics...)
	if err != nil {
		return nil, err
	}
	next := kafka.Places{}
	for topic, partitions := range offsets {
		for number, committed := range partitions {
			at := committed.EpochOffset()
			if at.Offset <= 0 {
				at = kgo.EpochOffset{Epoch: kafka.NoEpoch}
			}
			next[kafka.Partition{Topic: topic, Number: number}] = kafka.Place{Offset: at.Offset, Epoch: at.Epoch}
		}
	}
	cut, err := kafka.Lost(ctx, r.Conn.Client, next)
	if err != nil {
		return nil, err
	}
	lost := ""
	for p, place := range next {
		from, wasCut := cut[p]
		if start := starts[p.Topic][p.Number]; wasCut || place.Offset < start {
			next[p], lost = kafka.Place{Offset: max(start, from), Epoch: kafka.NoEpoch}, fmt.Sprintf("events of %s are gone before they were read", p)
		}
		offsets[p.Topic][p.Number] = kgo.NoResetOffset().At(next[p].Offset)
	}
	if lost != "" {
		if err := r.Conn.Tell(ctx, control.SweepAll(lost)); err != nil {
			return nil, err
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.Copy(r.next, next)
	r.dirty = r.dirty || len(next) > 0
	return offsets, nil
}

func (r *member) revoked(_ context.Context, _ *kgo.Client, revoked map[string][]int32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for topic, partitions := range revoked {
		for _, partition := range partitions {
			p := kafka.Partition{Topic: topic, Number: partition}
			delete(r.next, p)
			r.deferred.forget(p)
		}
	}
}
