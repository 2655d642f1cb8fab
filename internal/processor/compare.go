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
}

const (
	inLedger = iota
	inView
)

// NewComparison returns an empty comparison, which must be closed.
func NewComparison() *Comparison { return &Comparison{items: spill.NewSorter("", 64<<20)} }

// Close removes its temporary file.
func (c *Comparison) Close() error { return c.items.Close() }

type comparisonSide struct {
	*Comparison
	side          byte
	line, item    []byte
	binding, text []byte
}

func (s *comparisonSide) add(subject []byte) error {
	hash := xxh3.Hash128(s.line)
	s.item = append(append(s.item[:0], subject...), 0)
	s.item = append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(s.item, hash.Hi), hash.Lo), s.side)
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.items.Add(s.item)
}

// Quad leaves out what the stream rejects for its size.
func (s *comparisonSide) Quad(r *rule.Rule, q *rule.Quad, row [][]byte) error {
	s.binding, _ = r.Group.Subject.AppendRowBinding(s.binding[:0], row)
	s.text, _ = r.Object.AppendRowBinding(s.text[:0], row)
	if checkSubject(q.Subject, s.binding) != nil || checkQuad(q, s.text) != nil {
		return nil
	}
	s.line = q.AppendLine(s.line[:0])
	return s.add(q.Subject)
}

func (s *comparisonSide) Flush() error { return nil }

// AddView adds the view's quads, as of a snapshot behind the fence.
func (c *Comparison) AddView(ctx context.Context, view View, fence replica.Position) error {
	return view.Each(ctx, fence, func() QuadSink { return &comparisonSide{Comparison: c, side: inView} })
}

// AddPage adds published quads.
func (c *Comparison) AddPage(page ledger.Page) error {
	s := &comparisonSide{Comparison: c, side: inLedger}
	for _, e := range page.Entries {
		s.line = e.AppendLine(s.line[:0], page.Subject)
		if err := s.add([]byte(page.Subject)); err != nil {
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
