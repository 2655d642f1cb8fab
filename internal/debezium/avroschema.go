package debezium

import (
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// avroType is a parsed Avro schema, with what Kafka Connect added to it.
type avroType struct {
	// kind is a primitive's name, record, enum, fixed, array, map or union.
	kind string
	// name is a named type's full name, and alias the one that goavro knows it by.
	name, alias string
	// parts are a record's fields, a union's branches, or the one item type of an array or map.
	parts   []*avroType
	fields  []avroField
	symbols []string
	size    int
	connect field
}

type avroField struct {
	Name    string
	Type    json.RawMessage
	Default json.RawMessage
}

// avroParser resolves names. A type is named only once it is complete, so a recursive one is refused.
type avroParser struct {
	named map[string]*avroType
}

func (p *avroParser) parse(text json.RawMessage, namespace string, depth int) (*avroType, error) {
	if depth > maxDepth || len(text) == 0 {
		return nil, errors.New("a type is missing or nested too deeply")
	}
	if text[0] == '{' {
		return p.parseObject(text, namespace, depth)
	}
	if text[0] == '[' {
		var branches []json.RawMessage
		if err := json.Unmarshal(text, &branches); err != nil {
			return nil, err
		}
		t := &avroType{kind: "union"}
		return t, p.parseParts(t, branches, namespace, depth)
	}
	name, _ := token(text).text()
	switch name {
	case "null", "boolean", "int", "long", "float", "double", "bytes", "string":
		return &avroType{kind: name, connect: field{kind: name}}, nil
	}
	for _, full := range []string{namespace + "." + name, name} {
		if t := p.named[full]; t != nil {
			return t, nil
		}
	}
	return nil, fmt.Errorf("type %.80s is not defined", text)
}

func (p *avroParser) parseParts(t *avroType, parts []json.RawMessage, namespace string, depth int) error {
	for _, text := range parts {
		part, err := p.parse(text, namespace, depth+1)
		if err != nil {
			return err
		}
		t.parts = append(t.parts, part)
	}
	return nil
}

func (p *avroParser) parseObject(text json.RawMessage, namespace string, depth int) (*avroType, error) {
	var o struct {
		Type, Items, Values json.RawMessage
		Name                string
		Namespace           *string
		Fields              []avroField
		Symbols             []string
		Size                int
		Logical             string            `json:"connect.name"`
		Parameters          map[string]string `json:"connect.parameters"`
		Default             json.RawMessage   `json:"connect.default"`
	}
	if err := json.Unmarshal(text, &o); err != nil {
		return nil, err
	}
	kind, _ := token(o.Type).text()
	if kind != "record" {
		o.Fields = nil
	}
	t := &avroType{kind: kind, fields: o.Fields, symbols: o.Symbols, size: o.Size}
	var parts []json.RawMessage
	switch kind {
	case "array":
		parts = append(parts, o.Items)
	case "map":
		parts = append(parts, o.Values)
	case "record", "enum", "fixed":
		if o.Namespace != nil {
			namespace = *o.Namespace
		}
		if dot := strings.LastIndexByte(o.Name, '.'); dot >= 0 {
			namespace, o.Name = o.Name[:dot], o.Name[dot+1:]
		}
		t.name = strings.TrimPrefix(namespace+"."+o.Name, ".")
		for _, f := range o.Fields {
			parts = append(parts, f.Type)
		}
	default:
		inner, err := p.parse(o.Type, namespace, depth+1)
		if err != nil || inner.kind != kind {
			return inner, err
		}
	}
	if err := p.parseParts(t, parts, namespace, depth); err != nil {
		return nil, err
	}
	if kind == "enum" {
		kind = "string"
	}
	t.connect = field{kind: kind, logical: o.Logical, hasPreset: len(o.Default) > 0}
	t.connect.setScale(o.Parameters["scale"])
	if t.name != "" {
		if p.named[t.name] != nil {
			return p.named[t.name], nil // References may repeat a definition.
		}
		t.alias = "t" + strconv.Itoa(len(p.named))
		p.named[t.name] = t
	}
	return t, nil
}

// plain returns the schema for goavro, which needs only the binary layout. It
// has no logical types, as goavro would round them, and no name or default that goavro could refuse.
func (t *avroType) plain(defined map[*avroType]bool) any {
	if defined[t] {
		return t.alias
	}
	defined[t] = t.alias != ""
	parts := make([]any, len(t.parts))
	for i, part := range t.parts {
		parts[i] = part.plain(defined)
	}
	switch t.kind {
	case "union":
		return parts
	case "array":
		return map[string]any{"type": t.kind, "items": parts[0]}
	case "map":
		return map[string]any{"type": t.kind, "values": parts[0]}
	case "fixed":
		return map[string]any{"type": t.kind, "name": t.alias, "size": t.size}
	case "enum":
		return map[string]any{"type": t.kind, "name": t.alias, "symbols": t.symbols}
	case "record":
		for i := range parts {
			parts[i] = map[string]any{"name": fieldAlias(i), "type": parts[i]}
		}
		return map[string]any{"type": t.kind, "name": t.alias, "fields": parts}
	}
	return t.kind
}

func fieldAlias(i int) string { return "f" + strconv.Itoa(i) }

// required returns the type that an optional one holds.
func (t *avroType) required() *avroType {
	if t.kind == "union" {
		for _, branch := range t.parts {
			if branch.kind != "null" {
				return branch
			}
		}
	}
	return t
}

// rowLayout describes the columns in an envelope's images.
func (t *avroType) rowLayout() layout {
	row := layout{}
	for i, image := range t.fields {
		record := t.parts[i].required()
		if image.Name != "before" && image.Name != "after" || record.kind != "record" {
			continue
		}
		for j, c := range record.fields {
			f := record.parts[j].required().connect
			if preset := token(c.Default); len(preset) > 0 && !preset.isNull() {
				f.hasPreset = true
				if f.kind == "int" || f.kind == "long" || f.kind == "string" || f.kind == "boolean" {
					f.preset = preset // The others are spelt differently in Connect's JSON.
				}
			}
			row[c.Name] = &f
		}
	}
	return row
}
