package sqlparse

import (
	"errors"
	"strings"
	"testing"
)

func nest(before, inner, after string, n int) string {
	return "SELECT " + strings.Repeat(before, n) + inner + strings.Repeat(after, n)
}

func TestLimits(t *testing.T) {
	for _, c := range []struct {
		name, before, inner, after string
		allowed, refused           int
	}{
		{"parentheses", "(", "1", ")", 500, 1_000_000},
		{"arrays", "ARRAY[", "1", "]", 500, 400_000},
		{"prefixes", "NOT ", "true", "", 500, 900_000},
		{"cases", "CASE WHEN true THEN ", "1", " END", 500, 100_000},
		{"sums", "", "1", "+1", 1000, 20_000},
		{"unions", "", "1, 2", " UNION SELECT 1, 2", 1000, 20_000},
		{"subqueries", "* FROM (SELECT ", "1", ") q", 500, 100_000},
		{"subqueries that are read twice", "((SELECT ", "1", ") + 1)", 10, 60},
		{"the same behind comments", "(/**/(/**/SELECT ", "1", ") + 1)", 10, 60},
		{"functions that are read twice", "substring(", "a", ", 1)", 10, 60},
		{"lists", "", "1", ",1", 60_000, 3_000_000},
	} {
		t.Run(c.name, func(t *testing.T) {
			if tree, err := Parse(nest(c.before, c.inner, c.after, c.allowed)); err != nil || len(tree.Stmts) != 1 {
				t.Errorf("%d of them: %v", c.allowed, err)
			}
			if _, err := Parse(nest(c.before, c.inner, c.after, c.refused)); !errors.Is(err, ErrTooComplex) {
				t.Errorf("%d of them: got %v, want a refusal", c.refused, err)
			}
		})
	}
}

func TestSyntaxErrorsNameTheToken(t *testing.T) {
	for sql, want := range map[string]string{"SELECT ) 1": `at or near ")"`, "SELECT 'a": "unterminated quoted string"} {
		if _, err := Parse(sql); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %s", sql, err, want)
		}
	}
}
