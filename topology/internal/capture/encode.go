package capture

import (
	"bytes"
	"fmt"
	"strconv"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// encoder turns pgoutput's messages into records.
type encoder struct {
	prefix, database string
	// limit is the most bytes that a record's key, value and headers may take.
	limit     int
	relations map[schema.Name]*relation
	buffer    []byte
}

// relation is a table as the stream last described it.
type relation struct {
	of    *pgoutput.Relation
	topic string
	// source is the part of the source block that all its events share.
	source  []byte
	columns []column
}

type column struct {
	// label is the quoted name and a colon.
	label   []byte
	typeOID uint32
	inKey   bool
}

func newEncoder(prefix, database string, limit int) encoder {
	return encoder{prefix: prefix, database: database, limit: limit, relations: map[schema.Name]*relation{}}
}

func (e *encoder) newRelation(name schema.Name) *relation {
	source := []byte(`,"source":{"connector":"postgresql",` + debezium.TextValues)
	for _, member := range [][2]string{{"name", e.prefix}, {"db", e.database}, {"schema", name.Schema}, {"table", name.Name}} {
		source = debezium.AppendString(append(source, `,"`+member[0]+`":`...), member[1])
	}
	return &relation{topic: Topic(e.prefix, name), source: source}
}

func (e *encoder) heartbeat() *kgo.Record {
	return &kgo.Record{
		Topic: HeartbeatTopic(e.prefix),
		Key:   fmt.Appendf(nil, `{"serverName":"%s"}`, e.prefix),
		Value: fmt.Appendf(nil, `{"ts_ms":%d}`, time.Now().UnixMilli()),
	}
}

// snapshotMarker is a snapshot row with no row: it says that changes before start made no events.
func (e *encoder) snapshotMarker(table schema.Name, start replica.LSN) *kgo.Record {
	r := e.newRelation(table)
	return &kgo.Record{Topic: r.topic, Value: fmt.Appendf(nil,
		`{"before":null,"after":null%s,"snapshot":"last","txId":null,"lsn":%d,"ts_ms":%d},"op":"r","ts_ms":%[3]d}`,
		r.source, uint64(start), time.Now().UnixMilli())}
}

// describe prepares the parts of a table's records, once for each time that the stream describes it.
func (e *encoder) describe(table *pgoutput.Relation) *relation {
	if r := e.relations[table.Name]; r != nil && r.of == table {
		return r
	}
	r := e.newRelation(table.Name)
	for _, c := range table.Columns {
		r.columns = append(r.columns, column{label: append(debezium.AppendString(nil, c.Name), ':'), typeOID: c.TypeOID, inKey: c.InKey})
	}
	r.of, e.relations[table.Name] = table, r
	return r
}

// records returns the events of a change.
func (e *encoder) records(c *pgoutput.Change) []*kgo.Record {
	r, before, after := e.describe(c.Relation), newImage(c.Before), newImage(c.After)
	op := [...]byte{debezium.Insert: 'c', debezium.Update: 'u', debezium.Delete: 'd', debezium.Truncate: 't'}[c.Op]
	oldKey, newKey := r.key(before), r.key(after)
	switch {
	case op == 'd':
		return []*kgo.Record{e.record(r, op, oldKey, before, nil, c)}
	case !c.KeyChanged():
		return []*kgo.Record{e.record(r, op, newKey, before, after, c)}
	}
	return []*kgo.Record{
		e.record(r, 'd', oldKey, before, nil, c, kgo.RecordHeader{Key: "__debezium.newkey", Value: newKey}),
		e.record(r, 'c', newKey, nil, after, c, kgo.RecordHeader{Key: "__debezium.oldkey", Value: oldKey}),
	}
}

// record encodes an event, giving up its largest values until it fits.
func (e *encoder) record(r *relation, op byte, key []byte, before, after image, c *pgoutput.Change, headers ...kgo.RecordHeader) *kgo.Record {
	extra := len(key)
	for _, h := range headers {
		extra += len(h.Key) + len(h.Value)
	}
	if extra > e.limit/4 { // The key only spreads the load.
		key, headers, extra = nil, nil, 0
	}
	room := e.limit - extra
	// Escapes only lengthen a value, so this spares encoding what cannot fit.
	shed(before, after, before.size()+after.size()-room)
	for {
		b := r.appendImage(append(e.buffer[:0], `{"before":`...), before)
		b = r.appendImage(append(b, `,"after":`...), after)
		b = append(append(b, r.source...), `,"snapshot":"false","txId":`...)
		b = append(strconv.AppendUint(b, uint64(c.TxID), 10), `,"lsn":`...)
		b = append(strconv.AppendUint(b, uint64(c.LSN), 10), `,"ts_ms":`...)
		b = append(strconv.AppendInt(b, c.TimeMS, 10), `},"op":"`...)
		b = append(append(b, op), `","ts_ms":`...)
		e.buffer = append(strconv.AppendInt(b, time.Now().UnixMilli(), 10), '}')
		if len(e.buffer) <= room || !shed(before, after, 1) {
			return &kgo.Record{Topic: r.topic, Key: key, Value: bytes.Clone(e.buffer), Headers: headers}
		}
	}
}
