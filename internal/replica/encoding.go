package replica

import (
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Encoding is a database's encoding in which stored bytes may stand for no character.
//
// PostgreSQL fails a whole query, or a replication stream for good, when it has to send such a byte as UTF-8.
// So we have it send the bytes as they are, and convert them here. Such a byte gives text
// that is not UTF-8, which spoils only its own value, and converts back to the same byte.
type Encoding struct {
	Name string
	// table is nil for SQL_ASCII, whose bytes are taken for UTF-8.
	table *charmap.Charmap
}

var leakyEncodings = map[string]*charmap.Charmap{
	"SQL_ASCII": nil, "WIN874": charmap.Windows874, "WIN1250": charmap.Windows1250, "WIN1251": charmap.Windows1251,
	"WIN1252": charmap.Windows1252, "WIN1253": charmap.Windows1253, "WIN1254": charmap.Windows1254,
	"WIN1255": charmap.Windows1255, "WIN1257": charmap.Windows1257, "WIN1258": charmap.Windows1258,
	"LATIN3": charmap.ISO8859_3, "ISO_8859_6": charmap.ISO8859_6, "ISO_8859_7": charmap.ISO8859_7, "ISO_8859_8": charmap.ISO8859_8,
}

// EncodingNamed returns nil for an encoding that PostgreSQL is left to convert. A nil Encoding converts nothing.
func EncodingNamed(serverEncoding string) *Encoding {
	if table, ok := leakyEncodings[serverEncoding]; ok {
		return &Encoding{serverEncoding, table}
	}
	return nil
}

// strayMark precedes a byte that is no character. UTF-8 never holds it.
const strayMark = 0xFF

// isControl reports whether a character is one of the controls that ISO 8859 has and the tables lack.
func (e *Encoding) isControl(r rune) bool { return r >= 0x80 && r < 0xA0 && e.Name[0] != 'W' }

func (e *Encoding) keeps(text []byte) bool {
	if e == nil || e.table == nil {
		return true
	}
	for _, b := range text {
		if b >= utf8.RuneSelf {
			return false
		}
	}
	return true
}

// Decode converts the server's text to UTF-8. It may return its argument.
func (e *Encoding) Decode(text []byte) []byte {
	if e.keeps(text) {
		return text
	}
	out := make([]byte, 0, len(text)+len(text)/2)
	for _, b := range text {
		switch r := e.table.DecodeByte(b); {
		case e.isControl(rune(b)):
			out = utf8.AppendRune(out, rune(b))
		case r == utf8.RuneError:
			out = append(out, strayMark, b)
		default:
			out = utf8.AppendRune(out, r)
		}
	}
	return out
}

// Encode undoes Decode. A character that the encoding lacks becomes a question mark.
// The server has already refused any in the mapping's SQL, and values come from the server.
func (e *Encoding) Encode(text []byte) []byte {
	if e.keeps(text) {
		return text
	}
	out := make([]byte, 0, len(text))
	for len(text) > 0 {
		r, size := utf8.DecodeRune(text)
		b, ok := e.table.EncodeRune(r)
		switch {
		case text[0] == strayMark && len(text) > 1:
			b, size = text[1], 2
		case e.isControl(r):
			b = byte(r)
		case !ok:
			b = '?'
		}
		out, text = append(out, b), text[size:]
	}
	return out
}
