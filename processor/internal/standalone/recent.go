package standalone

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/render"
	"github.com/quadfeed/quadfeed/internal/status"
)

// recent keeps the latest changesets and rejects for the status page, as no topic does.
type recent struct {
	prefixes map[string]string
	onReject func(reject.Reject)

	mu         sync.Mutex
	changesets ring[changeset.Changeset]
	rejects    ring[reject.Reject]
}

type ring[T any] struct {
	// records are oldest first.
	records []status.Tailed[T]
	count   int64
}

func (r *ring[T]) add(value T) {
	r.records = append(r.records[max(0, len(r.records)+1-monitor.KeptRecords):], status.Tailed[T]{Offset: r.count, WrittenMS: time.Now().UnixMilli(), Value: value})
	r.count++
}

func latest[T, Shown any](r *ring[T], show func(T) Shown) status.Latest[Shown] {
	l := status.Latest[Shown]{Records: []status.Tailed[Shown]{}, Older: r.count > int64(len(r.records))}
	for _, record := range slices.Backward(r.records) {
		l.Records = append(l.Records, status.Tailed[Shown]{Offset: record.Offset, WrittenMS: record.WrittenMS, Value: show(record.Value)})
	}
	return l
}

func (r *recent) published(result *render.Rendered) {
	for _, refused := range result.Rejects {
		r.reject(refused)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	skipped := max(0, len(result.Changesets)-monitor.KeptRecords)
	r.changesets.count += int64(skipped)
	for _, c := range result.Changesets[skipped:] {
		r.changesets.add(c)
	}
	// Large ones push out more of the older ones.
	const keptBytes = 16 << 20
	size := 0
	for i, record := range slices.Backward(r.changesets.records) {
		if size > keptBytes {
			r.changesets.records = slices.Delete(r.changesets.records, 0, i+1)
			break
		}
		size += len(record.Value.Removed) + len(record.Value.Added)
	}
}

func (r *recent) reject(refused reject.Reject) {
	if r.onReject != nil {
		r.onReject(refused)
	}
	refused.Cause, refused.Row = status.Clip(refused.Cause), status.Clip(refused.Row)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.rejects.add(refused)
}

func (r *recent) latestChangesets(context.Context) (status.Latest[monitor.Diff], error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return latest(&r.changesets, func(c changeset.Changeset) monitor.Diff { return monitor.NewDiff(r.prefixes, c, nil) }), nil
}

func (r *recent) latestRejects(context.Context) (status.Latest[reject.Reject], error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return latest(&r.rejects, func(refused reject.Reject) reject.Reject { return refused }), nil
}
