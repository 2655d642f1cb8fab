package jsonld

import (
	"encoding/json"
	"errors"
	"io"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

// The limits on the JSON itself. A level of nodes takes an object and an array.
const (
	maxDepth  = 2 * turtle.MaxDepth
	maxValues = 4 * turtle.MaxTriples
)

// value is a JSON value with its place.
type value struct {
	at lex.Position
	// token is a string, a json.Number, a bool, nil, or the json.Delim that opens an object or an array.
	token json.Token
	// items are an array's, or an object's values.
	items []*value
	// key is set in an object's value.
	key   string
	keyAt lex.Position
}

func (v *value) isObject() bool { return v.token == json.Delim('{') }
func (v *value) isArray() bool  { return v.token == json.Delim('[') }

// each returns an array's items, or any other value alone.
func (v *value) each() []*value {
	if v.isArray() {
		return v.items
	}
	return []*value{v}
}

// plain returns the value as json.Unmarshal would.
func (v *value) plain() any {
	switch {
	case v.isObject():
		object := map[string]any{}
		for _, item := range v.items {
			object[item.key] = item.plain()
		}
		return object
	case v.isArray():
		array := []any{}
		for _, item := range v.items {
			array = append(array, item.plain())
		}
		return array
	}
	if number, ok := v.token.(json.Number); ok {
		float, _ := number.Float64() // Past its range, a number is infinite.
		return float
	}
	return v.token
}

type jsonReader struct {
	lex.Scanner
	decoder *json.Decoder
	values  int
}

func readJSON(text string) (*value, error) {
	r := &jsonReader{Scanner: lex.Scanner{Text: text}, decoder: json.NewDecoder(strings.NewReader(text))}
	r.decoder.UseNumber()
	v, err := r.value(0)
	if err == nil {
		if r.skip(" \t\r\n"); !r.AtEnd() {
			return nil, r.Errorf(r.Offset, "more follows the end of the JSON value")
		}
	}
	return v, err
}

// skip moves the scanner from the decoder's last token past some characters.
func (r *jsonReader) skip(chars string) {
	r.Offset = len(r.Text) - len(strings.TrimLeft(r.Text[r.decoder.InputOffset():], chars))
}

func (r *jsonReader) token() (json.Token, lex.Position, error) {
	r.skip(" \t\r\n,:")
	token, err := r.decoder.Token()
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = r.Errorf(len(r.Text), "the JSON is cut short")
	} else if err != nil {
		err = r.Errorf(r.Offset, "this is not valid JSON: %v", err)
	}
	return token, r.PositionAt(r.Offset), err
}

func (r *jsonReader) value(depth int) (v *value, err error) {
	v = &value{}
	if v.token, v.at, err = r.token(); err != nil {
		return nil, err
	}
	if r.values++; r.values > maxValues {
		return nil, r.Errorf(r.Offset, "the JSON has more than the limit of %d values", maxValues)
	}
	if !v.isObject() && !v.isArray() {
		return v, nil
	}
	if depth == maxDepth {
		return nil, r.Errorf(r.Offset, "brackets nest deeper than the limit of %d", maxDepth)
	}
	keys := map[json.Token]bool{}
	for r.decoder.More() {
		var key json.Token
		var keyAt lex.Position
		if v.isObject() {
			if key, keyAt, err = r.token(); err != nil {
				return nil, err
			}
			if keys[key] { // Other readers keep one of the values in silence.
				return nil, r.Errorf(r.Offset, "the key %.60q is repeated: give it an array of the values", key)
			}
			keys[key] = true
		}
		item, err := r.value(depth + 1)
		if err != nil {
			return nil, err
		}
		item.key, _ = key.(string)
		item.keyAt = keyAt
		v.items = append(v.items, item)
	}
	_, _, err = r.token()
	return v, err
}
