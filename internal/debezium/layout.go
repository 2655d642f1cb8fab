package debezium

import (
	"bytes"
	"encoding/json"
	"strconv"
)

// layout is what an event's schema says of a row's fields, by name. It is nil without a schema.
type layout map[string]*field

// field is one column as Kafka Connect describes it.
type field struct {
	// kind is the wire type. Only "bytes" and "string" are the same in JSON and Avro, and only they matter.
	kind string
	// logical names the meaning, such as io.debezium.time.MicroTimestamp.
	logical string
	// scale is a Decimal's scale, if hasScale.
	scale    int
	hasScale bool
	// preset is the default that a converter puts in for a missing value, if hasPreset.
	// It is empty where it cannot be compared.
	preset    token
	hasPreset bool
}

func (f *field) setScale(parameter string) {
	scale, err := strconv.Atoi(parameter)
	f.scale, f.hasScale = scale, err == nil
}

// mayBePreset reports whether the value could be the field's default.
func (f *field) mayBePreset(value token) bool {
	switch {
	case !f.hasPreset:
		return false
	case f.preset.isString():
		preset, ok := f.preset.text()
		return !ok || value.equals(preset)
	case f.preset.isNumber():
		preset, _ := strconv.ParseFloat(string(f.preset), 64)
		number, err := strconv.ParseFloat(string(value), 64)
		return err != nil || number == preset
	case string(f.preset) == "true" || string(f.preset) == "false":
		return bytes.Equal(value, f.preset)
	}
	return true
}

// connectSchema is the schema block that Kafka Connect's JsonConverter writes.
type connectSchema struct {
	Type       string
	Name       string
	Field      string
	Default    json.RawMessage
	Parameters map[string]string
	Fields     []connectSchema
}

func parseLayout(block token) (layout, error) {
	var envelope connectSchema
	if err := json.Unmarshal(block, &envelope); err != nil {
		return nil, err
	}
	row := layout{}
	for _, image := range envelope.Fields {
		if image.Field != "before" && image.Field != "after" {
			continue
		}
		for _, c := range image.Fields {
			preset := token(c.Default)
			f := &field{kind: c.Type, logical: c.Name, preset: preset, hasPreset: len(preset) > 0 && !preset.isNull()}
			f.setScale(c.Parameters["scale"])
			row[c.Field] = f
		}
	}
	return row, nil
}
