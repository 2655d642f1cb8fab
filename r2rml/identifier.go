package r2rml

import (
	"errors"
	"strings"
	"unicode/utf8"
)

// maxIdentifierBytes is the length to which PostgreSQL cuts every identifier.
const maxIdentifierBytes = 63

// Identifier is an SQL identifier.
type Identifier struct {
	// Text is the name without its quotes, and not folded.
	Text   string
	Quoted bool
}

// Folded returns the name that PostgreSQL looks up: unless it is quoted, its
// ASCII letters are in lower case.
func (id Identifier) Folded() string {
	if id.Quoted {
		return id.Text
	}
	return strings.Map(func(r rune) rune {
		if 'A' <= r && r <= 'Z' {
			return r + ('a' - 'A')
		}
		return r
	}, id.Text)
}

// String returns the identifier as a mapping writes it. That is not safe in
// SQL, since an unquoted name may hold nearly anything.
func (id Identifier) String() string {
	if id.Quoted {
		return `"` + strings.ReplaceAll(id.Text, `"`, `""`) + `"`
	}
	return id.Text
}

// parseColumn reads a column's name. Other engines take an unquoted name with
// spaces, dots or hyphens as it stands, so mappings hold such names.
func parseColumn(text string) (Identifier, error) {
	id, rest, err := cutIdentifier(text, `"`)
	if err == nil && rest != "" {
		err = errStrayQuote
	}
	return id, err
}

var errStrayQuote = errors.New("has double quotes around only a part of a name")

// parseTableName reads table, schema.table or database.schema.table.
func parseTableName(text string) ([]Identifier, error) {
	var parts []Identifier
	for len(parts) < 3 {
		id, rest, err := cutIdentifier(text, `".`)
		if err != nil {
			return nil, err
		}
		parts = append(parts, id)
		if rest == "" {
			return parts, nil
		}
		if rest[0] != '.' {
			return nil, errStrayQuote
		}
		text = rest[1:]
	}
	return nil, errors.New("has more than three parts")
}

// cutIdentifier reads one identifier. An unquoted one ends at any of stops.
func cutIdentifier(text, stops string) (id Identifier, rest string, err error) {
	text = strings.TrimSpace(text)
	if text, id.Quoted = strings.CutPrefix(text, `"`); id.Quoted {
		end := closingQuote(text)
		if end < 0 {
			return id, "", errors.New("opens a double quote and never closes it")
		}
		id.Text, rest = strings.ReplaceAll(text[:end], `""`, `"`), strings.TrimSpace(text[end+1:])
	} else if end := strings.IndexAny(text, stops); end >= 0 {
		id.Text, rest = strings.TrimSpace(text[:end]), text[end:]
	} else {
		id.Text = text
	}
	if len(id.Text) > maxIdentifierBytes {
		end := maxIdentifierBytes
		for end > 0 && !utf8.RuneStart(id.Text[end]) {
			end--
		}
		if id.Text = id.Text[:end]; !id.Quoted {
			id.Text = strings.TrimSpace(id.Text)
		}
	}
	switch {
	case id.Text == "":
		err = errors.New("has an empty name")
	case strings.Contains(id.Text, "\x00"):
		err = errors.New("has a NUL character in a name")
	}
	return id, rest, err
}

// closingQuote returns the offset of the first double quote that is not doubled, or -1.
func closingQuote(text string) int {
	for i := 0; i < len(text); i++ {
		if text[i] == '"' {
			if !strings.HasPrefix(text[i+1:], `"`) {
				return i
			}
			i++
		}
	}
	return -1
}
