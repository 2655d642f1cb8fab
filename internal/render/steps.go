package render

import (
	"context"
	"errors"
	"math"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// What a step is charged, for all that is made of an entry and for the page that a mark may load.
const (
	bytesPerEntry  = 512
	bytesPerPrefix = 4 << 10
)

// steps compares an overflow with the ledger. Small subjects share a part, and one that is too large for memory takes several.
type steps struct {
	*Renderer
	position replica.Position
	// part is being filled from reader, and text is the size of its changesets.
	part   *delta
	reader *ledger.Reader
	text   int

	// subjects are those that are not finished. The rest is about the first of them.
	subjects []*subjectWork
	// prefixes has what the marks cover from cursor on, in order, and fresh what they yield there, so far.
	prefixes []string
	cursor   string
	fresh    []ledger.Entry
	room     int
}

// compareInSteps publishes all parts but the last, which it returns.
func (r *Renderer) compareInSteps(ctx context.Context, e *evaluation, position replica.Position) (*Rendered, error) {
	l := &steps{Renderer: r, position: position, subjects: e.subjects}
	if err := l.publishRejects(ctx, e.overflow); err != nil {
		return nil, err
	}
	l.beginSubject()
	err := e.overflow.eachEntry(func(subject int, entry ledger.Entry) error {
		for l.subjects[0].number < subject {
			if err := l.finishSubject(ctx); err != nil {
				return err
			}
		}
		if l.room <= 0 {
			if err := l.compareUpTo(ctx, string(entry)); err != nil {
				return err
			}
		}
		l.fresh, l.room = append(l.fresh, entry), l.room-max(len(entry), bytesPerEntry)
		return nil
	})
	for err == nil && len(l.subjects) > 0 {
		err = l.finishSubject(ctx)
	}
	return l.endPart(err)
}

func (l *steps) beginSubject() {
	l.prefixes, l.cursor, l.room = nil, "", l.Budget
	for i := range l.subjects[0].marks {
		for prefix := range prefixesOf(&l.subjects[0].marks[i], l.Plan, nil) {
			l.prefixes = append(l.prefixes, string(prefix))
		}
	}
	l.prefixes = outermost(l.prefixes)
}

func (l *steps) finishSubject(ctx context.Context) error {
	if err := l.compareUpTo(ctx, ledger.End); err != nil {
		return err
	}
	if l.subjects = l.subjects[1:]; len(l.subjects) > 0 {
		l.beginSubject()
	}
	return nil
}

// outermost sorts prefixes, and drops those that another covers, in place.
func outermost(prefixes []string) []string {
	slices.Sort(prefixes)
	kept := prefixes[:0]
	for _, prefix := range prefixes {
		if len(kept) == 0 || !strings.HasPrefix(prefix, kept[len(kept)-1]) {
			kept = append(kept, prefix)
		}
	}
	return kept
}

func (l *steps) publishRejects(ctx context.Context, spilled *overflow) error {
	result, room := &Rendered{Position: l.position}, l.Budget
	err := spilled.eachReject(func(reject reject.Reject, size int) error {
		if result.Rejects, room = append(result.Rejects, reject), room-2*size; room > 0 {
			return nil
		}
		full := result
		result, room = &Rendered{Position: l.position}, l.Budget
		return l.Publish(ctx, full)
	})
	if err != nil || len(result.Rejects) == 0 {
		return err
	}
	return l.Publish(ctx, result)
}

// compareUpTo makes fresh the marked entries between the cursor and end.
func (l *steps) compareUpTo(ctx context.Context, end string) (err error) {
	for s, fresh := l.subjects[0], l.fresh; s.term != "" && l.cursor != end; {
		if l.reader == nil {
			if l.reader, err = l.Ledger.NewReader(math.MaxInt); err != nil {
				return err
			}
			l.part, l.text = newDelta(&Rendered{Position: l.position}), 0
		}
		published, earlier := s.open(l.reader), len(l.part.result.Changesets)
		var old []ledger.Entry
		old, l.cursor = l.nextPublished(published, end)
		n, _ := slices.BinarySearch(fresh, ledger.Entry(l.cursor))
		l.part.replace(s, published, old, fresh[:n], false)
		fresh = fresh[n:]
		for _, c := range l.part.result.Changesets[earlier:] {
			l.text += len(c.Removed) + len(c.Added)
		}
		// A reader does not see its own writes, so the next step of a subject needs a new one.
		if l.cursor != ledger.End || l.text+l.reader.Written() > l.Budget/4 {
			part, err := l.endPart(nil)
			if err == nil && len(part.Ledger.Records) > 0 {
				err = l.Publish(ctx, part)
			}
			if err != nil {
				return err
			}
		}
	}
	clear(l.fresh)
	l.fresh, l.room = l.fresh[:0], l.Budget
	return nil
}

// endPart returns the part at hand, which may be empty, unless something has failed.
func (l *steps) endPart(failure error) (*Rendered, error) {
	if l.reader == nil {
		return &Rendered{Position: l.position}, failure
	}
	reader := l.reader
	l.reader, l.part.result.Ledger = nil, reader.Writes()
	return l.part.result, errors.Join(failure, reader.Close())
}

// nextPublished returns the marked entries from the cursor up to a stop, which is end if there is room for them all.
func (l *steps) nextPublished(published *ledger.Subject, end string) (old []ledger.Entry, stop string) {
	for room := l.Budget; len(l.prefixes) > 0 && l.prefixes[0] < end; l.prefixes, room = l.prefixes[1:], room-bytesPerPrefix {
		if room <= 0 && l.prefixes[0] > l.cursor {
			return old, l.prefixes[0]
		}
		for e := range published.From(l.cursor, l.prefixes[0]) {
			if string(e) >= end || room <= 0 && len(old) > 0 {
				return old, min(string(e), end)
			}
			old, room = append(old, e), room-max(len(e), bytesPerEntry)
		}
	}
	return old, end
}
