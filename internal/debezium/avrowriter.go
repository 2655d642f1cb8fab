package debezium

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/linkedin/goavro/v2"
)

func init() {
	// goavro allocates for as many items as a block claims to have, and by
	// default believes two billion. No Kafka record holds a million of them.
	goavro.MaxBlockCount = 1 << 20
}

// writer is a schema that events were written with.
type writer struct {
	root   *avroType
	codec  *goavro.Codec
	layout layout
}

func newWriter(s AvroSchema) (*writer, error) {
	parser := avroParser{named: map[string]*avroType{}}
	var root *avroType
	for _, text := range append(slices.Clone(s.References), s.Text) {
		var err error
		if root, err = parser.parse(json.RawMessage(strings.TrimSpace(text)), "", 0); err != nil {
			return nil, err
		}
	}
	if root.required().kind != "record" {
		return nil, errors.New("it is not a record")
	}
	plain, err := json.Marshal(root.plain(map[*avroType]bool{}))
	if err != nil {
		return nil, err
	}
	codec, err := goavro.NewCodec(string(plain))
	if err != nil {
		return nil, err
	}
	return &writer{root: root, codec: codec, layout: root.required().rowLayout()}, nil
}

// isFor reports whether Debezium would give this name to the topic's envelope.
func (w *writer) isFor(topic string) bool {
	return avroName(w.root.required().name) == avroName(topic+".Envelope")
}

func (w *writer) toJSON(body []byte) ([]byte, error) {
	native, rest, err := w.codec.NativeFromBinary(body)
	if err != nil {
		return nil, err
	}
	if len(rest) > 0 {
		return nil, fmt.Errorf("%d bytes are left over", len(rest))
	}
	return w.root.appendJSON(make([]byte, 0, 2*len(body)+512), native), nil
}

// appendJSON writes a value that goavro decoded with this type.
func (t *avroType) appendJSON(b []byte, native any) []byte {
	switch v := native.(type) {
	case bool:
		return strconv.AppendBool(b, v)
	case int32:
		return strconv.AppendInt(b, int64(v), 10)
	case int64:
		return strconv.AppendInt(b, v, 10)
	case float32:
		return appendFloat(b, float64(v), 32)
	case float64:
		return appendFloat(b, v, 64)
	case string:
		return AppendString(b, v)
	case []byte:
		return append(base64.StdEncoding.AppendEncode(append(b, '"'), v), '"')
	case []any:
		b = append(b, '[')
		for _, item := range v {
			b = append(t.parts[0].appendJSON(b, item), ',')
		}
		return closeList(b, ']')
	case map[string]any:
		return t.appendObject(b, v)
	}
	return append(b, "null"...)
}

func (t *avroType) appendObject(b []byte, members map[string]any) []byte {
	if t.kind == "union" {
		for _, branch := range t.parts {
			if v, ok := members[cmp.Or(branch.alias, branch.kind)]; ok {
				return branch.appendJSON(b, v)
			}
		}
		return append(b, "null"...)
	}
	b = append(b, '{')
	if t.kind == "map" {
		for _, key := range slices.Sorted(maps.Keys(members)) {
			b = append(t.parts[0].appendJSON(append(AppendString(b, key), ':'), members[key]), ',')
		}
		return closeList(b, '}')
	}
	for i, f := range t.fields {
		b = append(t.parts[i].appendJSON(append(AppendString(b, f.Name), ':'), members[fieldAlias(i)]), ',')
	}
	return closeList(b, '}')
}

// closeList puts the bracket in place of a trailing comma.
func closeList(b []byte, bracket byte) []byte {
	if b[len(b)-1] == ',' {
		b = b[:len(b)-1]
	}
	return append(b, bracket)
}

func appendFloat(b []byte, f float64, size int) []byte {
	switch {
	case math.IsNaN(f):
		return append(b, `"NaN"`...)
	case math.IsInf(f, 1):
		return append(b, `"Infinity"`...)
	case math.IsInf(f, -1):
		return append(b, `"-Infinity"`...)
	}
	return strconv.AppendFloat(b, f, 'g', -1, size)
}
