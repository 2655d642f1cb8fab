package debezium

import (
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/schema"
)

// The real connector's events are judged in package connector. The tests here
// cover what it does not send: damage, older versions and rare settings.

const itemSource = `"source":{"version":"3.7.1.Final","connector":"postgresql","name":"cdc","ts_ms":1700000000000,"snapshot":"false","db":"shop",` +
	`"sequence":"[\"24023000\",\"24023128\"]","schema":"public","table":"item","txId":4294967295,"lsn":24023128,"xmin":null}`

func update(before, after string) string {
	return `{"before":` + before + `,"after":` + after + `,` + itemSource + `,"transaction":null,"op":"u","ts_ms":1700000000001}`
}

func withSchema(fields, payload string) string {
	return `{"schema":{"type":"struct","fields":[{"type":"struct","fields":[` + fields + `],"field":"before"},{"type":"struct","fields":[` +
		fields + `],"field":"after"}]},"payload":` + payload + `}`
}

func column(name, typeName string, modifier int32) *schema.Column {
	return &schema.Column{Name: name, Type: schema.Type{Name: typeName, Modifier: modifier}}
}

func decode(t *testing.T, d *Decoder, value string) Event {
	t.Helper()
	event, err := d.Decode(t.Context(), Message{Value: []byte(value)})
	if err != nil {
		t.Fatalf("%s: %v", value, err)
	}
	return event
}

func TestEnvelope(t *testing.T) {
	plain := update("null", `{"id":1}`)
	d := NewDecoder(Options{})
	for _, value := range []string{
		plain,
		strings.NewReplacer(",\"", " ,\n\"", "\":", "\" :\t").Replace(plain) + "\n",
		`{"payload":` + plain + `,"schema":null}`,
		// Twice, as the second time its schema is cached. A default may look like the schema's end.
		withSchema(`{"field":"x","default":{"a":1,"payload":2}}`, plain),
		withSchema(`{"field":"x","default":{"a":1,"payload":2}}`, plain),
	} {
		e := decode(t, d, value)
		got := fmt.Sprint(e.Op, e.Table, e.TxID, e.LSN, e.TimeMS, e.Before.Present(), e.After.Value(column("id", "int4", -1)) == known("1"))
		if want := "update public.item 4294967295 24023128 1700000000000 false true"; got != want {
			t.Errorf("%s: got %s", value, got)
		}
	}
	for _, value := range []string{"", "null", `{"schema":null,"payload":null}`, `{"ts_ms":1}`, `{"status":"END","id":"1:2","event_count":3}`} {
		if e := decode(t, d, value); e.Op != Ignore {
			t.Errorf("%s is %s", value, e.Op)
		}
	}
}

func TestUnreadable(t *testing.T) {
	good := update("null", `{"id":1}`)
	edit := func(old, replacement string) string { return strings.Replace(good, old, replacement, 1) }
	for _, c := range []struct{ value, cause, table string }{
		{"hello", "expected an object at byte 0", ""},
		{good[:len(good)-5], "expected a comma or }", "item"},
		{good + "x", "expected the end", "item"},
		{`{"after":` + strings.Repeat("[", 1<<20), "less nesting", ""},
		{edit(`"op":"u"`, `"op":"x"`), `op "x"`, "item"},
		{edit(`"op":"u"`, `"op":"d"`), "without a before image", "item"},
		{edit(`{"id":1}`, `"{}"`), "no after image", "item"},
		{edit(`4294967295`, "null"), "source.txId", "item"},
		{edit(`"table":"item"`, `"table":""`), "source.table", ""},
		{`{}`, "ExtractNewRecordState", ""},
		{`{"payload":null}`, "ExtractNewRecordState", ""},
		{`{"id":1,"op":"c","source":"web","status":"END","ts_ms":1}`, "ExtractNewRecordState", ""},
	} {
		event, err := NewDecoder(Options{}).Decode(t.Context(), Message{Value: []byte(c.value)})
		if _, ok := errors.AsType[*UnreadableError](err); !ok || !strings.Contains(err.Error(), c.cause) || event.Table.Name != c.table || event.Op != Ignore {
			t.Errorf("%.80s: got table %q and %v, want %q", c.value, event.Table.Name, err, c.cause)
		}
	}
}

