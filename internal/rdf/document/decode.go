package document

import (
	"bytes"
	"encoding/binary"
	"regexp"
	"strings"
	"unicode/utf16"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/ianaindex"

	"github.com/quadfeed/quadfeed/internal/rdf/lex"
)

var declaredEncoding = regexp.MustCompile(`^<\?xml\s[^>]*encoding\s*=\s*["']([^"']+)`)

// Decode returns a file's text in UTF-8 with \n for line ends, however it was saved.
// An error is a *lex.Error.
func Decode(data []byte) (string, error) {
	if bytes.HasPrefix(data, []byte("\xFF\xFE\x00\x00")) || bytes.HasPrefix(data, []byte("\x00\x00\xFE\xFF")) {
		return "", errorAfter("", "the file is in UTF-32; save it as UTF-8")
	}
	if order := utf16Order(data); order != nil {
		text, whole := decodeUTF16(data, order)
		if !whole {
			return "", errorAfter(text, "the file is in UTF-16, but is damaged or cut short here")
		}
		return normalize(text), nil
	}
	if m := declaredEncoding.FindSubmatch(data[:min(len(data), 200)]); m != nil {
		// Any other declaration is UTF-8's, or was left behind when the file was saved again.
		e, _ := ianaindex.IANA.Encoding(string(m[1]))
		if page, ok := e.(*charmap.Charmap); ok {
			var text strings.Builder
			for _, c := range data {
				text.WriteRune(page.DecodeByte(c))
			}
			return normalize(text.String()), nil
		}
	}
	text := string(data)
	if i := lex.InvalidUTF8(text); i >= 0 {
		return "", errorAfter(text[:i], "byte 0x%02X is not UTF-8: the file seems to be in a legacy code page such as Windows-1252; save it as UTF-8", text[i])
	}
	return normalize(text), nil
}

func errorAfter(text, format string, args ...any) error {
	s := lex.Scanner{Text: normalize(text)}
	return s.Errorf(len(s.Text), format, args...)
}

// utf16Order returns the byte order of UTF-16, or nil for anything else.
// Without a mark, zero bytes give it away: every syntax here is ASCII.
func utf16Order(data []byte) binary.ByteOrder {
	var zeros [2]int
	for i, c := range data {
		if c == 0 {
			zeros[i%2]++
		}
	}
	many := len(data) / 8
	switch {
	case bytes.HasPrefix(data, []byte("\xFF\xFE")), zeros[1] > many && zeros[1] > 2*zeros[0]:
		return binary.LittleEndian
	case bytes.HasPrefix(data, []byte("\xFE\xFF")), zeros[0] > many && zeros[0] > 2*zeros[1]:
		return binary.BigEndian
	}
	return nil
}

// decodeUTF16 stops at the first fault, where x/text would put U+FFFD in silence.
func decodeUTF16(data []byte, order binary.ByteOrder) (text string, whole bool) {
	out := make([]byte, 0, len(data)/2)
	for ; len(data) >= 2; data = data[2:] {
		r := rune(order.Uint16(data))
		if utf16.IsSurrogate(r) {
			if len(data) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(data[2:]))); r == utf8.RuneError {
				break
			}
			data = data[2:]
		}
		out = utf8.AppendRune(out, r)
	}
	return string(out), len(data) == 0
}

// normalize drops byte order marks, also where files were joined, and unifies line ends.
func normalize(text string) string {
	text = strings.TrimLeft(text, "\uFEFF")
	for _, lineEnd := range []string{"\r\r\n", "\r\n", "\r", "\n\uFEFF"} {
		text = strings.ReplaceAll(text, lineEnd, "\n")
	}
	return text
}
