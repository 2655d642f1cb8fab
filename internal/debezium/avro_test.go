package debezium

import (
	"context"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/linkedin/goavro/v2"
)

const itemSchema = `{"type":"record","name":"Envelope","namespace":"cdc.public.item","fields":[
	{"name":"before","type":["null",{"type":"record","name":"Value","fields":[
		{"name":"id","type":"int"},{"name":"gid","type":"string"},
		{"name":"sold","type":{"type":"long","logicalType":"timestamp-micros","connect.name":"io.debezium.time.MicroTimestamp"}},
		{"name":"tags","type":{"type":"array","items":"string"}}]}]},
	{"name":"after","type":["null","Value"]},
	{"name":"source","type":{"type":"record","name":"io.debezium.Source","fields":[
		{"name":"schema","type":"string"},{"name":"table","type":"string"},{"name":"txId","type":["null","long"]}]}},
	{"name":"op","type":"string"}]}`

func itemBody(t testing.TB) []byte {
	codec, err := goavro.NewCodec(itemSchema)
	if err != nil {
		t.Fatal(err)
	}
	body, err := codec.BinaryFromNative(nil, map[string]any{
		"before": nil, "op": "c",
		"after": goavro.Union("cdc.public.item.Value", map[string]any{
			"id": 7, "gid": "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11", "sold": int64(1), "tags": []any{"a"},
		}),
		"source": map[string]any{"schema": "public", "table": "item", "txId": goavro.Union("long", 9)},
	})
	if err != nil {
		t.Fatal(err)
	}
	return body
}

// fixedRegistry gives the same schemas for every id.
type fixedRegistry []AvroSchema

func (r fixedRegistry) Schemas(context.Context, SchemaID) ([]AvroSchema, error) { return r, nil }

type registryFunc func(SchemaID) ([]AvroSchema, error)

func (f registryFunc) Schemas(_ context.Context, id SchemaID) ([]AvroSchema, error) { return f(id) }

func TestAvroFraming(t *testing.T) {
	long := []byte{0, 0, 0, 0, 0, 0, 1, 2}
	for _, c := range []struct {
		want   string
		prefix []byte
		header Header
	}{
		{want: "id 258", prefix: []byte{0, 0, 0, 1, 2}},
		{want: "id 258", prefix: append([]byte{0}, long...)},
		{want: "globalId 258", header: Header{"apicurio.value.globalId", long}},
		{want: "contentId 258", header: Header{"apicurio.value.contentId", long}},
		{want: "guid 00000000-0000-0102-0000-000000000102", header: Header{"__value_schema_id", slices.Concat([]byte{1}, long, long)}},
		{want: "id 258", prefix: []byte{0, 0, 0, 1, 2}, header: Header{"apicurio.key.globalId", long}},
	} {
		var asked []string
		d := NewDecoder(Options{Registry: registryFunc(func(id SchemaID) ([]AvroSchema, error) {
			asked = append(asked, id.String())
			return []AvroSchema{{Text: itemSchema}}, nil
		})})
		for range 2 {
			e, err := d.Decode(t.Context(), Message{Value: slices.Concat(c.prefix, itemBody(t)), Headers: []Header{c.header}})
			sold := e.After.Value(column("sold", "timestamp", -1))
			if err != nil || e.Op != Insert || e.TxID != 9 || sold != known("1970-01-01 00:00:00.000001") {
				t.Errorf("%s: got %v, %+v and %v", c.want, e.Op, sold, err)
			}
		}
		if !slices.Equal(asked, []string{c.want}) {
			t.Errorf("asked for %q, want %q once", asked, c.want)
		}
	}
}

func TestAvroErrors(t *testing.T) {
	failing := func(err error) Registry {
		return registryFunc(func(SchemaID) ([]AvroSchema, error) { return nil, err })
	}
	// The twin has the same binary layout, with other columns.
	twin := AvroSchema{Text: strings.NewReplacer("public.item", "public.twin", `"gid"`, `"other"`).Replace(itemSchema)}
	for _, c := range []struct {
		registry           Registry
		topic, extra, want string
		unreadable         bool
	}{
		{want: "without a schema registry"},
		{registry: failing(errors.New("it is down")), want: "it is down"},
		{registry: failing(ErrNoSchema), want: "no schema with id 1", unreadable: true},
		{registry: fixedRegistry{{Text: `syntax = "proto3";`}}, want: "no Avro schema", unreadable: true},
		{registry: fixedRegistry{{Text: `{"type":"record","name":"A","fields":[{"name":"a","type":"A"}]}`}}, want: "not defined", unreadable: true},
		{registry: fixedRegistry{{Text: itemSchema}}, extra: "x", want: "left over", unreadable: true},
		{registry: fixedRegistry{twin, {Text: itemSchema}}, topic: "rerouted", want: "use-id", unreadable: true},
		{registry: fixedRegistry{twin, {Text: itemSchema}}, topic: "cdc.public.item"},
	} {
		value := slices.Concat([]byte{0, 0, 0, 0, 1}, itemBody(t), []byte(c.extra))
		e, err := NewDecoder(Options{Registry: c.registry}).Decode(t.Context(), Message{Topic: c.topic, Value: value})
		if c.want == "" && err == nil && e.After.Value(column("gid", "uuid", -1)).State == Known {
			continue
		}
		if _, is := errors.AsType[*UnreadableError](err); c.want == "" || err == nil || is != c.unreadable || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %v, want %q", err, c.want)
		}
	}
}
