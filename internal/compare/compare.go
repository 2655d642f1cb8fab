// Package compare finds where the ledger and the view differ.
package compare

import (
	"bytes"
	"context"
	"encoding/binary"

	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/spill"
)

// Comparison finds the subjects on which the ledger and the view differ, in bounded memory.
type Comparison struct {
	// An item is a subject, NUL, a hash of a quad, and the side that has it.
	items *spill.Sorter
	item  []byte
}

const (
	inLedger = iota
	inView
)

// New returns an empty comparison, which must be closed.
func New() *Comparison { return &Comparison{items: spill.NewSorter("", 64<<20)} }

// Close removes its temporary file.
func (c *Comparison) Close() error { return c.items.Close() }

// add takes a quad as a line of N-Quads.
func (c *Comparison) add(subject, line []byte, side byte) error {
	hash := xxh3.Hash128(line)
	c.item = append(append(c.item[:0], subject...), 0)
	c.item = append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64(c.item, hash.Hi), hash.Lo), side)
	return c.items.Add(c.item)
}

// AddView adds the view's quads, as of a snapshot behind the fence.
func (c *Comparison) AddView(ctx context.Context, view materialize.View, fence replica.Position) error {
	return view.EachStreamable(ctx, fence, func(subject, line []byte) error { return c.add(subject, line, inView) })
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
