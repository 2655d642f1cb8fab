package changeset

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"unicode/utf8"
)

// AppendJSON appends the changeset as one line of JSON, without a line end.
// Its text must be valid UTF-8, as all N-Quads are.
func AppendJSON(b []byte, c Changeset) []byte {
	size := len(c.Subject) + len(c.Removed) + len(c.Added)
	b = slices.Grow(b, size+size/16+100)
	b = appendJSONString(append(b, `{"subject":`...), c.Subject)
	b = appendJSONString(append(b, `,"removed":`...), c.Removed)
	b = appendJSONString(append(b, `,"added":`...), c.Added)
	b = appendJSONString(append(b, `,"lsn":`...), c.LSN)
	b = strconv.AppendInt(append(b, `,"ts_ms":`...), c.TimeMS, 10)
	return append(b, '}')
}

var jsonEscapes = func() (escapes [256]bool) {
	for c := range escapes {
		escapes[c] = c < ' ' || c == '"' || c == '\\'
	}
	return escapes
}()

// needsEscape reports whether any of eight bytes is a control character, a quote or a backslash.
func needsEscape(word uint64) bool {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	return ((word-ones*' ')|((word^ones*'"')-ones)|((word^ones*'\\')-ones))&^word&tops != 0
}

func appendJSONString(b []byte, s string) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	start := 0
	for i := 0; i < len(s); i++ {
		for i+8 < len(s) && !needsEscape(binary.LittleEndian.Uint64([]byte(s[i:i+8]))) {
			i += 8
		}
		c := s[i]
		if !jsonEscapes[c] {
			continue
		}
		b = append(b, s[start:i]...)
		start = i + 1
		switch {
		case c == '\n':
			b = append(b, '\\', 'n')
		case c < ' ':
			b = append(b, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		default:
			b = append(b, '\\', c)
		}
	}
	return append(append(b, s[start:]...), '"')
}

// envelope is the JSON object around the quads, which are of type Q.
type envelope[Q any] struct {
	Subject string `json:"subject"`
	Removed *Q     `json:"removed"`
	Added   *Q     `json:"added"`
	LSN     string `json:"lsn"`
	TimeMS  int64  `json:"ts_ms"`
}

func (e *envelope[Q]) unmarshal(value []byte) error {
	if !utf8.Valid(value) { // json would replace the bytes without a word
		return errNotUTF8
	}
	if err := json.Unmarshal(value, e); err != nil {
		return err
	}
	if e.Removed == nil || e.Added == nil {
		return errors.New(`it needs "removed" and "added"`)
	}
	return nil
}

func decodeJSON(value []byte) (Changeset, error) {
	var e envelope[string]
	if err := e.unmarshal(value); err != nil {
		return Changeset{}, err
	}
	return Changeset{e.Subject, *e.Removed, *e.Added, e.LSN, e.TimeMS}, nil
}
