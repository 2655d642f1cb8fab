package debezium

import (
	"bytes"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"
)

// maxDepth bounds the scanner's recursion. Real events nest about six deep.
const maxDepth = 64

// token is the text of one JSON value, or empty for an absent one.
type token []byte

func (t token) isString() bool { return len(t) > 0 && t[0] == '"' }
func (t token) isObject() bool { return len(t) > 0 && t[0] == '{' }
func (t token) isNumber() bool { return len(t) > 0 && (t[0] == '-' || isDigit(t[0])) }
func (t token) isNull() bool   { return string(t) == "null" }

// content returns a string's bytes, with no copy unless it has escapes.
func (t token) content() ([]byte, bool) {
	if !t.isString() || !utf8.Valid(t) {
		return nil, false
	}
	if bytes.IndexByte(t, '\\') < 0 {
		return t[1 : len(t)-1], true
	}
	var s string
	if json.Unmarshal(t, &s) != nil {
		return nil, false
	}
	return []byte(s), true
}

// text returns a string that PostgreSQL could hold.
func (t token) text() (string, bool) {
	content, ok := t.content()
	return string(content), ok && bytes.IndexByte(content, 0) < 0
}

// equals reports whether the token is this string.
func (t token) equals(s string) bool {
	// An escape takes at most six bytes for one, so a long value need not be read.
	if len(t) < len(s)+2 || len(t) > 6*len(s)+2 {
		return false
	}
	content, ok := t.content()
	return ok && string(content) == s
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

// scanner walks JSON once, checking its structure and handing out slices of it.
// The general parsers either copy every value or read a nested one once for
// each level, and this is the worker's hot path.
type scanner struct {
	data  []byte
	pos   int
	depth int
	err   error
}

func (s *scanner) fail(expected string) {
	if s.err == nil {
		s.err = fmt.Errorf("expected %s at byte %d", expected, s.pos)
	}
	s.pos = len(s.data)
}

// peek returns the next byte that is not white space, or 0 at the end.
func (s *scanner) peek() byte {
	for ; s.pos < len(s.data); s.pos++ {
		if c := s.data[s.pos]; c > ' ' || c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

func (s *scanner) accept(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.pos++
	return true
}

// members yields the name of each member of an object. The loop's body must read its value.
func (s *scanner) members(yield func(name []byte) bool) {
	if !s.accept('{') {
		s.fail("an object")
		return
	}
	for more := !s.accept('}'); more && s.err == nil; more = s.another('}') {
		quoted := s.quoted()
		if !s.accept(':') {
			s.fail("a colon")
			return
		}
		name := quoted[1 : len(quoted)-1]
		if bytes.IndexByte(name, '\\') >= 0 {
			name, _ = quoted.content()
		}
		if !yield(name) {
			return
		}
	}
}

// another reads the comma before a further item, or the closing bracket.
func (s *scanner) another(closing byte) bool {
	if s.accept(',') {
		return true
	}
	if !s.accept(closing) {
		s.fail("a comma or " + string(closing))
	}
	return false
}

func (s *scanner) quoted() token {
	if !s.accept('"') {
		s.fail("a string")
		return nil
	}
	start := s.pos - 1
	for {
		n := bytes.IndexByte(s.data[s.pos:], '"')
		if n < 0 {
			s.fail("the end of a string")
			return nil
		}
		s.pos += n + 1
		escaped := false
		for i := s.pos - 2; s.data[i] == '\\'; i-- {
			escaped = !escaped
		}
		if !escaped {
			return s.data[start:s.pos]
		}
	}
}

// value reads any value. Numbers and escapes are checked only when they are used.
func (s *scanner) value() token {
	first := s.peek()
	start := s.pos
	switch {
	case first == '"':
		return s.quoted()
	case first == '{' || first == '[':
		s.nested(first)
	case first == '-' || isDigit(first):
		for s.pos < len(s.data) && (isDigit(s.data[s.pos]) || strings.IndexByte("+-.eE", s.data[s.pos]) >= 0) {
			s.pos++
		}
	case !s.word("null") && !s.word("true") && !s.word("false"):
		s.fail("a value")
	}
	if s.err != nil {
		return nil
	}
	return s.data[start:s.pos]
}

func (s *scanner) nested(opening byte) {
	s.depth++
	switch {
	case s.depth > maxDepth:
		s.fail("less nesting")
	case opening == '{':
		for range s.members {
			s.value()
		}
	default:
		s.pos++
		for more := !s.accept(']'); more && s.err == nil; more = s.another(']') {
			s.value()
		}
	}
	s.depth--
}

func (s *scanner) word(w string) bool {
	if len(s.data)-s.pos < len(w) || string(s.data[s.pos:s.pos+len(w)]) != w {
		return false
	}
	s.pos += len(w)
	return true
}

// member returns the value of an object's member, if it has one of this name.
func (t token) member(name string) token {
	s := scanner{data: t}
	for key := range s.members {
		if value := s.value(); string(key) == name {
			return value
		}
	}
	return nil
}
