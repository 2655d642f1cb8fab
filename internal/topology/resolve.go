package topology

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/resolve"
)

// resolveStage reads events at least once: their offsets are committed only after their marks are in Kafka.
type resolveStage struct {
	*Worker
	client   *kgo.Client
	session  *session
	resolver *resolve.Resolver

	mu sync.Mutex
	// next has the offset to commit for each partition that is assigned. dirty says that some are not committed.
	next  kafka.Offsets
	dirty bool
}

func (w *Worker) resolve(ctx context.Context) error {
	if _, err := w.board.session(ctx); err != nil {
		return err
	}
	r := &resolveStage{Worker: w, next: kafka.Offsets{}}
	alive, abandon := context.WithCancel(context.Background())
	defer abandon()
	client, err := w.feed.Kafka.Client(w.groupOptions(w.feed.resolveGroup(), kgo.WithContext(alive),
		kgo.ConsumeRegex(), kgo.ConsumeTopics(w.feed.SourceTopics.String()), kgo.ConsumeExcludeTopics(w.feed.ownTopics()),
		kgo.MetadataMaxAge(time.Second), kgo.BlockRebalanceOnPoll(), kgo.FetchMaxPartitionBytes(2<<20),
		kgo.AdjustFetchOffsetsFn(r.assigned), kgo.OnPartitionsRevoked(r.revoked), kgo.OnPartitionsLost(r.revoked))...)
	if err != nil {
		return err
	}
	r.client = client
	defer leave(client, abandon)
	w.board.update(func(v *view) { v.resolving = true })
	defer w.board.update(func(v *view) { v.resolving = false })
	for ctx.Err() == nil {
		if err := r.round(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (r *resolveStage) round(ctx context.Context) error {
	if _, err := r.board.session(ctx); err != nil {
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
		var pause backoff
		for {
			err := r.resolveBatch(ctx, messages, gap)
			if err == nil {
				break
			} else if ctx.Err() != nil {
				return err
			}
			r.recover(ctx, "resolve", err, &pause)
		}
	}
	return r.commit(records)
}

// messages converts records, and names a partition that has skipped offsets, as compaction makes it do.
func (r *resolveStage) messages(records []*kgo.Record) (messages []resolve.Message, gap string) {
	messages = make([]resolve.Message, 0, len(records))
	r.mu.Lock()
	next := kafka.Offsets{}
	for topic, partitions := range r.next {
		next[topic] = maps.Clone(partitions)
	}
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

func (r *resolveStage) resolveBatch(ctx context.Context, messages []resolve.Message, gap string) error {
	s, err := r.board.session(ctx)
	if err != nil {
		return err
	}
	if s != r.session {
		r.session, r.resolver = s, resolve.NewResolver(r.setup(s), r.Decoder)
	}
	return s.within(r.grace, func(ctx context.Context) error {
		marks := r.newMarkWriter(ctx, s)
		resolved, err := r.resolver.Resolve(ctx, messages, s.floor, marks)
		if err != nil {
			return err
		}
		if _, err := marks.flush(); err != nil {
			return err
		}
		for _, request := range r.requests(resolved, gap) {
			request.Fence = resolved.Position
			if _, err := r.feed.tell(ctx, message{Request: request}); err != nil {
				return err
			}
		}
		// These events are in the past now. If no newer generation has begun yet, its floor will be past them.
		if err := r.stillCurrent(ctx, s); err != nil {
			return err
		}
		r.Observer.Resolved(len(messages), marks.marks, marks.rejects)
		if marks.rejects > 0 {
			r.Log.Warn("events were rejected", "count", marks.rejects, "topic", r.feed.Name.Rejects(), "cause", marks.firstCause)
		}
		return nil
	})
}

func (w *Worker) setup(s *session) compiler.Setup {
	return compiler.Setup{Plan: s.Plan, DB: w.Source.DB, Form: w.Form, Meter: w.Observer}
}

func (r *resolveStage) requests(resolved resolve.Resolved, gap string) (requests []*request) {
	state := r.board.get().state
	switch {
	case resolved.Snapshot > state.SweptAll || resolved.Snapshot != 0 && !state.Anchored:
		requests = append(requests, &request{All: true, Anchor: true, Snapshot: resolved.Snapshot, Reason: "capture has started anew"})
	case resolved.Changes > 0 && !state.Anchored:
		requests = append(requests, &request{All: true, Anchor: true, Reason: "capture may have started after the first load; --primary and --slot settle that sooner"})
	}
	if gap != "" {
		requests = append(requests, &request{All: true, Reason: gap})
	}
	if ids := slices.Sorted(maps.Keys(resolved.Sweep)); len(ids) > 0 {
		requests = append(requests, &request{Rules: ids, Reason: resolved.Sweep[ids[0]]})
	}
	return requests
}

func (r *resolveStage) commit(records []*kgo.Record) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, record := range records {
		r.next.Set(record.Topic, record.Partition, record.Offset+1)
		r.dirty = true
	}
	if !r.dirty {
		return nil
	}
	err := commitOffsets(r.grace, r.client, r.next)
	if errors.Is(err, kerr.RebalanceInProgress) || errors.Is(err, kerr.IllegalGeneration) {
		return nil // The next round tries again, or the next owner repeats the batch.
	}
	r.dirty = err != nil
	return err
}

func commitOffsets(ctx context.Context, client *kgo.Client, offsets kafka.Offsets) (err error) {
	commit := map[string]map[int32]kgo.EpochOffset{}
	for topic, partitions := range offsets {
		for partition, offset := range partitions {
			if commit[topic] == nil {
				commit[topic] = map[int32]kgo.EpochOffset{}
			}
			commit[topic][partition] = kgo.EpochOffset{Epoch: -1, Offset: offset}
		}
	}
	client.CommitOffsetsSync(ctx, commit, func(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, response *kmsg.OffsetCommitResponse, failure error) {
		if err = failure; err != nil {
			return
		}
		for _, topic := range response.Topics {
			for _, partition := range topic.Partitions {
				if err == nil {
					err = kerr.ErrorForCode(partition.ErrorCode)
				}
			}
		}
	})
	if err != nil {
		return fmt.Errorf("committing offsets: %w", err)
	}
	return nil
}

// assigned checks that each new partition still holds the events that follow its committed offset.
func (r *resolveStage) assigned(ctx context.Context, offsets map[string]map[int32]kgo.Offset) (map[string]map[int32]kgo.Offset, error) {
	topics := slices.Collect(maps.Keys(offsets))
	starts, err := kafka.Starts(ctx, r.feed.client, topics...)
	if err != nil {
		return nil, err
	}
	ends, err := kafka.Ends(ctx, r.feed.client, topics...)
	if err != nil {
		return nil, err
	}
	next, lost := kafka.Offsets{}, ""
	for topic, partitions := range offsets {
		for partition, committed := range partitions {
			at := max(committed.EpochOffset().Offset, 0)
			if start := starts[topic][partition]; at < start || at > ends[topic][partition] {
				at, lost = start, fmt.Sprintf("events of %s[%d] are gone before they were read", topic, partition)
			}
			next.Set(topic, partition, at)
			partitions[partition] = kgo.NoResetOffset().At(at)
		}
	}
	if lost != "" {
		if _, err := r.feed.tell(ctx, message{Request: &request{All: true, Reason: lost}}); err != nil {
			return nil, err
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	for topic, partitions := range next {
		for partition, at := range partitions {
			r.next.Set(topic, partition, at)
			r.dirty = true
		}
	}
	return offsets, nil
}

func (r *resolveStage) revoked(_ context.Context, _ *kgo.Client, revoked map[string][]int32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for topic, partitions := range revoked {
		for _, partition := range partitions {
			delete(r.next[topic], partition)
		}
	}
}
