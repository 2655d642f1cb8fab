package materialize

import (
	"context"
	"sync"

	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// streamableSink leaves out what the stream rejects for its size.
type streamableSink struct {
	yield                 func(subject, line []byte) error
	binding, object, line []byte
}

func (s *streamableSink) Quad(r *rule.Rule, q *rule.Quad, row [][]byte) error {
	s.binding, _ = r.Group.Subject.AppendRowBinding(s.binding[:0], row)
	s.object, _ = r.Object.AppendRowBinding(s.object[:0], row)
	if reject.CheckSubject(q.Subject, s.binding) != nil || reject.CheckQuad(q, s.object) != nil {
		return nil
	}
	s.line = q.AppendLine(s.line[:0])
	return s.yield(q.Subject, s.line)
}

func (s *streamableSink) Flush() error { return nil }

// EachStreamable yields the quads that the stream owes as lines of N-Quads, one call at a time, repeats included.
func (v View) EachStreamable(ctx context.Context, fence replica.Position, yield func(subject, line []byte) error) error {
	var mu sync.Mutex
	return v.Each(ctx, fence, func() QuadSink {
		return &streamableSink{yield: func(subject, line []byte) error {
			mu.Lock()
			defer mu.Unlock()
			return yield(subject, line)
		}}
	})
}
