package mark

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// The first byte of every value is its format. Format is the latest, which only records with a mark by key are written in.
const (
	plainFormat = 1
	Format      = 2
)

// Record is a record of the marks topic: marks for the subjects of one partition.
type Record struct {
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
	flagKey
)

// Encoder builds the value of a Record. Numbers are varints, and a text has its length before it.
type Encoder struct {
	value  []byte
	sets   map[*RuleSet]int
	timeMS int64
	// Cells counts each mark once for each of its rules.
	Cells int
}

// NewEncoder starts a record. The fence's transactions are sorted.
func NewEncoder(generation int64, fence replica.Position) *Encoder {
	value := binary.AppendVarint([]byte{plainFormat}, generation)
	value = binary.AppendUvarint(appendText(value, fence.System), uint64(fence.Timeline))
	value = binary.AppendUvarint(value, uint64(fence.LSN))
	value = binary.AppendUvarint(value, uint64(len(fence.Transactions)))
	var previous uint32
	for _, id := range fence.Transactions {
		value, previous = binary.AppendUvarint(value, uint64(id-previous)), id
	}
	return &Encoder{value: value, sets: map[*RuleSet]int{}}
}

func appendText(dst []byte, text string) []byte {
	return append(binary.AppendUvarint(dst, uint64(len(text))), text...)
}

// Add appends a mark. A rule set is spelt out where it first occurs, and numbered after that.
func (e *Encoder) Add(m *Mark) {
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
	if m.Key != 0 {
		flags, e.value[0] = flags|flagKey, Format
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
	if m.Key != 0 {
		e.value = binary.BigEndian.AppendUint64(e.value, uint64(m.Key))
	} else {
		e.value = appendText(appendText(e.value, m.Subject), m.Binding)
	}
	if m.Via != "" {
		e.value = appendText(e.value, string(m.Via))
	}
	if m.Narrow {
		e.value = appendText(e.value, m.ObjectBinding)
	}
	e.Cells += len(m.Rules.IDs)
}

// Value returns the record's value so far.
func (e *Encoder) Value() []byte { return e.value }

// ErrMalformed says that a record of the marks topic cannot be read.
var ErrMalformed = errors.New("a record of the marks topic is malformed")

// Decode reads a record's value.
func Decode(value []byte) (record Record, err error) {
	if len(value) == 0 || value[0] == 0 {
		return record, ErrMalformed
	}
	if value[0] > Format {
		return record, &ledger.FormatError{What: "the marks topic", Found: int(value[0]), Know: Format}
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
	const usualMarkBytes = 48
	record.Marks = slices.Grow(record.Marks, (len(value)-d.at)/usualMarkBytes)
	var sets []*RuleSet
	var keys []string
	var timeMS int64
	for d.at < len(value) && !d.failed {
		flags := d.unsigned(flagNarrow | flagSwept | flagNewRules | flagVia | flagKey)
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
		if m.TimeMS = timeMS; flags&flagKey != 0 {
			m.Key = d.key()
		} else {
			m.Subject, m.Binding = d.string(), d.string()
		}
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
		return Record{}, fmt.Errorf("%w at byte %d", ErrMalformed, d.at)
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

func (d *markDecoder) key() rule.RowKey {
	const size = 8
	if d.failed = d.failed || d.value[0] == plainFormat || len(d.value)-d.at < size; d.failed {
		return 0
	}
	key := binary.BigEndian.Uint64(d.value[d.at:])
	d.at, d.failed = d.at+size, key == 0
	return rule.RowKey(key)
}

func (d *markDecoder) string() string {
	n := d.count(1)
	d.at += n
	return d.text[d.at-n : d.at]
}
