package sqlview

import (
	"slices"
	"strings"
)

// token is a word, a quoted text or one other byte, with its place.
type token struct {
	text string
	at   int
}

func (t token) word() bool {
	return t.text != "" && isWordByte(t.text[0]) && t.text[0] != '$' && !strings.Contains(t.text, "'")
}

// tokens leaves out space and comments.
func tokens(sql string) (all []token) {
	for at := 0; at < len(sql); {
		rest := sql[at:]
		switch {
		case strings.IndexByte(" \t\r\n\f\v", rest[0]) >= 0:
			at++
		case strings.HasPrefix(rest, "--"):
			at += strings.IndexAny(rest+"\n", "\r\n")
		case strings.HasPrefix(rest, "/*"):
			at += commentLength(rest)
		default:
			all = append(all, token{rest[:tokenLength(rest)], at})
			at += len(all[len(all)-1].text)
		}
	}
	return all
}

// callsSince has the names that a version of PostgreSQL took for syntax of its own, when a parenthesis follows.
var callsSince = map[int][]string{
	16: {"json_array", "json_arrayagg", "json_objectagg"},
	17: {"json", "json_exists", "json_query", "json_scalar", "json_serialize", "json_table", "json_value", "merge_action"},
}

// AsReadBy returns SQL that means to our parser what sql means to a server of this major version, and the same to
// that server. The parser is newer than some servers: to it, system_user is a function, and to PostgreSQL 15 a column.
func AsReadBy(version int, sql string) string {
	var out strings.Builder
	all, done := tokens(sql), 0
	for i, t := range all {
		var next string
		if i+1 < len(all) {
			next = strings.ToLower(all[i+1].text)
		}
		word, plain := strings.ToLower(t.text), t.text
		switch {
		case version < 17 && strings.HasPrefix(word, "e'"):
			plain = strings.NewReplacer(`\\`, `\\`, `\v`, `v`).Replace(t.text)
		case i > 0 && all[i-1].text == ".":
		case version < 16 && (word == "system_user" || word == "format" && next == "json"),
			next == "(" && (version < 16 && slices.Contains(callsSince[16], word) || version < 17 && slices.Contains(callsSince[17], word)):
			plain = `"` + word + `"`
		}
		if plain != t.text {
			out.WriteString(sql[done:t.at] + plain)
			done = t.at + len(t.text)
		}
	}
	return out.String() + sql[done:]
}
