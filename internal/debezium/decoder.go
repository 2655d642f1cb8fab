package debezium

import (
	"bytes"
	"context"
	"strconv"
	"sync/atomic"
)

// Decoder turns messages into events. It is safe for concurrent use.
type Decoder struct {
	options     Options
	placeholder placeholder
	layouts     cache[layout]
	// lastLayout spares the search for a block, as events of one table come in runs.
	lastLayout atomic.Pointer[knownLayout]
	writers    cache[[]*writer]
}

// NewDecoder returns a decoder for options that have passed Validate.
func NewDecoder(o Options) *Decoder {
	text, _ := o.placeholder()
	return &Decoder{options: o, placeholder: newPlaceholder(text)}
}

// Decode reads one message. With an *UnreadableError, the event holds its table
// and transaction as far as they could be read. Any other error may pass, so the
// caller should try again later.
func (d *Decoder) Decode(ctx context.Context, m Message) (Event, error) {
	if len(m.Value) == 0 {
		return Event{}, nil
	}
	if f, ok := avroFrame(m); ok {
		return d.decodeAvro(ctx, m.Topic, f)
	}
	return d.decodeJSON(m.Value, nil)
}

// envelope holds the members of a message that decide what it is.
type envelope struct {
	layout        layout
	before, after []cell
	op            token
	source        source
	// members counts all but the wrapper's, so it is 0 for a wrapped tombstone.
	members int
	// The signs of other kinds of message.
	timestamp, status, eventCount, cloudEvent bool
}

type source struct {
	present                                  bool
	schema, table, txID, lsn, time, snapshot token
	textValues                               bool
}

func (d *Decoder) decodeJSON(data []byte, row layout) (Event, error) {
	e := envelope{layout: row}
	s := scanner{data: data}
	if !s.word("null") {
		d.readEnvelope(&s, &e, true)
	}
	if s.peek(); s.pos < len(data) {
		s.fail("the end")
	}
	event := e.source.event()
	if s.err != nil {
		return event, unreadable("it is neither Avro nor Debezium's JSON: %v", s.err)
	}
	err := d.interpret(&e, &event)
	return event, err
}

func (d *Decoder) readEnvelope(s *scanner, e *envelope, outermost bool) {
	var hasSchema, hasPayload bool
	for name := range s.members {
		next := s.peek()
		if outermost && string(name) == "schema" && (next == '{' || next == 'n') {
			e.layout, hasSchema = d.readLayout(s), true
			continue
		}
		if outermost && string(name) == "payload" && (next == '{' || next == 'n') {
			if hasPayload = true; !s.word("null") {
				d.readEnvelope(s, e, false)
			}
			continue
		}
		e.members++
		e.readMember(s, name)
	}
	if hasSchema != hasPayload || e.members == 0 && !hasPayload {
		e.members++ // An unwrapped row, which must not pass for a tombstone.
	}
}

func (e *envelope) readMember(s *scanner, name []byte) {
	switch string(name) {
	case "before":
		e.before = readCells(s)
		return
	case "after":
		e.after = readCells(s)
		return
	case "source":
		e.source.read(s)
		return
	}
	value := s.value()
	switch string(name) {
	case "op":
		e.op = value
	case "ts_ms":
		e.timestamp = true
	case "status":
		e.status = value.equals("BEGIN") || value.equals("END")
	case "event_count":
		e.eventCount = true
	case "specversion":
		e.cloudEvent = true
	case "iodebeziumschema", "__schema", "__source_schema":
		e.source.schema = value
	case "iodebeziumtable", "__table", "__source_table":
		e.source.table = value
	case "iodebeziumtxId", "__txId", "__source_txId":
		e.source.txID = bytes.Trim(value, `"`)
	}
}

// knownLayout is a whole schema block, with what it says.
type knownLayout struct {
	block  []byte
	layout layout
}

// readLayout reads a schema block. One seen before is recognised by its bytes, unparsed.
func (d *Decoder) readLayout(s *scanner) layout {
	if last := d.lastLayout.Load(); last != nil && bytes.HasPrefix(s.data[s.pos:], last.block) {
		s.pos += len(last.block)
		return last.layout
	}
	if n := bytes.Index(s.data[s.pos:], []byte(`,"payload":`)); n > 0 {
		if row, ok := d.layouts.get(s.data[s.pos : s.pos+n]); ok {
			d.lastLayout.Store(&knownLayout{bytes.Clone(s.data[s.pos : s.pos+n]), row})
			s.pos += n
			return row
		}
	}
	block := s.value()
	if !block.isObject() {
		return nil
	}
	row, ok := d.layouts.get(block)
	if ok {
		return row
	}
	row, err := parseLayout(block)
	if err != nil {
		s.fail("a Kafka Connect schema to end")
		return nil
	}
	d.layouts.put(block, row, len(block))
	return row
}

