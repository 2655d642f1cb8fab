package debezium

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"testing"
	"unicode/utf8"
)

var fuzzedTypes = strings.Fields("int4 int8 bool uuid float4 float8 numeric date time timetz timestamp timestamptz interval bytea bit text name pg_lsn _int4")

// checkEvent holds for any input: an error is final, and a value is text that PostgreSQL could be sent.
func checkEvent(t *testing.T, e Event, err error) {
	if _, ok := errors.AsType[*UnreadableError](err); err != nil && !ok {
		t.Fatalf("%v would be retried for ever", err)
	}
	if err == nil && e.Op != Ignore && (e.Table.Name == "" || e.TxID == 0 && e.Op != Snapshot && e.Op != Backfill) {
		t.Fatalf("%+v lacks its table or its fence", e)
	}
	for _, image := range []Image{e.Before, e.After} {
		for _, cell := range image.cells[:min(len(image.cells), 8)] {
			for _, name := range fuzzedTypes {
				for _, modifier := range []int32{-1, 3, 10<<16 | 6} {
					if name == "bit" && modifier > 3 {
						continue
					}
					c := column(string(cell.name), name, modifier)
					v := image.Value(c)
					if !utf8.ValidString(v.Text) || strings.ContainsRune(v.Text, 0) {
						t.Fatalf("%s as %s is %q", cell.value, name, v.Text)
					}
					if n, err := strconv.ParseInt(v.Text, 10, 64); v.State == Known && c.Type.Integer() && (err != nil || strconv.FormatInt(n, 10) != v.Text) {
						t.Fatalf("%s as %s is %q", cell.value, name, v.Text)
					}
					Unchanged(e.Before, e.After, c)
				}
			}
		}
	}
}

func FuzzDecode(f *testing.F) {
	for _, value := range []string{
		"1", "-1.5e3", "null", `"a\n\u00e9"`, `"BOI="`, `{"scale":2,"value":"/w=="}`, `"2024-02-29T12:34:56.5Z"`, `"P1Y2M3DT4H5M6.5S"`,
		`["` + DefaultPlaceholder + `"]`, `{"year":1,"month":2,"day":3,"hour":4,"minute":5,"second":6,"nanos":0,"offsetSeconds":1}`,
	} {
		event := update(`{"v":`+value+`}`, `{"v":`+value+`}`)
		f.Add([]byte(event))
		f.Add([]byte(strings.Replace(event, `"xmin":null`, TextValues, 1)))
		f.Add([]byte(withSchema(`{"field":"v","type":"bytes","name":"`+connectDecimal+`","parameters":{"scale":"2"},"default":`+value+`}`, event)))
	}
	f.Add(append([]byte{0, 0, 0, 0, 1}, itemBody(f)...))
	d := NewDecoder(Options{Registry: fixedRegistry{{Text: itemSchema}}})
	f.Fuzz(func(t *testing.T, value []byte) {
		e, err := d.Decode(t.Context(), Message{Value: value})
		checkEvent(t, e, err)
		if err != nil && json.Valid(value) && strings.Contains(err.Error(), "expected a comma") {
			t.Fatalf("valid JSON was refused: %v", err)
		}
	})
}

func FuzzAvroSchema(f *testing.F) {
	f.Add(itemSchema, itemBody(f))
	f.Add(`{"type":"record","name":"R","fields":[{"name":"after","type":{"type":"map","values":[{"type":"fixed","name":"F","size":1},`+
		`{"type":"enum","name":"E","symbols":["a"]},"double"]}}]}`, []byte{2, 2, 'k', 0, 7, 0})
	f.Fuzz(func(t *testing.T, text string, body []byte) {
		d := NewDecoder(Options{Registry: fixedRegistry{{Text: text}}})
		e, err := d.Decode(t.Context(), Message{Value: append([]byte{0, 0, 0, 0, 1}, body...)})
		checkEvent(t, e, err)
	})
}
