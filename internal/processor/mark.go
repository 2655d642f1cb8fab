// Package processor turns change events into marks, and marks into changesets.
// It knows no Kafka: package topology carries its input and output.
//
// Events are hints, the replica is the truth, and the ledger is the memory.
package processor

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"

	"github.com/quadfeed/quadfeed/internal/processor/ledger"
	"github.com/quadfeed/quadfeed/internal/processor/replica"
	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
)

// RuleSet is a list of rules that many marks share, by its address.
type RuleSet struct {
	IDs []rule.ID
}

func ruleSetOf(rules ...*rule.Rule) *RuleSet {
	set := &RuleSet{}
	for _, r := range rules {
		set.IDs = append(set.IDs, r.ID)
	}
	return set
}

// Mark says that some cells may have changed. A repeated or needless one does no harm.
type Mark struct {
	Rules *RuleSet
	// Subject is the term that Binding makes, without a scope. It is empty if that term is invalid.
	Subject string
	Binding string
	// Via limits the mark to the cells whose via starts with it.
	Via rule.Via `json:",omitempty"`
	// Narrow limits it to one cell, and needs the whole via. A wide mark has neither limit.
	Narrow        bool
	ObjectBinding string
	// Swept says that no change is behind the mark, but a sweep or an incremental snapshot.
	Swept bool
	// TimeMS is the source time of the change, or the time at which the sweep began.
	TimeMS int64

	// Newest, if it is not 0, is the latest transaction that can be behind the mark. It is not stored: its record's fence gives it.
	Newest uint32 `json:"-"`

	// retired is an entry to take out, of a rule that is gone. Only a recheck sets it.
	retired ledger.Entry
}

// MarksFormat is the version of the marks topic's records: the first byte of every value.
const MarksFormat = 1

// MarkRecord is a record of the marks topic: marks for the subjects of one partition.
type MarkRecord struct {
	Generation int64
	// Fence is what a read must show before it renders the marks.
	Fence replica.Position
	Marks []Mark
}

const (
	flagNarrow = 1 << iota
	flagSwept
	flagNewRules
	flagVia
)

// MarkEncoder builds the value of a MarkRecord. Numbers are varints, and a text has its length before it.
type MarkEncoder struct {
	value  []byte
	sets   map[*RuleSet]int
	timeMS int64
	// Cells counts each mark once for each of its rules.
	Cells int
}

// NewMarkEncoder starts a record. The fence's transactions are sorted.
func NewMarkEncoder(generation int64, fence replica.Position) *MarkEncoder {
	value := binary.AppendVarint([]byte{MarksFormat}, generation)
	value = binary.AppendUvarint(appendText(value, fence.System), uint64(fence.Timeline))
	value = binary.AppendUvarint(value, uint64(fence.LSN))
	value = binary.AppendUvarint(value, uint64(len(fence.Transactions)))
	var previous uint32
	for _, id := range fence.Transactions {
		value, previous = binary.AppendUvarint(value, uint64(id-previous)), id
	}
	return &MarkEncoder{value: value, sets: map[*RuleSet]int{}}
}

