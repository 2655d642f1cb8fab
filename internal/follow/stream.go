package follow

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"maps"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
)

// overdue is how long changesets wait for a cut before the log says so.
const overdue = 30 * time.Second

// Stream reads a feed from point to point: from cut to cut while it has them, and otherwise as the changesets come.
// It is for one goroutine.
type Stream struct {
	// OnlyCuts makes After return ErrNoCuts rather than do without.
	OnlyCuts bool
	// Patience, if set, is how long changesets wait for a cut before After goes on without one.
	Patience time.Duration

	topic  Topic
	log    *slog.Logger
	cuts   *Cuts
	on     bool
	asked  time.Time
	points *kgo.Client // consumes the cuts
	reader *reader

	waitingSince, warned time.Time
}

// NewStream returns a stream, which must be closed.
func (t Topic) NewStream(log *slog.Logger) (*Stream, error) {
	cuts, err := t.Cuts(log)
	return &Stream{topic: t, log: log, cuts: cuts}, err
}

// Close drops the connections.
func (s *Stream) Close() {
	s.Rewind()
	s.cuts.Close()
}

// Rewind lets After be asked about a point before those that it has returned.
func (s *Stream) Rewind() {
	if s.points != nil {
		s.points.Close()
	}
	if s.reader != nil {
		s.reader.client.Close()
	}
	s.points, s.reader = nil, nil
}

// After returns some of the points that follow one, and waits up to about a second for a first.
// A cut may come again with later offsets, when nothing but transactions' markers lies between.
func (s *Stream) After(ctx context.Context, from cut.Point) (points []cut.Point, err error) {
	if s.points != nil {
		if points, err = s.nextCuts(ctx, from); err != nil || len(points) > 0 {
			s.waitingSince = time.Time{}
			return points, err
		}
	}
	if time.Since(s.asked) >= time.Second {
		_, err := s.cuts.Last(ctx)
		if err != nil && (s.OnlyCuts || !errors.Is(err, ErrNoCuts)) {
			return nil, err
		}
		s.on, s.asked = err == nil, time.Now()
	}
	if s.on && s.points == nil {
		s.points, err = s.cuts.since(ctx, from)
		return nil, err
	} else if !s.on && s.points != nil {
		s.points.Close()
		s.points = nil
	}

	wait := 500 * time.Millisecond
	if s.on {
		wait = time.Millisecond
	}
	if err := s.seek(ctx, from.Offsets); err != nil {
		return nil, err
	}
	if _, all := s.reader.peek(); !maps.Equal(all, s.reader.at) {
		wait = time.Millisecond
	}
	if err := s.reader.fill(ctx, wait); err != nil {
		return nil, err
	}
	next := from
	noChange, all := s.reader.peek()
	if next.Offsets = noChange; maps.Equal(noChange, all) && (!s.on || !from.Partial) {
		s.waitingSince = time.Time{}
	} else if s.waitingSince = cmp.Or(s.waitingSince, time.Now()); !s.on || s.Patience > 0 && time.Since(s.waitingSince) >= s.Patience {
		next.Offsets, next.Partial = all, true
	} else if time.Since(s.waitingSince) >= overdue && time.Since(s.warned) >= overdue {
		s.log.Warn("changesets are waiting for a cut: see quadfeed status", "after_cut", from.Cut, "for", time.Since(s.waitingSince).Round(time.Second))
		s.warned = time.Now()
	}
	if from.Reaches(next) {
		return nil, nil
	}
	return []cut.Point{next}, nil
}

// nextCuts reads cuts until some follow the point, or no more come.
func (s *Stream) nextCuts(ctx context.Context, from cut.Point) (points []cut.Point, err error) {
	var behind *cut.Point
	for len(points) == 0 {
		records, err := pollFor(ctx, s.points, 500*time.Millisecond, 2000)
		if err != nil {
			return nil, err
		}
		cuts, err := s.cuts.decode(records)
		if err != nil {
			return nil, err
		}
		for _, c := range cuts {
			switch p := c.Point; {
			case c.Off:
				s.asked = time.Time{}
			case !from.Partial && p.Cut > from.Cut, p.Reaches(from) && (from.Partial || !from.Reaches(p)):
				from = joined(p, from)
				points = append(points, from)
			case from.Partial:
				behind = &c.Point
			}
		}
		if len(records) == 0 || records[len(records)-1].Offset+1 >= s.cuts.end {
			break
		}
	}
	if len(points) > 0 || behind == nil {
		return points, nil
	}
	if at, err := s.topic.atOrBeyond(ctx, *behind, from); err != nil || !at {
		return nil, err
	}
	return []cut.Point{joined(*behind, from)}, nil
}

