// Package lex reads the tokens that Turtle and N-Quads share, and turns byte
// offsets into lines and columns.
package lex

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Position is a line and a column in code points, both counted from 1.
type Position struct {
	Line, Column int
}

// Error is a syntax error.
type Error struct {
	Position
	Cause string
}

func (e *Error) Error() string {
	return fmt.Sprintf("line %d, column %d: %s", e.Line, e.Column, e.Cause)
}

// Scanner is a cursor in a document.
type Scanner struct {
	Text   string
	Offset int

	// The last answer of PositionAt, from which the next one counts on.
	knownOffset int
	known       Position
}

// PositionAt locates a byte offset. Rising offsets cost linear time in total.
func (s *Scanner) PositionAt(offset int) Position {
	if s.known.Line == 0 || offset < s.knownOffset {
		s.knownOffset, s.known = 0, Position{1, 1}
	}
	for i := s.knownOffset; i < offset; i++ {
		switch c := s.Text[i]; {
		case c == '\n', c == '\r' && !strings.HasPrefix(s.Text[i+1:], "\n"):
			s.known = Position{s.known.Line + 1, 1}
		case utf8.RuneStart(c):
			s.known.Column++
		}
	}
	s.knownOffset = offset
	return s.known
}

// Errorf makes a syntax error at a byte offset.
func (s *Scanner) Errorf(offset int, format string, args ...any) error {
	return &Error{s.PositionAt(offset), fmt.Sprintf(format, args...)}
}

// Expected makes an error that sets what should come next against what does.
func (s *Scanner) Expected(what string) error {
	return s.Errorf(s.Offset, "expected %s, found %s", what, s.describeNext())
}

func (s *Scanner) describeNext() string {
	rest := s.Rest()
	first, _ := utf8.DecodeRuneInString(rest)
	switch {
	case rest == "":
		return "the end of the text"
	case first == '\n' || first == '\r':
		return "the end of the line"
	case strings.ContainsRune("“”‘’„", first):
		return fmt.Sprintf("the typographic quote %c (use a straight one)", first)
	case unicode.IsSpace(first) || !unicode.IsGraphic(first):
		return fmt.Sprintf("the invisible character %U", first)
	}
	if end := strings.IndexFunc(rest, unicode.IsSpace); end >= 0 {
		rest = rest[:end]
	}
	return fmt.Sprintf("%.30q", rest)
}

// CheckEncoding refuses a document that is not UTF-8.
func (s *Scanner) CheckEncoding() error {
	if i := InvalidUTF8(s.Text); i >= 0 {
		return s.Errorf(i, "byte 0x%02X is not UTF-8", s.Text[i])
	}
	return nil
}

// InvalidUTF8 returns the offset of the first byte that is not UTF-8, or -1.
func InvalidUTF8(text string) int {
	if utf8.ValidString(text) {
		return -1
	}
	for i, r := range text {
		if r == utf8.RuneError && !strings.HasPrefix(text[i:], "\uFFFD") {
			return i
		}
	}
	return -1
}

// Rest returns the unread text.
func (s *Scanner) Rest() string { return s.Text[s.Offset:] }

// AtEnd reports whether all the text has been read.
func (s *Scanner) AtEnd() bool { return s.Offset == len(s.Text) }

// Peek returns the next byte, or 0 at the end.
func (s *Scanner) Peek() byte {
	if s.AtEnd() {
		return 0
	}
	return s.Text[s.Offset]
}

// Accept reads token if it comes next.
func (s *Scanner) Accept(token string) bool {
	if !strings.HasPrefix(s.Rest(), token) {
		return false
	}
	s.Offset += len(token)
	return true
}

// SkipBlanks passes spaces, tabs and a comment, but no line break.
func (s *Scanner) SkipBlanks() {
	for s.Peek() == ' ' || s.Peek() == '\t' {
		s.Offset++
	}
	if s.Peek() == '#' {
		for !s.AtEnd() && s.Peek() != '\n' && s.Peek() != '\r' {
			s.Offset++
		}
	}
}

// SkipSpace passes all white space and comments.
func (s *Scanner) SkipSpace() {
	for s.SkipBlanks(); s.Peek() == '\n' || s.Peek() == '\r'; s.SkipBlanks() {
		s.Offset++
	}
}
