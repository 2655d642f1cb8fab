package processor

import (
	"bytes"
	"context"
	"encoding/binary"
	"sync"

	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/processor/ledger"
	"github.com/quadfeed/quadfeed/internal/processor/replica"
	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
	"github.com/quadfeed/quadfeed/internal/spill"
)

// Comparison finds the subjects on which the ledger and the view differ, in bounded memory.
type Comparison struct {
	mu sync.Mutex
	// An item is a subject, NUL, a hash of a quad, and the side that has it.
	items *spill.Sorter
	item  []byte
}

const (
	inLedger = iota
	inView
)

// NewComparison returns an empty comparison, which must be closed.
func NewComparison() *Comparison { return &Comparison{items: spill.NewSorter("", 64<<20)} }

// Close removes its temporary file.
func (c *Comparison) Close() error { return c.items.Close() }

// add takes a quad as a line of N-Quads.
func (c *Comparison) add(subject, line []byte, side byte) error {
	hash := xxh3.Hash128(line)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.item = append(append(c.item[:0], subject...), 0)
	c.item = append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(c.item, hash.Hi), hash.Lo), side)
	return c.items.Add(c.item)
}

// streamableSink leaves out what the stream rejects for its size.
type streamableSink struct {
	yield                 func(subject, line []byte) error
	binding, object, line []byte
}

func (s *streamableSink) Quad(r *rule.Rule, q *rule.Quad, row [][]byte) error {
	s.binding, _ = r.Group.Subject.AppendRowBinding(s.binding[:0], row)
	s.object, _ = r.Object.AppendRowBinding(s.object[:0], row)
	if checkSubject(q.Subject, s.binding) != nil || checkQuad(q, s.object) != nil {
		return nil
	}
	s.line = q.AppendLine(s.line[:0])
	return s.yield(q.Subject, s.line)
}

func (s *streamableSink) Flush() error { return nil }

// EachStreamable yields the quads that the stream owes as lines of N-Quads, one call at a time, repeats included.
func (v View) EachStreamable(ctx context.Context, yield func(line []byte) error) error {
	var mu sync.Mutex
	return v.Each(ctx, replica.Position{}, func() QuadSink {
		return &streamableSink{yield: func(_, line []byte) error {
			mu.Lock()
			defer mu.Unlock()
			return yield(line)
		}}
	})
}

// AddView adds the view's quads, as of a snapshot behind the fence.
func (c *Comparison) AddView(ctx context.Context, view View, fence replica.Position) error {
	return view.Each(ctx, fence, func() QuadSink {
		return &streamableSink{yield: func(subject, line []byte) error { return c.add(subject, line, inView) }}
	})
}

// AddPage adds published quads.
func (c *Comparison) AddPage(page ledger.Page) error {
	var line []byte
	for _, e := range page.Entries {
		line = e.AppendLine(line[:0], page.Subject)
		if err := c.add([]byte(page.Subject), line, inLedger); err != nil {
			return err
		}
	}
	return nil
}

// Difference counts the quads of a subject that only one side has.
type Difference struct {
	Subject string
	// Missing quads are in the view and were not published. Extra ones are the other way round.
	Missing, Extra int
}

// Each yields the differences in the order of their subjects, and returns the number of quads in the view.
func (c *Comparison) Each(yield func(Difference)) (quads int64, err error) {
	const suffix = 1 + 16 + 1
	var current Difference
	var previous []byte
	flush := func() {
		if current.Missing+current.Extra > 0 {
			yield(current)
		}
	}
	err = c.items.Each(func(item []byte) error {
		if subject := item[:len(item)-suffix]; string(subject) != current.Subject {
			flush()
			current = Difference{Subject: string(subject)}
		}
		quad := item[:len(item)-1]
		switch {
		case item[len(item)-1] == inLedger:
			current.Extra++
		case bytes.Equal(quad, previous):
			current.Extra--
			quads++
		default:
			current.Missing++
			quads++
		}
		previous = append(previous[:0], quad...)
		return nil
	})
	flush()
	return quads, err
}
