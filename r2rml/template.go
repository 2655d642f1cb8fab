package r2rml

import (
	"errors"
	"strings"
)

// parseTemplate splits a string template into its fixed parts and the columns between them.
func parseTemplate(text string) (fixed []string, columns []Identifier, err error) {
	var piece []byte
	open := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\':
			if i++; i == len(text) || !strings.Contains(`\{}`, text[i:i+1]) {
				return nil, nil, errors.New("has a backslash that escapes neither a brace nor a backslash")
			}
			piece = append(piece, text[i])
		case c == '{' && open:
			return nil, nil, errors.New("opens a brace inside another")
		case c == '{':
			fixed, piece, open = append(fixed, string(piece)), piece[:0], true
		case c == '}' && !open:
			return nil, nil, errors.New("closes a brace that it never opened")
		case c == '}':
			column, err := parseColumn(string(piece))
			if err != nil {
				return nil, nil, err
			}
			columns, piece, open = append(columns, column), piece[:0], false
		default:
			piece = append(piece, c)
		}
	}
	if open {
		return nil, nil, errors.New("opens a brace and never closes it")
	}
	return append(fixed, string(piece)), columns, nil
}

var templateEscaper = strings.NewReplacer(`\`, `\\`, `{`, `\{`, `}`, `\}`)

// formatTemplate is the inverse of parseTemplate.
func formatTemplate(fixed []string, columns []Identifier) string {
	var text strings.Builder
	for i, column := range columns {
		text.WriteString(templateEscaper.Replace(fixed[i]) + "{" + templateEscaper.Replace(column.String()) + "}")
	}
	return text.String() + templateEscaper.Replace(fixed[len(columns)])
}
