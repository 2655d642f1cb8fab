package r2rml

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestTemplates(t *testing.T) {
	for text, want := range map[string]string{
		``:                `[""] []`,
		`a/{b}{"C ""d"}.`: `["a/" "" "."] [b "C ""d"]`,
		`\{\\{ a\}b }\}`:  `["{\\" "}"] [a}b]`,
		`{a}-{a}`:         `["" "-" ""] [a a]`,
		`{a`:              `opens a brace and never closes it`,
		`{a{b}}`:          `opens a brace inside another`,
		`a}`:              `closes a brace that it never opened`,
		`{}`:              `has an empty name`,
		`{"a}`:            `opens a double quote and never closes it`,
		`{a"b"}`:          `has double quotes around only a part of a name`,
		`a\b`:             `has a backslash that escapes neither a brace nor a backslash`,
		`a\`:              `has a backslash that escapes neither a brace nor a backslash`,
	} {
		fixed, columns, err := parseTemplate(text)
		got := fmt.Sprintf("%q %v", fixed, columns)
		if err != nil {
			got = err.Error()
		}
		if got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestTableNamesFoldAsInPostgreSQL(t *testing.T) {
	for text, want := range map[string][]string{
		`ÉTé`:                   {"Été"},
		`Db . "S.x"."a""B"`:     {"db", "S.x", `a"B`},
		strings.Repeat("é", 40): {strings.Repeat("é", 31)},
		`a.`:                    nil,
		`"a"b`:                  nil,
		`""`:                    nil,
		"a\x00":                 nil,
	} {
		parts, err := parseTableName(text)
		var got []string
		for _, part := range parts {
			got = append(got, part.Folded())
		}
		if !slices.Equal(got, want) || (err == nil) != (want != nil) {
			t.Errorf("%s: got %q, %v; want %q", text, got, err, want)
		}
	}
}

// The round trip also shows that TermMap.String tells any two templates apart.
func FuzzTemplate(f *testing.F) {
	f.Add(`http://e.org/{a}/\{{"B ""c\}"}\\`)
	f.Fuzz(func(t *testing.T, text string) {
		fixed, columns, err := parseTemplate(text)
		if err != nil {
			return
		}
		written := formatTemplate(fixed, columns)
		fixedAgain, columnsAgain, err := parseTemplate(written)
		if err != nil || !slices.Equal(fixed, fixedAgain) || !slices.Equal(columns, columnsAgain) {
			t.Fatalf("%q, written as %q, came back as %q %v, %v", text, written, fixedAgain, columnsAgain, err)
		}
	})
}
