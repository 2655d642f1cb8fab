package store

import (
	"context"
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/cut"
)

// A step is the changes from one point to the next.
type step struct {
	Batch
	end cut.Point
}

// deliver brings the store to the last of the points, with as many cuts in a request as fit.
// It holds no more than a request's worth of changes, one changeset, and the text of two large uploads.
func (f *follower) deliver(ctx context.Context, points []cut.Point) error {
	var held []*step
	var parsed []Change
	var quads, bytes int
	flush := func() error {
		steps := held
		held, quads, bytes = nil, 0, 0
		return f.sendSteps(ctx, steps)
	}
	from := f.accepted()
	for _, p := range points {
		if p.Partial {
			if err := flush(); err != nil {
				return err
			}
		}
		s, waiting := &step{end: p}, &bulk{}
		fits := func() bool { return quads+s.Len() <= f.writer.settings.BatchQuads && bytes+s.bytes <= maxRequestBytes }
		err := f.log.Read(ctx, from, p, func(c changeset.Changeset) error {
			parsed = parsed[:0]
			if err := f.writer.terms.EachChange(c, func(c Change) { parsed = append(parsed, c) }); err != nil {
				return fmt.Errorf("%w for %.300s: %w", ErrUnreadable, changeset.Harmless(c.Subject), err)
			}
			if s.Len() == 0 && f.adding && f.takesInBulk(parsed) {
				return f.addToBulk(ctx, waiting, parsed, p)
			}
			f.adding = false
			if err := f.sendBulk(ctx, waiting, p); err != nil {
				return err
			}
			for _, c := range parsed {
				s.Add(c)
			}
			if fits() {
				return nil
			}
			if err := flush(); err != nil || fits() {
				return err
			}
			changes := s.Ordered()
			s.Batch, f.adding = Batch{}, f.writer.uploads(changes)
			return f.sendParts(ctx, changes, p, "it is larger than --batch-quads, or than 4 MiB")
		})
		if err == nil {
			err = f.sendBulk(ctx, waiting, p)
		}
		if err != nil {
			_ = waiting.await() // It is announced, and so will be sent again. But it must not land after what is sent next.
			return err
		}
		held, quads, bytes, from = append(held, s), quads+s.Len(), bytes+s.bytes, p
		if f.torn || p.Partial {
			if err := flush(); err != nil {
				return err
			}
		}
	}
	return flush()
}

// sendSteps sends steps in one request if the store takes that, and otherwise in as few as it can.
func (f *follower) sendSteps(ctx context.Context, steps []*step) error {
	if len(steps) == 0 {
		return nil
	}
	all, end, announced := &steps[0].Batch, steps[len(steps)-1].end, f.progress.Sending
	if len(steps) > 1 {
		all = &Batch{}
		for _, s := range steps {
			for _, c := range s.changes {
				all.Add(c)
			}
		}
	}
	changes := all.Ordered()
	if end.Partial && len(changes) > 0 {
		f.tear("the feed has no cut to end on")
	}
	if len(changes) == 0 && f.bookmark == nil {
		return f.accept(ctx, end)
	}
	objection, perhapsTaken, err := f.writer.whole(ctx, changes, f.request(ctx, &end, end, position(end)))
	switch {
	case err != nil:
		return err
	case objection == nil:
		return f.accept(ctx, end)
	case len(changes) == 0:
		return f.writer.refused(objection)
	case len(steps) > 1 && !perhapsTaken:
		f.progress.Sending = announced
		if err := f.sendSteps(ctx, steps[:len(steps)/2]); err != nil {
			return err
		}
		return f.sendSteps(ctx, steps[len(steps)/2:])
	}
	if err := f.sendParts(ctx, changes, end, "the store does not take it whole: "+objection.Error()); err != nil {
		return err
	}
	return f.sendSteps(ctx, []*step{{end: end}})
}

// sendParts sends some of the changes on the way to a point.
func (f *follower) sendParts(ctx context.Context, changes []Change, end cut.Point, why string) error {
	f.tear(why)
	at := f.accepted()
	at.Partial = true
	return f.writer.inParts(ctx, changes, f.request(ctx, &end, at, position(at)))
}

func (f *follower) tear(why string) {
	if f.torn {
		return
	}
	f.torn = true
	f.Log.Info("changes go in parts, so until the next cut the store may show states that the database never had", "after_cut", f.accepted().Cut, "cause", why)
	if f.OnParts != nil {
		f.OnParts()
	}
}

// request returns the way to send changes that go no further than end, and leave the bookmark saying shown and at.
func (f *follower) request(ctx context.Context, end *cut.Point, shown cut.Point, at string) attempt {
	return func(part []Change) (failure, err error) {
		if err := f.checkAndAnnounce(ctx, end); err != nil {
			return nil, err
		}
		if f.OnSending != nil {
			f.OnSending(part)
		}
		if f.bookmark == nil {
			return f.writer.send(ctx, part), nil
		}
		return f.sendMarked(ctx, part, shown, at, len(f.bookmark.quads) == 0), nil
	}
}

// sendMarked makes a request that also moves the bookmark from where it was last read.
// An upload cannot move it. So one goes first and alone, and only while the bookmark promises no cut.
func (f *follower) sendMarked(ctx context.Context, part []Change, shown cut.Point, at string, first bool) error {
	marks, id := f.bookmark.move(part, shown, at, first)
	if f.bookmark.only("whole") == "false" && f.writer.uploads(part) {
		if err := f.writer.send(ctx, part); err != nil {
			return err
		}
		part = nil
	}
	err := f.writer.send(ctx, slices.Concat(part, marks))
	if f.bookmark.failed = err != nil; err == nil {
		f.bookmark.expected = []string{id}
	} else if !slices.Contains(f.bookmark.expected, id) {
		f.bookmark.expected = append(f.bookmark.expected, id)
	}
	return err
}
