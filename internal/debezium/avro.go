package debezium

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// frame is an Avro message taken apart.
type frame struct {
	id   SchemaID
	body []byte
}

// avroFrame recognises Avro. Headers come first, as a bare value may start with any byte.
func avroFrame(m Message) (frame, bool) {
	for _, h := range m.Headers {
		v := h.Value
		switch {
		case h.Key == "apicurio.value.globalId" && len(v) == 8:
			return frame{numericID(GlobalID, binary.BigEndian.Uint64(v)), m.Value}, true
		case h.Key == "apicurio.value.contentId" && len(v) == 8:
			return frame{numericID(ContentID, binary.BigEndian.Uint64(v)), m.Value}, true
		case h.Key == "__value_schema_id" && len(v) == 17 && v[0] == 1:
			return frame{SchemaID{GUID, formatUUID(v[1:])}, m.Value}, true
		case h.Key == "__value_schema_id" && len(v) == 5 && v[0] == 0:
			return frame{numericID(PayloadID, uint64(binary.BigEndian.Uint32(v[1:]))), m.Value}, true
		}
	}
	v := m.Value
	if len(v) <= 5 || v[0] != 0 {
		return frame{}, false
	}
	// Registries count from 1, so four zeros are the top half of an 8-byte id.
	if id := binary.BigEndian.Uint32(v[1:]); id != 0 {
		return frame{numericID(PayloadID, uint64(id)), v[5:]}, true
	}
	if len(v) <= 9 {
		return frame{}, false
	}
	return frame{numericID(PayloadID, binary.BigEndian.Uint64(v[1:])), v[9:]}, true
}

func numericID(kind IDKind, id uint64) SchemaID {
	return SchemaID{kind, strconv.FormatUint(id, 10)}
}

func formatUUID(id []byte) string {
	return fmt.Sprintf("%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:])
}

// decodeAvro rewrites the message as Kafka Connect's JSON, so that both formats share one reading of values.
func (d *Decoder) decodeAvro(ctx context.Context, topic string, f frame) (Event, error) {
	writers, err := d.writersOf(ctx, f.id)
	if err != nil {
		return Event{}, err
	}
	var readings []reading
	for _, w := range writers {
		text, mismatch := w.toJSON(f.body)
		if mismatch != nil {
			err = mismatch
			continue
		}
		r := reading{writer: w, text: text}
		r.event, r.err = d.decodeJSON(text, w.layout)
		readings = append(readings, r)
	}
	if readings == nil {
		return Event{}, unreadable("it does not match the Avro schema with %s: %v", f.id, err)
	}
	readings = prefer(readings, func(r reading) bool { return r.err == nil })
	readings = prefer(readings, func(r reading) bool { return r.writer.isFor(topic) })
	first := readings[0]
	if first.err == nil && slices.ContainsFunc(readings[1:], first.differs) {
		return Event{Table: first.event.Table, TxID: first.event.TxID},
			unreadable("its schema's %s is both a global and a content id: end the registry's URL with ?use-id=globalId or ?use-id=contentId, as in the converter's apicurio.registry.use-id", f.id)
	}
	return first.event, first.err
}

// reading is a message under one of the schemas that its id could mean.
type reading struct {
	writer *writer
	text   []byte
	event  Event
	err    error
}

func (r reading) differs(other reading) bool {
	if r.event.Op == Ignore && other.event.Op == Ignore {
		return false
	}
	return !bytes.Equal(r.text, other.text) || !reflect.DeepEqual(r.writer.layout, other.writer.layout)
}

// prefer keeps the readings that pass a test, unless none does.
func prefer(readings []reading, test func(reading) bool) []reading {
	if len(readings) == 1 || !slices.ContainsFunc(readings, test) {
		return readings
	}
	return slices.DeleteFunc(readings, func(r reading) bool { return !test(r) })
}

func (d *Decoder) writersOf(ctx context.Context, id SchemaID) ([]*writer, error) {
	key := []byte(id.String())
	if writers, ok := d.writers.get(key); ok {
		return writers, nil
	}
	if d.options.Registry == nil {
		return nil, errors.New("events are Avro, which cannot be read without a schema registry: give its URL")
	}
	schemas, err := d.options.Registry.Schemas(ctx, id)
	if errors.Is(err, ErrNoSchema) || err == nil && len(schemas) == 0 {
		return nil, unreadable("the registry has no schema with %s", id)
	}
	if err != nil {
		return nil, fmt.Errorf("fetching the schema with %s: %w", id, err)
	}
	var writers []*writer
	size := 0
	for _, s := range schemas {
		var w *writer
		if w, err = newWriter(s); err == nil {
			writers, size = append(writers, w), size+len(s.Text)+len(strings.Join(s.References, ""))
		}
	}
	if writers == nil {
		return nil, unreadable("the schema with %s is no Avro schema of an event: %v", id, err)
	}
	d.writers.put(key, writers, size)
	return writers, nil
}
