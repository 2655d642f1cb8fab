package turtle

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
)

const sample = `@base <http://e.org/a/> . PREFIX base: <b#>
base:é base:p """x
y""", [ a <c> ] ;
	base:q 1.5 .
BASE <http://other.org/>`

func TestPlacesPrefixesAndBase(t *testing.T) {
	doc, err := Parse(sample, "")
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, triple := range doc.Triples {
		got = append(got, fmt.Sprint(triple.Subject.Position, triple.Predicate.Position, triple.Object.Position))
	}
	want := []string{"{2 1} {2 8} {2 15}", "{2 1} {2 8} {3 7}", "{3 7} {3 9} {3 11}", "{2 1} {4 2} {4 9}"}
	if !slices.Equal(got, want) {
		t.Errorf("places %q, want %q", got, want)
	}
	if doc.Base != "http://e.org/a/" || doc.Prefixes["base"] != "http://e.org/a/b#" || doc.Triples[0].Subject.Written != "base:é" {
		t.Errorf("got %+v", doc)
	}
}

func TestErrors(t *testing.T) {
	longPrefix := "@prefix p: <a:" + strings.Repeat("x", 1<<20) + "> .\n"
	for _, c := range []struct{ text, want string }{
		{"<a> <b> \"é\" \r\n<c> <d> 1 .", `line 2, column 1: expected ".", ";" or ",", found "<c>"`},
		{"<a> <b> [\n<c> 1 .", `line 2, column 7: expected ";", "," or the "]" that closes the "[" of line 1`},
		{"@prefix foaf: <a:> .\n<a> faof:b 1 .", `line 2, column 5: the prefix "faof:" is not declared; did you mean "foaf:"?`},
		{"<a> <b> \"x\n\" .", "line 1, column 9: this string is not closed"},
		{`<a> <b> """x`, "line 1, column 9: this string is never closed"},
		{`<a> <b> "\{" .`, "line 1, column 10: a backslash cannot escape '{'"},
		{"<a> <b> “x” .", "column 9: expected an object, found the typographic quote"},
		{"<a>\u00A0<b> 1 .", "column 4: expected a predicate, found the invisible character U+00A0"},
		{"<a> <b> 'é\xE9' .", "column 11: byte 0xE9 is not UTF-8"},
		{"<a> <b> " + strings.Repeat("(", 1<<20), "column 109: brackets nest deeper than the limit of 100"},
		{"<a> <b> " + strings.Repeat("[<c>", MaxDepth+1), "nest deeper"},
		{strings.Repeat(" ", MaxBytes+1), "longer than the limit of 16 MiB"},
		{"<a> <b> " + strings.Repeat("1,", MaxTriples) + "1.", "limit of 500000 triples"},
		{longPrefix + strings.Repeat("p: p: p: .", 50), "longer than the limit of 128 MiB"},
	} {
		if _, err := Parse(c.text, ""); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.40q: got %v, want %s", c.text, err, c.want)
		}
	}
	if _, err := Parse("<a> <b> "+strings.Repeat("(", MaxDepth)+strings.Repeat(")", MaxDepth)+".", ""); err != nil {
		t.Errorf("nesting at the limit: %v", err)
	}
}

// Whatever parses must come back the same through N-Quads; whatever does not must have a place.
func FuzzParse(f *testing.F) {
	f.Add(sample)
	f.Add(`@prefix : <../x#> . ( 1e3 -.5 true ) :a\.%20b _:x.y, 'a\u00e9'@en-GB, '''b'''^^:c ;; . [ :p [] ] . # end`)
	f.Fuzz(func(t *testing.T, text string) {
		quads, err := parseQuads(text, "http://e.org/a/b?c")
		if err != nil {
			if syntax, ok := errors.AsType[*lex.Error](err); !ok || syntax.Line < 1 || syntax.Column < 1 {
				t.Fatalf("no place in %v", err)
			}
			return
		}
		for _, q := range quads {
			if again, err := rdf.ParseNQuads(q.String()); err != nil || again[0] != q {
				t.Fatalf("%v came back as %v, %v", q, again, err)
			}
		}
	})
}
