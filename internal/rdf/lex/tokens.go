package lex

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// IRI reads <...> and returns its content, unescaped.
func (s *Scanner) IRI() (string, error) {
	open := s.Offset
	if !s.Accept("<") {
		return "", s.Expected("an IRI in angle brackets")
	}
	var unescaped []byte
	run := s.Offset
	s.Offset += PlainIRIBytes(s.Text[run:])
	for !s.AtEnd() && s.Peek() != '\n' && s.Peek() != '\r' {
		at, r := s.Offset, rune(s.Peek())
		switch r {
		case '>':
			s.Offset++
			return join(unescaped, s.Text[run:at]), nil
		case '\\':
			var err error
			if r, err = s.unicodeEscape(); err != nil {
				return "", err
			}
			unescaped = utf8.AppendRune(append(unescaped, s.Text[run:at]...), r)
			run = s.Offset
		default:
			s.Offset++
		}
		if BarredFromIRI(r) {
			return "", s.Errorf(at, "an IRI cannot hold %q: write it as %%%02X, or close the IRI with >", r, r)
		}
	}
	return "", s.Errorf(open, "this IRI is never closed with >")
}

var barredBytes = func() (barred [256]bool) {
	for c := range barred {
		barred[c] = BarredFromIRI(rune(c))
	}
	return barred
}()

// PlainIRIBytes counts the bytes at the start of a text that may stand between angle brackets as they are.
func PlainIRIBytes(text string) (n int) {
	for n < len(text) && !barredBytes[text[n]] {
		n++
	}
	return n
}

// BarredFromIRI reports whether r may not stand between angle brackets.
func BarredFromIRI(r rune) bool {
	switch r {
	case '<', '>', '"', '{', '}', '|', '^', '`', '\\':
		return true
	}
	return r <= ' '
}

// Quoted reads a string that opens and closes with delimiter, which comes
// next. Only a delimiter of three quotes lets it span lines.
func (s *Scanner) Quoted(delimiter string) (string, error) {
	open := s.Offset
	s.Offset += len(delimiter)
	var unescaped []byte
	run := s.Offset
	for !s.AtEnd() {
		switch at, c := s.Offset, s.Peek(); {
		case c == delimiter[0] && s.Accept(delimiter):
			return join(unescaped, s.Text[run:at]), nil
		case c == '\\':
			r, err := s.stringEscape()
			if err != nil {
				return "", err
			}
			unescaped = utf8.AppendRune(append(unescaped, s.Text[run:at]...), r)
			run = s.Offset
		case (c == '\n' || c == '\r') && len(delimiter) == 1:
			return "", s.Errorf(open, "this string is not closed with %s on its line", delimiter)
		default:
			s.Offset++
		}
	}
	return "", s.Errorf(open, "this string is never closed with %s", delimiter)
}

func join(head []byte, tail string) string {
	if head == nil {
		return tail
	}
	return string(head) + tail
}

func (s *Scanner) stringEscape() (rune, error) {
	if rest := s.Rest(); len(rest) > 1 {
		if i := strings.IndexByte(`tbnrf"'\`, rest[1]); i >= 0 {
			s.Offset += 2
			return rune("\t\b\n\r\f\"'\\"[i]), nil
		}
	}
	return s.unicodeEscape()
}

func (s *Scanner) unicodeEscape() (rune, error) {
	at, digits := s.Offset, 0
	switch {
	case s.Accept(`\u`):
		digits = 4
	case s.Accept(`\U`):
		digits = 8
	default:
		next, _ := utf8.DecodeRuneInString(s.Text[at+1:])
		return 0, s.Errorf(at, `a backslash cannot escape %q here; in a string, write a backslash itself as \\`, next)
	}
	hex := s.Rest()[:min(digits, len(s.Rest()))]
	code, err := strconv.ParseUint(hex, 16, 32)
	if err != nil || len(hex) < digits {
		return 0, s.Errorf(at, "%s needs %d hexadecimal digits", s.Text[at:at+2], digits)
	}
	s.Offset += digits
	if !utf8.ValidRune(rune(code)) {
		return 0, s.Errorf(at, "%s is not a Unicode character", s.Text[at:s.Offset])
	}
	return rune(code), nil
}

// BlankLabel reads _:label and returns the label.
func (s *Scanner) BlankLabel() (string, error) {
	if !s.Accept("_:") {
		return "", s.Expected("a blank node such as _:name")
	}
	if first, _ := utf8.DecodeRuneInString(s.Rest()); s.AtEnd() || !StartsLabel(first) {
		return "", s.Expected("a blank node's label")
	}
	return s.Name(), nil
}

// Name reads name characters and the dots between them.
func (s *Scanner) Name() string {
	rest := s.Rest()
	if end := strings.IndexFunc(rest, func(r rune) bool { return r != '.' && !InName(r) }); end >= 0 {
		rest = rest[:end]
	}
	name := strings.TrimRight(rest, ".")
	s.Offset += len(name)
	return name
}

// Language reads the tag that follows an @.
func (s *Scanner) Language() (string, error) {
	start := s.Offset
	for isLetter(rune(s.Peek())) {
		s.Offset++
	}
	if s.Offset == start {
		return "", s.Expected("a language tag")
	}
	for s.Accept("-") {
		part := s.Offset
		for isLetter(rune(s.Peek())) || isDigit(rune(s.Peek())) {
			s.Offset++
		}
		if s.Offset == part {
			return "", s.Expected("the rest of the language tag")
		}
	}
	return s.Text[start:s.Offset], nil
}

func isLetter(r rune) bool { return 'a' <= r && r <= 'z' || 'A' <= r && r <= 'Z' }
func isDigit(r rune) bool  { return '0' <= r && r <= '9' }

// StartsPrefix reports whether r may open a prefix (the grammar's PN_CHARS_BASE).
func StartsPrefix(r rune) bool {
	if r < 0xC0 {
		return isLetter(r)
	}
	return r <= 0x2FF && r != 0xD7 && r != 0xF7 ||
		0x370 <= r && r <= 0x1FFF && r != 0x37E ||
		r == 0x200C || r == 0x200D ||
		0x2070 <= r && r <= 0x218F ||
		0x2C00 <= r && r <= 0x2FEF ||
		0x3001 <= r && r <= 0xD7FF ||
		0xF900 <= r && r <= 0xFDCF ||
		0xFDF0 <= r && r <= 0xFFFD ||
		0x10000 <= r && r <= 0xEFFFF
}

// StartsLabel reports whether r may open a blank node's label or a local name.
func StartsLabel(r rune) bool { return StartsPrefix(r) || r == '_' || isDigit(r) }

// InName reports whether r may continue a name (the grammar's PN_CHARS).
func InName(r rune) bool {
	return StartsLabel(r) || r == '-' || r == 0xB7 || 0x300 <= r && r <= 0x36F || r == 0x203F || r == 0x2040
}