// joined moves a cut on to another point's offsets, where those are later. No changeset may lie between.
func joined(p, other cut.Point) cut.Point {
	offsets := Offsets{}
	maps.Copy(offsets, p.Offsets)
	for partition, offset := range other.Offsets {
		offsets[partition] = max(offsets[partition], offset)
	}
	p.Offsets = offsets
	return p
}

// atOrBeyond reports whether a cut comes after every changeset that is before a point.
func (t Topic) atOrBeyond(ctx context.Context, p, other cut.Point) (bool, error) {
	from := Offsets{}
	for partition := range other.Offsets {
		from[partition] = p.Offsets[partition]
	}
	errFound := errors.New("a changeset")
	err := t.Read(ctx, from, other.Offsets, func(Record) error { return errFound })
	if errors.Is(err, errFound) || errors.Is(err, ErrExpired) {
		return false, nil
	}
	return err == nil, err
}

func (s *Stream) seek(ctx context.Context, from Offsets) (err error) {
	if s.reader != nil {
		if at, want := (cut.Point{Offsets: s.reader.at}), (cut.Point{Offsets: from}); at.Reaches(want) && want.Reaches(at) {
			return nil
		}
		s.reader.client.Close()
	}
	if s.reader, err = s.topic.newReader(ctx, from); err != nil {
		s.reader = nil
	}
	return err
}

// Read calls each for the changesets between two points.
func (s *Stream) Read(ctx context.Context, from, to cut.Point, each func(Record) error) error {
	if err := s.seek(ctx, from.Offsets); err != nil {
		return err
	}
	return s.reader.read(ctx, to.Offsets, each)
}

// Each calls changeset for all that follows a point, and atCut at each cut. It ends at until, if that is not nil.
func (s *Stream) Each(ctx context.Context, from cut.Point, until Offsets, changeset func(Record) error, atCut func(cut.Point) error) error {
	for until == nil || !from.Reaches(cut.Point{Offsets: until}) {
		points, err := s.After(ctx, from)
		if err != nil {
			return err
		}
		for _, p := range points {
			err := s.Read(ctx, from, p, changeset)
			if err == nil && !p.Partial && p.Cut != from.Cut {
				err = atCut(p)
			}
			if from = p; err != nil {
				return err
			}
		}
	}
	return nil
}

// NextCut returns the first cut to be seen that follows all that the topic holds now. If the feed has no cuts, or
// makes none in time, it returns the topic's end as a point that is not whole. A first cut is waited for without end,
// since the first load is unfinished until then.
func (t Topic) NextCut(ctx context.Context, patience time.Duration, log *slog.Logger) (cut.Point, error) {
	bounds, err := t.Bounds(ctx)
	if err != nil {
		return cut.Point{}, err
	}
	cuts, err := t.Cuts(log)
	if err != nil {
		return cut.Point{}, err
	}
	defer cuts.Close()
	end := cut.Point{Offsets: bounds.End, Partial: true}
	var warned time.Time
	for began, seen := time.Now(), int64(0); time.Since(began) < patience; {
		last, err := cuts.Last(ctx)
		if errors.Is(err, ErrNoCuts) {
			return end, nil
		} else if err != nil {
			return end, err
		}
		if last == nil {
			if began = time.Now(); time.Since(warned) >= overdue {
				log.Info("waiting for the feed's first cut")
				warned = began
			}
		} else if last.Cut != seen {
			seen = last.Cut
			if at, err := t.atOrBeyond(ctx, *last, end); at || err != nil {
				return joined(*last, end), err
			}
		}
		if supervisor.Sleep(ctx, 200*time.Millisecond) != nil {
			return end, ctx.Err()
		}
	}
	log.Warn("no cut has come, so the graph may hold half a transaction", "waited", patience)
	return end, nil
}
