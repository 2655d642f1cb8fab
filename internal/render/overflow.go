package render

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"time"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/spill"
)

// budgetsPerOverflow bounds the temporary file of a batch, and so the time for which its snapshot is open.
// A subject is charged one budget at most, since halving the batch would not make it smaller.
const budgetsPerOverflow = 16

// overflow sorts on disk what a batch yields past its budget, so that its rows need not be read again.
type overflow struct {
	dir             string
	budget, charged int
	// An item of entries is the number of a subject, in 4 bytes, and one of its entries.
	entries, rejects *spill.Sorter
	item             []byte
}

// spill moves what is in memory to the overflow, which takes all that follows.
func (e *evaluation) spill() error {
	o := e.overflow
	if o == nil {
		return ledger.ErrOverBudget
	}
	o.entries, o.rejects = spill.NewSorter(o.dir, o.budget/4), spill.NewSorter(o.dir, o.budget/4)
	for _, s := range e.subjects {
		for _, entry := range s.fresh {
			if err := o.addEntry(s, append(e.entry[:0], entry...)); err != nil {
				return err
			}
		}
		s.fresh = nil
	}
	for _, reject := range e.rejects {
		if err := o.addReject(reject); err != nil {
			return err
		}
	}
	e.rejects, e.rejected, e.budget = nil, nil, 0
	return nil
}

func (o *overflow) inUse() bool { return o != nil && o.entries != nil }

func (o *overflow) addEntry(s *subjectWork, entry []byte) error {
	o.charged += min(len(entry), max(o.budget-s.spilled, 0))
	if s.spilled += len(entry); o.charged > budgetsPerOverflow*o.budget {
		return ledger.ErrOverBudget
	}
	o.item = append(binary.BigEndian.AppendUint32(o.item[:0], uint32(s.number)), entry...)
	return o.entries.Add(o.item)
}

func (o *overflow) addReject(reject reject.Reject) error {
	reject.TimeMS = 0               // Repeats must be equal.
	text, _ := json.Marshal(reject) // Every field can be marshalled.
	return o.rejects.Add(text)
}

// eachEntry yields the entries once each, in order, subject by subject.
func (o *overflow) eachEntry(yield func(subject int, entry ledger.Entry) error) error {
	return o.entries.Each(func(item []byte) error { return yield(int(binary.BigEndian.Uint32(item)), ledger.Entry(item[4:])) })
}

func (o *overflow) eachReject(yield func(reject reject.Reject, size int) error) error {
	return o.rejects.Each(func(item []byte) error {
		var reject reject.Reject
		if err := json.Unmarshal(item, &reject); err != nil {
			return err
		}
		reject.TimeMS = time.Now().UnixMilli()
		return yield(reject, len(item))
	})
}

func (o *overflow) close() error {
	if !o.inUse() {
		return nil
	}
	return errors.Join(o.entries.Close(), o.rejects.Close())
}
