package changeset

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"sync"
	"unicode/utf8"

	"github.com/linkedin/goavro/v2"
)

// AvroSchema describes an Avro value. Fields may only ever be added at its end:
// that is what lets a reader do without the registry.
const AvroSchema = `{"type":"record","name":"Changeset","namespace":"quadfeed","fields":[` +
	`{"name":"subject","type":"string"},` +
	`{"name":"removed","type":"string"},` +
	`{"name":"added","type":"string"},` +
	`{"name":"lsn","type":"string"},` +
	`{"name":"ts_ms","type":"long"}]}`

// Confluent's framing is a zero byte and the schema's ID.
const avroFrameBytes = 5

var avroCodec = sync.OnceValues(func() (*goavro.Codec, error) { return goavro.NewCodec(AvroSchema) })

func newAvroEncoder(ctx context.Context, registry Registry) (func(Changeset) ([]byte, error), error) {
	if registry == nil {
		return nil, errors.New("the avro format needs a schema registry")
	}
	codec, err := avroCodec()
	if err != nil {
		return nil, err
	}
	id, err := registry.Register(ctx, AvroSchema)
	if err != nil {
		return nil, fmt.Errorf("registering the changesets' Avro schema: %w", err)
	}
	frame := binary.BigEndian.AppendUint32([]byte{0}, uint32(id))
	return func(c Changeset) ([]byte, error) {
		return codec.BinaryFromNative(slices.Clone(frame), map[string]any{
			"subject": c.Subject, "removed": c.Removed, "added": c.Added, "lsn": c.LSN, "ts_ms": c.TimeMS,
		})
	}, nil
}

func decodeAvro(value []byte) (Changeset, error) {
	if len(value) < avroFrameBytes || value[0] != 0 {
		return Changeset{}, errors.New("it does not begin with a zero byte and a schema ID")
	}
	codec, err := avroCodec()
	if err != nil {
		return Changeset{}, err
	}
	native, _, err := codec.NativeFromBinary(value[avroFrameBytes:])
	if err != nil {
		return Changeset{}, err
	}
	r := native.(map[string]any)
	for _, field := range r {
		if text, _ := field.(string); !utf8.ValidString(text) {
			return Changeset{}, errNotUTF8
		}
	}
	return Changeset{r["subject"].(string), r["removed"].(string), r["added"].(string), r["lsn"].(string), r["ts_ms"].(int64)}, nil
}
