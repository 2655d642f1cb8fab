package changeset

import (
	"errors"
	"fmt"
	"strings"
)

var errNotUTF8 = errors.New("its text is not UTF-8")

var decoders = map[string]func([]byte) (Changeset, error){
	JSON.ContentType():         decodeJSON,
	Avro.ContentType():         decodeAvro,
	RDFPatch.ContentType():     decodePatch,
	SPARQLUpdate.ContentType(): decodeSPARQL,
	JSONLD.ContentType():       decodeJSONLD,
}

// Decode reads a record's value in the format that its Content-Type names.
// Where the header is absent, as after a tool that drops headers, that is JSON.
func Decode(contentType string, value []byte) (Changeset, error) {
	mediaType, _, _ := strings.Cut(contentType, ";")
	if mediaType = strings.ToLower(strings.TrimSpace(mediaType)); mediaType == "" {
		mediaType = JSON.ContentType()
	}
	decode, ok := decoders[mediaType]
	if !ok {
		return Changeset{}, fmt.Errorf("the Content-Type %.100q is no format of changesets", contentType)
	}
	c, err := decode(value)
	if err == nil && c.Subject == "" {
		err = errors.New("it names no subject")
	}
	if err != nil {
		return Changeset{}, fmt.Errorf("not a changeset in %s: %w", mediaType, err)
	}
	return c, nil
}
