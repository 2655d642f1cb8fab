package debezium

import (
	"context"
	"errors"
)

// Registry serves the schemas that Avro events were written with.
type Registry interface {
	// Schemas returns each schema that the id could mean: Apicurio has two
	// kinds of id, and a payload does not say which it holds.
	// An id that means none gives ErrNoSchema.
	Schemas(ctx context.Context, id SchemaID) ([]AvroSchema, error)
}

// ErrNoSchema says that a registry answered, and does not know an id.
var ErrNoSchema = errors.New("the registry has no such schema")

// IDKind says where an event held its schema's id.
type IDKind string

// The kinds of id.
const (
	// PayloadID follows the zero byte that starts a value.
	PayloadID IDKind = "id"
	// GlobalID and ContentID come from Apicurio's headers.
	GlobalID  IDKind = "globalId"
	ContentID IDKind = "contentId"
	// GUID comes from Confluent's header.
	GUID IDKind = "guid"
)

// SchemaID names a schema in a registry.
type SchemaID struct {
	Kind IDKind
	// Value is a decimal number, or a UUID if Kind is GUID.
	Value string
}

func (id SchemaID) String() string { return string(id.Kind) + " " + id.Value }

// AvroSchema is a schema's JSON text.
type AvroSchema struct {
	Text string
	// References define the named types that Text leaves out, each before its first use.
	References []string
}
