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
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
)

// Stage is a worker's resolve stage.
type Stage struct {
	Conn       *broker.Conn
	Partitions int32
	Board      *board.Board
	Supervisor *supervisor.Supervisor
	Decoder    *debezium.Decoder
	// SessionTimeout is the group's.
	SessionTimeout time.Duration
	// Joined is kept set while the stage is in its group.
	Joined *atomic.Bool
	// Resolved counts a batch's events, and the marks and rejects made of them.
	Resolved func(events, marks, rejects int)
	Log      *slog.Logger
}

// member is one membership of the consumer group.
type member struct {
	Stage
	client   *kgo.Client
	session  *board.Session
	resolver *resolve.Resolver

	mu sync.Mutex
	// next has the place to commit for each partition that is assigned. dirty says that some are not committed.
	next  kafka.Places
	dirty bool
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
	for ctx.Err() == nil {
		if err := r.round(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (r *member) round(ctx context.Context) error {
	if _, err := r.Board.Session(ctx); err != nil {
		return err
	}
	defer r.client.AllowRebalance()
	records, err := gatherBatch(func(wait time.Duration, limit int) ([]*kgo.Record, error) {
		wake, cancel := context.WithTimeout(ctx, wait)
		defer cancel()
		fetches := r.client.PollRecords(wake, limit)
		return fetches.Records(), kafka.FetchError(fetches)
	})
	if err != nil {
		return err
	}
	if len(records) > 0 {
		messages, gap := r.messages(records)
		var pause supervisor.Backoff
		for {
			err := r.resolveBatch(ctx, messages, gap)
			if err == nil {
				break
			} else if ctx.Err() != nil {
				return err
			}
			r.Supervisor.Recover(ctx, "resolve", err, &pause)
		}
	}
	return r.commit(records)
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

func (r *member) resolveBatch(ctx context.Context, messages []resolve.Message, gap string) error {
	s, err := r.Board.Session(ctx)
	if err != nil {
		return err
	}
	if s != r.session {
		r.session, r.resolver = s, resolve.NewResolver(s.Setup, r.Decoder)
	}
	return s.Within(r.Supervisor.Grace, func(ctx context.Context) error {
		marks := r.Conn.NewMarkWriter(ctx, s.Number, r.Partitions)
		resolved, err := r.resolver.Resolve(ctx, messages, s.Floor, marks)
		if err != nil {
			return err
		}
		if _, err := marks.Flush(); err != nil {
			return err
		}
		resolved.Gap = gap
		for _, request := range r.Board.Get().State.Requests(resolved) {
			if err := r.Conn.Tell(ctx, request); err != nil {
				return err
			}
		}
		// These events are in the past now. If no newer generation has begun yet, its floor will be past them.
		if err := r.Conn.StillCurrent(ctx, r.Board, s); err != nil {
			return err
		}
		r.Resolved(len(messages), marks.Marks, marks.Rejects)
		if marks.Rejects > 0 {
			r.Log.Warn("events were rejected", "count", marks.Rejects, "topic", r.Conn.Name.Rejects(), "cause", marks.FirstCause)
		}
		return nil
	})
}

func (r *member) commit(records []*kgo.Record) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, record := range records {
		r.next[kafka.Partition{Topic: record.Topic, Number: record.Partition}] = kafka.After(record)
		r.dirty = true
	}
	if !r.dirty {
		return nil
	}
	err := kafka.CommitPlaces(r.Supervisor.Grace, r.client, r.next)
	if errors.Is(err, kerr.RebalanceInProgress) || errors.Is(err, kerr.IllegalGeneration) {
		return nil // The next round tries again, or the next owner repeats the batch.
	}
	r.dirty = err != nil
	return err
}

// assigned checks that each new partition still holds the events that follow its committed offset.
func (r *member) assigned(ctx context.Context, offsets map[string]map[int32]kgo.Offset) (map[string]map[int32]kgo.Offset, error) {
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
			delete(r.next, kafka.Partition{Topic: topic, Number: partition})
		}
	}
}
