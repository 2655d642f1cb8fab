package changeset

import (
	"context"
	"errors"
	"fmt"
	"strings"
)

// MaxValueBytes bounds a record's value. It leaves room for the key and the
// headers under a broker's default limit of 1 MiB.
const MaxValueBytes = 900_000

// ErrTooLarge reports a single quad that does not fit in a record.
var ErrTooLarge = errors.New("a quad does not fit in a record")

// Registry is the schema registry of the changesets topic.
type Registry interface {
	// Register returns the ID of an Avro schema, which it adds if it is new.
	Register(ctx context.Context, schema string) (id int, err error)
}

// Options hold what some formats need.
type Options struct {
	Prefixes map[string]string // for JSONLD: prefix, without its colon, to namespace
	Registry Registry          // for Avro
}

// Encoder writes changesets in one format. It is safe for concurrent use.
type Encoder struct {
	format Format
	encode func(Changeset) ([]byte, error)
}

// NewEncoder returns an encoder. For Avro it registers the schema.
func NewEncoder(ctx context.Context, format Format, options Options) (*Encoder, error) {
	e := &Encoder{format: format}
	var err error
	switch format {
	case JSON:
		e.encode = func(c Changeset) ([]byte, error) { return AppendJSON(nil, c), nil }
	case Avro:
		e.encode, err = newAvroEncoder(ctx, options.Registry)
	case RDFPatch:
		e.encode = encodePatch
	case SPARQLUpdate:
		e.encode = encodeSPARQL
	case JSONLD:
		e.encode = newJSONLDEncoder(options.Prefixes)
	default:
		err = fmt.Errorf("unknown format %q", format)
	}
	if err != nil {
		return nil, err
	}
	return e, nil
}

// ContentType returns the value of the Content-Type header for its records.
func (e *Encoder) ContentType() string { return e.format.ContentType() }

// Encode returns the values of one or more records, each under MaxValueBytes.
// No removal is in a later record than an addition.
func (e *Encoder) Encode(c Changeset) ([][]byte, error) { return e.appendValues(nil, c) }

func (e *Encoder) appendValues(values [][]byte, c Changeset) ([][]byte, error) {
	var value []byte
	if len(c.Removed)+len(c.Added) < MaxValueBytes {
		var err error
		if value, err = e.encode(c); err != nil {
			return nil, fmt.Errorf("encoding the changeset of %.200s: %w", c.Subject, err)
		}
		if len(value) < MaxValueBytes {
			return append(values, value), nil
		}
	}
	first, second, ok := halve(c)
	if !ok {
		return nil, fmt.Errorf("%w of %d bytes: %.200s", ErrTooLarge, MaxValueBytes, c.Removed+c.Added)
	}
	values, err := e.appendValues(values, first)
	if err != nil {
		return nil, err
	}
	return e.appendValues(values, second)
}

// halve cuts a changeset of two or more quads in two, keeping their order.
func halve(c Changeset) (first, second Changeset, ok bool) {
	first, second = c, c
	switch {
	case c.Removed != "" && c.Added != "":
		first.Added, second.Removed, ok = "", "", true
	case c.Removed != "":
		first.Removed, second.Removed, ok = halveLines(c.Removed)
	default:
		first.Added, second.Added, ok = halveLines(c.Added)
	}
	return first, second, ok
}

func halveLines(lines string) (first, second string, ok bool) {
	cut := strings.LastIndexByte(lines[:len(lines)/2], '\n') + 1
	if cut == 0 {
		cut = strings.IndexByte(lines, '\n') + 1
	}
	return lines[:cut], lines[cut:], 0 < cut && cut < len(lines)
}