func appendText(dst []byte, text string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

// Add appends a mark. A rule set is spelt out where it first occurs, and numbered after that.
func (e *MarkEncoder) Add(m *Mark) {
	var flags byte
	if m.Narrow {
		flags |= flagNarrow
	}
	if m.Swept {
		flags |= flagSwept
	}
	if m.Via != "" {
		flags |= flagVia
	}
	if number, known := e.sets[m.Rules]; known {
		e.value = binary.AppendUvarint(append(e.value, flags), uint64(number))
	} else {
		e.sets[m.Rules] = len(e.sets)
		e.value = binary.AppendUvarint(append(e.value, flags|flagNewRules), uint64(len(m.Rules.IDs)))
		for _, id := range m.Rules.IDs {
			e.value = binary.BigEndian.AppendUint64(e.value, uint64(id))
		}
	}
	e.value, e.timeMS = binary.AppendVarint(e.value, m.TimeMS-e.timeMS), m.TimeMS
	e.value = appendText(appendText(e.value, m.Subject), m.Binding)
	if m.Via != "" {
		e.value = appendText(e.value, string(m.Via))
	}
	if m.Narrow {
		e.value = appendText(e.value, m.ObjectBinding)
	}
	e.Cells += len(m.Rules.IDs)
}

// Value returns the record's value so far.
func (e *MarkEncoder) Value() []byte { return e.value }

// ErrMalformedMarks says that a record of the marks topic cannot be read.
var ErrMalformedMarks = errors.New("a record of the marks topic is malformed")

// DecodeMarks reads a record's value.
func DecodeMarks(value []byte) (record MarkRecord, err error) {
	if len(value) == 0 || value[0] == 0 {
		return record, ErrMalformedMarks
	}
	if value[0] > MarksFormat {
		return record, &ledger.FormatError{What: "the marks topic", Found: int(value[0]), Know: MarksFormat}
	}
	d := &markDecoder{value: value, text: string(value), at: 1}
	record.Generation = d.signed()
	record.Fence.History = replica.History{System: d.string(), Timeline: uint32(d.unsigned(math.MaxUint32))}
	record.Fence.LSN = replica.LSN(d.unsigned(math.MaxUint64))
	var id uint32
	for range d.count(1) {
		id += uint32(d.unsigned(math.MaxUint32))
		record.Fence.Transactions = append(record.Fence.Transactions, id)
	}
	var sets []*RuleSet
	var keys []string
	var timeMS int64
	for d.at < len(value) && !d.failed {
		flags := d.unsigned(flagNarrow | flagSwept | flagNewRules | flagVia)
		m := Mark{Narrow: flags&flagNarrow != 0, Swept: flags&flagSwept != 0}
		if flags&flagNewRules != 0 {
			m.Rules = &RuleSet{}
			for range d.count(8) {
				m.Rules.IDs = append(m.Rules.IDs, rule.ID(binary.BigEndian.Uint64(value[d.at:])))
				d.at += 8
			}
			sets = append(sets, m.Rules)
		} else if number := d.unsigned(math.MaxInt32); int(number) < len(sets) {
			m.Rules = sets[number]
		} else {
			d.failed = true
		}
		timeMS += d.signed()
		m.TimeMS, m.Subject, m.Binding = timeMS, d.string(), d.string()
		if flags&flagVia != 0 {
			var ok bool
			m.Via = rule.Via(d.string())
			keys, ok = m.Via.AppendKeys(keys[:0])
			d.failed = d.failed || !ok
		}
		if m.Narrow {
			m.ObjectBinding = d.string()
		}
		record.Marks = append(record.Marks, m)
	}
	if d.failed {
		return MarkRecord{}, fmt.Errorf("%w at byte %d", ErrMalformedMarks, d.at)
	}
	return record, nil
}

// markDecoder gives zeros once it has failed.
type markDecoder struct {
	value  []byte
	text   string // the same bytes, for texts to share
	at     int
	failed bool
}

func (d *markDecoder) unsigned(limit uint64) uint64 {
	n, size := binary.Uvarint(d.value[d.at:])
	if d.failed = d.failed || size <= 0 || n > limit; d.failed {
		return 0
	}
	d.at += size
	return n
}

func (d *markDecoder) signed() int64 {
	n := d.unsigned(math.MaxUint64)
	return int64(n>>1) ^ -int64(n&1)
}

// count reads a number of items of at least this size, all of which must fit in what is left.
func (d *markDecoder) count(size int) int {
	n := int(d.unsigned(math.MaxInt32))
	if d.failed = d.failed || n > (len(d.value)-d.at)/size; d.failed {
		return 0
	}
	return n
}

func (d *markDecoder) string() string {
	n := d.count(1)
	d.at += n
	return d.text[d.at-n : d.at]
}