// readCells reads an image. The result is nil unless the value is an object.
func readCells(s *scanner) []cell {
	if s.peek() != '{' {
		s.value()
		return nil
	}
	var buffer [32]cell
	cells := buffer[:0]
	for name := range s.members {
		cells = append(cells, cell{name, s.value()})
	}
	return append(make([]cell, 0, len(cells)), cells...)
}

func (src *source) read(s *scanner) {
	if s.peek() != '{' {
		s.value()
		return
	}
	src.present = true
	for name := range s.members {
		value := s.value()
		switch string(name) {
		case "schema":
			src.schema = value
		case "table":
			src.table = value
		case "txId":
			src.txID = value
		case "lsn":
			src.lsn = value
		case "ts_ms":
			src.time = value
		case "snapshot":
			src.snapshot = value
		case "values":
			src.textValues = value.equals("text")
		}
	}
}

func (src *source) event() Event {
	var event Event
	namespace, hasSchema := src.schema.text()
	table, hasTable := src.table.text()
	if hasSchema && hasTable && namespace != "" && table != "" {
		event.Table.Schema, event.Table.Name = namespace, table
	}
	event.LSN = uint64(integerOrZero(src.lsn))
	event.TimeMS = integerOrZero(src.time)
	// A snapshot's transaction is the connector's own, and may stay open for hours.
	if !src.snapshot.isString() && string(src.snapshot) != "true" || src.snapshot.equals("false") {
		event.TxID = uint32(integerOrZero(src.txID))
	}
	return event
}

func integerOrZero(t token) int64 {
	n, _ := t.integer()
	return n
}

func (t token) integer() (int64, bool) {
	if !t.isNumber() {
		return 0, false
	}
	n, err := strconv.ParseInt(string(t), 10, 64)
	if err != nil {
		return 0, false
	}
	return n, true
}

// interpret sets the event's operation and images, or says why it has none.
func (d *Decoder) interpret(e *envelope, event *Event) error {
	code, hasOp := e.op.content()
	if !hasOp || !e.source.present {
		return e.notAChange()
	}
	var op Op
	switch string(code) {
	case "m":
		*event = Event{}
		return nil
	case "c":
		op = Insert
	case "u":
		op = Update
	case "d":
		op = Delete
	case "t":
		op = Truncate
	case "r":
		op, event.TxID = Snapshot, 0
		if e.source.snapshot.equals("incremental") {
			op = Backfill
		}
	default:
		return unreadable("its op %.20q is none of c, u, d, t, r and m", code)
	}
	switch {
	case event.Table.Name == "":
		return unreadable("it lacks source.schema or source.table")
	case op == Snapshot && event.LSN == 0:
		return unreadable("it is a snapshot row without source.lsn")
	case op != Snapshot && op != Backfill && event.TxID == 0:
		return unreadable("it lacks source.txId, so nothing tells when a replica shows it")
	case op == Delete && e.before == nil:
		return unreadable("it is a delete without a before image")
	case (op == Insert || op == Update || op == Backfill) && e.after == nil:
		return unreadable("its op is %s, but it has no after image", code)
	}
	event.Op = op
	image := Image{decoder: d, layout: e.layout, textValues: e.source.textValues, ofUpdate: op == Update}
	if e.before != nil && (op == Update || op == Delete) {
		event.Before, event.Before.cells = image, e.before
	}
	if e.after != nil && op != Delete && op != Truncate {
		event.After, event.After.cells = image, e.after
	}
	return nil
}

// notAChange accepts the messages that carry no change, and explains the others.
func (e *envelope) notAChange() error {
	switch {
	case e.cloudEvent:
		return unreadable("it is a CloudEvent: set the connector's value.converter to the JSON or Avro converter in place of CloudEventsConverter")
	case e.members == 0, e.members == 1 && e.timestamp, e.status && e.eventCount:
		return nil
	}
	return unreadable("it has no op and source block, as when rows are unwrapped: remove ExtractNewRecordState from the connector's transforms")
}