func TestValue(t *testing.T) {
	const numeric10x2 = 10<<16 | 2 + 4
	defaulted := func(c *schema.Column, notNull bool) *schema.Column { c.HasDefault, c.NotNull = true, notNull; return c }
	const decimal = `{"field":"v","type":"bytes","name":"` + connectDecimal + `","parameters":{"scale":"3"},"default":"AA=="}`
	for _, c := range []struct {
		name, field, value string
		column             *schema.Column
		options            Options
		want               Value
	}{
		{name: "out of range", value: "32768", column: column("v", "int2", -1)},
		{name: "retyped to integer", value: `"1"`, column: column("v", "int4", -1)},
		{name: "retyped to text", value: "1", column: column("v", "text", -1)},
		{name: "retyped from bytes", field: `{"field":"v","type":"bytes"}`, value: `"AA=="`, column: column("v", "text", -1)},
		{name: "invented uuid", value: `""`, column: column("v", "uuid", -1)},
		{name: "NUL", value: `"a\u0000"`, column: column("v", "text", -1)},
		{name: "not UTF-8", value: "\"\xff\"", column: column("v", "text", -1)},
		{name: "escapes", value: `"\ud83d\ude00\\"`, column: column("v", "text", -1), want: known(`😀\`)},
		{name: "absent", value: "1", column: column("other", "int4", -1)},
		{name: "null though NOT NULL", value: "null", column: defaulted(column("v", "int4", -1), true)},
		{name: "own placeholder", value: `"?!"`, column: column("v", "text", -1), options: Options{Placeholder: "hex:3f21"}},
		{name: "maybe the default", value: "5", column: defaulted(column("v", "int4", -1), false), want: Value{Text: "5", State: Known, MaybeNull: true}},
		{name: "not the default", field: `{"field":"v","default":4}`, value: "5", column: defaulted(column("v", "int4", -1), false), want: known("5")},
		{name: "serial", value: "5", column: defaulted(column("v", "int4", -1), true), want: known("5")},
		{name: "default for NaN", field: decimal, value: `"AA=="`, column: defaulted(column("v", "numeric", numeric10x2), true)},
		{name: "the schema's scale wins", field: decimal, value: `"/w=="`, column: column("v", "numeric", numeric10x2), want: known("-0.001")},
		{name: "negative scale", value: `"AQ=="`, column: column("v", "numeric", 5<<16|0x7fe+4)},
		{name: "free scale", value: `{"scale":1,"value":"Dw=="}`, column: column("v", "numeric", -1), want: Value{Text: "1.5", State: Known, Unscaled: true}},
		{name: "older infinity", value: "-2147472692", column: column("v", "date", -1), want: known("infinity")},
		{name: "no such day", value: `"2023-02-29Z"`, column: column("v", "date", -1)},
	} {
		value := update("null", `{"v":`+c.value+`}`)
		if c.field != "" {
			value = withSchema(c.field, value)
		}
		if got := decode(t, NewDecoder(c.options), value).After.Value(c.column); got != c.want {
			t.Errorf("%s: got %+v, want %+v", c.name, got, c.want)
		}
	}
}

func TestUnchanged(t *testing.T) {
	for _, c := range []struct {
		typeName, before, after string
		want                    bool
	}{
		{"text", `"a"`, `"\u0061"`, true},
		{"text", "null", "null", true},
		{"text", "null", `""`, false},
		{"numeric", "null", "null", false},
		{"numeric", "0.1", "0.1", false},
		{"numeric", `{"scale":0,"value":"AQ=="}`, `{"scale":0,"value":"AQ=="}`, false},
		{"interval", "1", "1", false},
		{"_int4", "[1]", "[1]", false},
	} {
		e := decode(t, NewDecoder(Options{}), update(`{"v":`+c.before+`}`, `{"v":`+c.after+`}`))
		if got := Unchanged(e.Before, e.After, column("v", c.typeName, -1)); got != c.want {
			t.Errorf("%s from %s to %s: got %t", c.typeName, c.before, c.after, got)
		}
	}
}

func TestValidate(t *testing.T) {
	err := Options{DecimalMode: "exact", TimeMode: "connect", Placeholder: "hex:z"}.Validate()
	if got := fmt.Sprint(err); !strings.Contains(got, `decimal mode "exact"`) || !strings.Contains(got, "placeholder") || strings.Contains(got, "time mode") {
		t.Errorf("got %s", got)
	}
}

func BenchmarkDecode(b *testing.B) {
	const row = `{"id":123456,"gid":"a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11","name":"Kungs vs. Cookin' on 3 Burners","credit":98765,"length":195000,"note":null}`
	// Debezium's schema for such a row, its source block included, is about this long.
	fields := strings.Repeat(`{"type":"string","optional":true,"field":"padding"},`, 22) + `{"type":"int32","optional":false,"field":"id"}`
	id, gid := column("id", "int4", -1), column("gid", "uuid", -1)
	for name, value := range map[string][]byte{
		"schemaless": []byte(update(row, row)),
		"schemas":    []byte(withSchema(fields, update(row, row))),
		"avro":       append([]byte{0, 0, 0, 0, 1}, itemBody(b)...),
	} {
		b.Run(name, func(b *testing.B) {
			d := NewDecoder(Options{Registry: fixedRegistry{{Text: itemSchema}}})
			b.ReportAllocs()
			b.SetBytes(int64(len(value)))
			for b.Loop() {
				e, err := d.Decode(b.Context(), Message{Value: value})
				if err != nil || e.After.Value(id).State != Known || e.After.Value(gid).State != Known {
					b.Fatal(e, err)
				}
			}
		})
	}
}
