package direct

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// Every name from the database reaches the mapping through one of these.

// iriSafe percent-encodes all but what RFC 3987 leaves unreserved.
func iriSafe(name string) string {
	var b strings.Builder
	for _, r := range name {
		if r < unicode.MaxASCII && (unicode.IsLetter(r) || unicode.IsDigit(r) || strings.ContainsRune("-._~", r)) || rdf.IsUCSChar(r) {
			b.WriteRune(r)
			continue
		}
		for _, c := range []byte(string(r)) {
			fmt.Fprintf(&b, "%%%02X", c)
		}
	}
	return b.String()
}

// segment is iriSafe for a part of a path, where resolving would drop a dot or two.
func segment(name string) string {
	if name == "." || name == ".." {
		return strings.Repeat("%2E", len(name))
	}
	return iriSafe(name)
}

var plainName = regexp.MustCompile(`^[a-z_][a-z0-9_]*$`)

func identifier(name string) string {
	if plainName.MatchString(name) {
		return name
	}
	return schema.Quote(name)
}

var templateEscaper = strings.NewReplacer(`\`, `\\`, "{", `\{`, "}", `\}`)

func placeholder(column string) string {
	return "{" + templateEscaper.Replace(identifier(column)) + "}"
}

// literal uses single quotes where that spares escaping double ones.
func literal(text string) string {
	quoted := rdf.Typed(text, "").String()
	if strings.Contains(text, `"`) && !strings.ContainsAny(text, `'\`) {
		return "'" + strings.ReplaceAll(quoted[1:len(quoted)-1], `\"`, `"`) + "'"
	}
	return quoted
}

// oneLine makes text safe in a comment, and on a terminal.
func oneLine(text string) string {
	return strings.Map(func(r rune) rune {
		if !unicode.IsGraphic(r) {
			return ' '
		}
		return r
	}, text)
}
