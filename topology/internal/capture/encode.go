package capture

import (
	"bytes"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/jackc/pglogrepl"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// encoder turns pgoutput's messages into records.
type encoder struct {
	prefix, database string
	// limit is the most bytes that a record's key, value and headers may take.
	limit     int
	relations map[uint32]*relation
	// transaction is nil between transactions.
	transaction *pglogrepl.BeginMessage
	buffer      []byte
}

// relation is a table as the stream last described it.
type relation struct {
	topic string
	// source is the part of the source block that all its events share.
	source  []byte
	columns []column
}

type column struct {
	// label is the quoted name and a colon.
	label             []byte
	typeOID           uint32
	inIdentity, inKey bool
}

func newEncoder(prefix, database string, limit int) encoder {
	return encoder{prefix: prefix, database: database, limit: limit, relations: map[uint32]*relation{}}
}

func (e *encoder) newRelation(name schema.Name) *relation {
	source := []byte(`,"source":{"connector":"postgresql",` + debezium.TextValues)
	for _, member := range [][2]string{{"name", e.prefix}, {"db", e.database}, {"schema", name.Schema}, {"table", name.Name}} {
		source = debezium.AppendString(append(source, `,"`+member[0]+`":`...), member[1])
	}
	return &relation{topic: Topic(e.prefix, name), source: source}
}

// describe notes a table's columns. Records are keyed by the replica identity,
// unless that is the whole row.
func (e *encoder) describe(m *pglogrepl.RelationMessage, primaryKey []string) {
	r := e.newRelation(schema.Name{Schema: m.Namespace, Name: m.RelationName})
	for _, c := range m.Columns {
		inIdentity := c.Flags&1 != 0
		r.columns = append(r.columns, column{
			label:      append(debezium.AppendString(nil, c.Name), ':'),
			typeOID:    c.DataType,
			inIdentity: inIdentity,
			inKey:      inIdentity && (schema.Identity(m.ReplicaIdentity) != schema.IdentityFull || slices.Contains(primaryKey, c.Name)),
		})
	}
	e.relations[m.RelationID] = r
}

func (e *encoder) heartbeat() *kgo.Record {
	return &kgo.Record{
		Topic: HeartbeatTopic(e.prefix),
		Key:   fmt.Appendf(nil, `{"serverName":"%s"}`, e.prefix),
		Value: fmt.Appendf(nil, `{"ts_ms":%d}`, time.Now().UnixMilli()),
	}
}

// snapshotMarker is a snapshot row with no row: it says that changes before start made no events.
func (e *encoder) snapshotMarker(table schema.Name, start pglogrepl.LSN) *kgo.Record {
	r := e.newRelation(table)
	return &kgo.Record{Topic: r.topic, Value: fmt.Appendf(nil,
		`{"before":null,"after":null%s,"snapshot":"last","txId":null,"lsn":%d,"ts_ms":%d},"op":"r","ts_ms":%[3]d}`,
		r.source, uint64(start), time.Now().UnixMilli())}
}

// records returns the events of a message, if it is a change.
func (e *encoder) records(message pglogrepl.Message, position pglogrepl.LSN) ([]*kgo.Record, error) {
	switch m := message.(type) {
	case *pglogrepl.InsertMessage:
		return e.change(m.RelationID, 'c', nil, m.Tuple, position)
	case *pglogrepl.UpdateMessage:
		return e.change(m.RelationID, 'u', m.OldTuple, m.NewTuple, position)
	case *pglogrepl.DeleteMessage:
		return e.change(m.RelationID, 'd', m.OldTuple, nil, position)
	case *pglogrepl.TruncateMessage:
		var all []*kgo.Record
		for _, id := range m.RelationIDs {
			records, err := e.change(id, 't', nil, nil, position)
			if err != nil {
				return nil, err
			}
			all = append(all, records...)
		}
		return all, nil
	}
	return nil, nil
}

func (e *encoder) change(id uint32, op byte, oldTuple, newTuple *pglogrepl.TupleData, position pglogrepl.LSN) ([]*kgo.Record, error) {
	r := e.relations[id]
	if r == nil || e.transaction == nil || !r.fits(oldTuple) || !r.fits(newTuple) {
		return nil, fmt.Errorf("the change at %s does not match what the stream said of table %d", position, id)
	}
	before, after := r.images(oldTuple, newTuple)
	oldKey, newKey := r.key(before), r.key(after)
	switch {
	case op == 'd':
		return []*kgo.Record{e.record(r, op, oldKey, before, nil, position)}, nil
	case oldKey == nil || newKey == nil || bytes.Equal(oldKey, newKey):
		return []*kgo.Record{e.record(r, op, newKey, before, after, position)}, nil
	}
	return []*kgo.Record{
		e.record(r, 'd', oldKey, before, nil, position, kgo.RecordHeader{Key: "__debezium.newkey", Value: newKey}),
		e.record(r, 'c', newKey, nil, after, position, kgo.RecordHeader{Key: "__debezium.oldkey", Value: oldKey}),
	}, nil
}

// record encodes an event, giving up its largest values until it fits.
func (e *encoder) record(r *relation, op byte, key []byte, before, after image, position pglogrepl.LSN, headers ...kgo.RecordHeader) *kgo.Record {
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
		b = append(strconv.AppendUint(b, uint64(e.transaction.Xid), 10), `,"lsn":`...)
		b = append(strconv.AppendUint(b, uint64(position), 10), `,"ts_ms":`...)
		b = append(strconv.AppendInt(b, e.transaction.CommitTime.UnixMilli(), 10), `},"op":"`...)
		b = append(append(b, op), `","ts_ms":`...)
		e.buffer = append(strconv.AppendInt(b, time.Now().UnixMilli(), 10), '}')
		if len(e.buffer) <= room || !shed(before, after, 1) {
			return &kgo.Record{Topic: r.topic, Key: key, Value: bytes.Clone(e.buffer), Headers: headers}
		}
	}
}
