package sqlview

import (
	"errors"
	"regexp"
	"strings"
)

var dollarQuote = regexp.MustCompile(`^\$([\pL_][\pL\pN_]*)?\$`)

// Trim cuts a trailing semicolon and trailing comments off a query, so that it
// can stand inside another. It needs no parser, so it takes any SQL that the server does.
func Trim(sql string) (string, error) {
	end, closed := 0, false
	for at := 0; at < len(sql); {
		rest := sql[at:]
		switch {
		case strings.IndexByte(" \t\r\n\f\v", rest[0]) >= 0:
			at++
		case strings.HasPrefix(rest, "--"):
			at += strings.IndexAny(rest+"\n", "\r\n")
		case strings.HasPrefix(rest, "/*"):
			at += commentLength(rest)
		case rest[0] == ';':
			closed = true
			at++
		case closed:
			return "", errors.New("the query must be one SELECT statement, but more follows its semicolon")
		default:
			at += tokenLength(rest)
			end = at
		}
	}
	if end == 0 {
		return "", errors.New("the query is empty")
	}
	return sql[:end], nil
}

func commentLength(s string) int {
	depth := 0
	for i := 0; i+1 < len(s); i++ {
		switch s[i : i+2] {
		case "/*":
			depth++
			i++
		case "*/":
			depth--
			i++
			if depth == 0 {
				return i + 1
			}
		}
	}
	return len(s)
}

// tokenLength measures a word, a quoted text or one other byte. An open quote runs to the end.
func tokenLength(s string) int {
	switch {
	case s[0] == '\'' || s[0] == '"':
		return quotedLength(s, false)
	case strings.HasPrefix(s, "E'") || strings.HasPrefix(s, "e'"):
		return 1 + quotedLength(s[1:], true)
	case s[0] == '$':
		tag := dollarQuote.FindString(s)
		if tag == "" {
			return 1
		}
		if i := strings.Index(s[len(tag):], tag); i >= 0 {
			return i + 2*len(tag)
		}
		return len(s)
	}
	n := 0
	for n < len(s) && isWordByte(s[n]) {
		n++
	}
	return max(n, 1)
}

func isWordByte(b byte) bool {
	return b >= 0x80 || b == '_' || b == '$' || b >= '0' && b <= '9' || b|0x20 >= 'a' && b|0x20 <= 'z'
}

func quotedLength(s string, backslashes bool) int {
	for i := 1; i < len(s); i++ {
		switch {
		case backslashes && s[i] == '\\', s[i] == s[0] && i+1 < len(s) && s[i+1] == s[0]:
			i++
		case s[i] == s[0]:
			return i + 1
		}
	}
	return len(s)
}
