// Package materialize evaluates a whole mapping in one snapshot.
package materialize

import (
	"context"
	"errors"
	"fmt"
	"io"
	"runtime"
	"slices"
	"sync/atomic"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/spill"
)

// View evaluates a whole plan in one snapshot.
type View struct {
	Plan *rule.Plan
	// DB needs Connections connections.
	DB *replica.DB
	// OnDataError gets each invalid term, perhaps from several goroutines at once.
	// If it returns nil the term's quads are left out.
	OnDataError func(*rule.DataError) error
	// Progress, if set, is told as each of the plan's sources is read.
	Progress func(done, total int)
}

// Connections is the number of connections that a View uses at once.
func Connections() int { return 1 + min(runtime.GOMAXPROCS(0), 8) }

// QuadSink takes the quads of one goroutine, repeats included.
type QuadSink interface {
	// Quad gets the row behind the quad too, indexed like the rule's source.
	Quad(r *rule.Rule, q *rule.Quad, row [][]byte) error
	Flush() error
}

// Each sends every quad to a sink. It asks newSink for one for each goroutine.
func (v View) Each(ctx context.Context, fence replica.Position, newSink func() QuadSink) error {
	var sources [][]*rule.Group
	position := map[*rule.Source]int{}
	for _, g := range v.Plan.Groups {
		if _, ok := position[g.Source]; !ok {
			position[g.Source], sources = len(sources), append(sources, nil)
		}
		sources[position[g.Source]] = append(sources[position[g.Source]], g)
	}
	// Joins tend to take longest, so they start first.
	slices.SortStableFunc(sources, func(a, b []*rule.Group) int { return len(b[0].Source.From) - len(a[0].Source.From) })

	work, finished := make(chan []*rule.Group, len(sources)), make(chan struct{}, len(sources))
	var queries []replica.Query
	for _, groups := range sources {
		work <- groups
		queries = append(queries, replica.Query{SQL: selectionOf(groups).SQL})
	}
	close(work)
	sinks := make(chan QuadSink, Connections()-1)
	for range cap(sinks) {
		sinks <- newSink()
	}
	var begun atomic.Bool
	err := v.DB.Share(ctx, fence, cap(sinks), queries, func(ctx context.Context, s *replica.Snapshot) error {
		begun.Store(true)
		sink := <-sinks
		for groups := range work {
			if err := v.read(ctx, s, groups, sink); err != nil {
				return err
			}
			if finished <- struct{}{}; v.Progress != nil {
				v.Progress(len(finished), len(sources))
			}
		}
		return sink.Flush()
	})
	if failure, ok := errors.AsType[*replica.QueryError](err); ok && !begun.Load() && len(sources) > 0 && replica.Code(err) != "" {
		err = fmt.Errorf("%s: %w", sources[failure.Index][0].Rules[0], err)
	}
	if replica.IsConflict(err) && !errors.Is(err, replica.ErrOvertaken) {
		return fmt.Errorf("%w: set hot_standby_feedback = on on the standby, or read the primary", err)
	}
	return err
}

func selectionOf(groups []*rule.Group) *rule.Selection {
	var rules []*rule.Rule
	for _, g := range groups {
		rules = append(rules, g.Rules...)
	}
	return groups[0].Source.Select(rule.ColumnsOf(rules), nil)
}

// read evaluates the groups of one source with one query.
func (v View) read(ctx context.Context, s *replica.Snapshot, groups []*rule.Group, sink QuadSink) error {
	selection := selectionOf(groups)
	row := make([][]byte, len(groups[0].Source.Columns))
	var emitter rule.Emitter
	var failure error
	yield := func(r *rule.Rule, q *rule.Quad) {
		if failure == nil {
			failure = sink.Quad(r, q, row)
		}
	}
	reject := func(e *rule.DataError) {
		if failure == nil {
			failure = v.OnDataError(e)
		}
	}
	err := s.Run(ctx, replica.Query{SQL: selection.SQL, Types: selection.Types(), Row: func(result [][]byte) error {
		selection.Spread(row, result)
		for _, g := range groups {
			emitter.Row(g.Rules, row, yield, reject)
		}
		return failure
	}})
	if replica.Code(err) != "" {
		return fmt.Errorf("%s: %w", groups[0].Rules[0], err)
	}
	return err
}

// uniqueBudget lets about 14 million quads go out as they come. More wait in a temporary file.
const uniqueBudget = 256 << 20

// Write writes the view as N-Quads, each quad once, and returns their number.
func (v View) Write(ctx context.Context, out io.Writer) (quads int64, err error) {
	unique := spill.NewUnique(out, "", uniqueBudget)
	defer func() { err = errors.Join(err, unique.Close()) }()
	if err := v.Each(ctx, replica.Position{}, func() QuadSink { return &lineSink{unique: unique} }); err != nil {
		return 0, err
	}
	return unique.Flush()
}

type lineSink struct {
	unique *spill.Unique
	lines  spill.Lines
}

func (s *lineSink) Quad(_ *rule.Rule, q *rule.Quad, _ [][]byte) error {
	s.lines.Text = q.AppendLine(s.lines.Text)
	if s.lines.End(); len(s.lines.Text) < 128<<10 {
		return nil
	}
	return s.Flush()
}

func (s *lineSink) Flush() error { return s.unique.Write(&s.lines) }
