package rdf

import (
	"fmt"
	"slices"
	"strings"
	"testing"
)

func TestTermText(t *testing.T) {
	for want, term := range map[string]Term{
		``:                 {},
		`<a:é>`:            {Kind: IRI, Value: "a:é"},
		`<a:\u003E\u0020>`: {Kind: IRI, Value: "a:> "},
		`_:x`:              {Kind: Blank, Value: "x"},
		`"x"`:              Typed("x", XSDString),
		`"x"^^<a:t>`:       Typed("x", "a:t"),
		`"x"@pt-BR`:        {Kind: Literal, Value: "x", Language: "pt-BR"},
		`"\"\\\n\r\t\b\f\u0000\u001F\u007F'é😀"`: Typed("\"\\\n\r\t\b\f\x00\x1F\x7F'é😀", ""),
	} {
		if got := term.String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestAbbreviate(t *testing.T) {
	prefixes := map[string]string{"e": "http://e.org/", "z": "http://e.org/", "long": "http://e.org/a_", "xsd": XSD}
	for want, term := range map[string]Term{
		"e:b":                {Kind: IRI, Value: "http://e.org/b"},
		"long:1":             {Kind: IRI, Value: "http://e.org/a_1"},
		"<http://e.org/b/c>": {Kind: IRI, Value: "http://e.org/b/c"},
		"<http://e.org/b.>":  {Kind: IRI, Value: "http://e.org/b."},
		`"1"^^xsd:integer`:   Typed("1", XSD+"integer"),
		`"http://e.org/b"`:   Typed("http://e.org/b", ""),
	} {
		if got := Abbreviate(term, prefixes); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}

func TestCheckIRI(t *testing.T) {
	for _, iri := range []string{
		"a:", "urn:x:y", "http://u:p@h:80/p;x=1?q=/?#f/?", "http://[::1]:8/", "http://[v1.x]", "file:///x",
		"http://é.org/😀%2f", "mailto:a@b", "a:?\uE000", "http://h:", "http://h?a@b",
	} {
		if err := CheckIRI([]byte(iri)); err != nil {
			t.Errorf("%q: %v", iri, err)
		}
	}
	for _, iri := range []string{
		"", "x", "1:x", ":x", "a:b c", "a:|", "a:\n", "a:%", "a:%4", "a:%4g", "a:#x#", "a:[", "a:\uE000", "a:\uFFFD", "a:\u0085",
		"a:\U0001FFFE", "a:\U000E0001", "a:\xFF", "http://h:x/", "http://a@b@c", "http://[x]/", "http://[::1", "http://[::1]x",
		"http://[1.2.3.4]", "http://[::1%25e]", "http://a b/",
	} {
		if CheckIRI([]byte(iri)) == nil {
			t.Errorf("%q was accepted", iri)
		}
	}
}

// edges turns "ab bc" into quads that link the blank nodes a to b and b to c.
func edges(list string) (quads []Quad) {
	for edge := range strings.FieldsSeq(list) {
		quads = append(quads, Quad{
			Subject: Term{Kind: Blank, Value: edge[:1]}, Predicate: Term{Kind: IRI, Value: "a:p"}, Object: Term{Kind: Blank, Value: edge[1:]},
		})
	}
	return quads
}

func TestIsomorphic(t *testing.T) {
	parse := func(text string) []Quad {
		quads, err := ParseNQuads(text)
		if err != nil {
			t.Fatal(err)
		}
		return quads
	}
	for i, c := range []struct {
		a, b []Quad
		want bool
	}{
		{nil, nil, true},
		{edges("ab ab bc"), edges("yz xy"), true},
		{edges("aa"), edges("ab"), false},
		{edges("ab cb"), edges("ab ac"), false},
		// In rings every node looks alike, so only the search can tell.
		{edges("ab bc ca de ef fd"), edges("ab bc cd de ef fa"), false},
		{edges("ab bc ca de ef fg gd"), edges("ab bc cd da ef fg ge"), true},
		{parse(`<a:s> <a:p> "1" .`), parse(`<a:s> <a:p> "1" <a:g> .`), false},
		{parse(`_:a <a:p> "1" .`), parse(`_:a <a:p> "2" .`), false},
		{parse(`_:a <a:p> "1" _:a .`), parse(`_:b <a:p> "1" _:b .`), true},
		{parse(`_:a <a:p> "1" _:a .`), parse(`_:a <a:p> "1" _:b .`), false},
	} {
		if Isomorphic(c.a, c.b) != c.want || Isomorphic(c.b, c.a) != c.want {
			t.Errorf("case %d: want %v", i, c.want)
		}
	}
}

func TestNQuadsErrorHasPlace(t *testing.T) {
	_, err := ParseNQuads("# c\n<a:é> <a:p> 1 .")
	if want := `line 2, column 13: expected an object, found "1"`; fmt.Sprint(err) != want {
		t.Errorf("got %v, want %s", err, want)
	}
}

func FuzzParseNQuads(f *testing.F) {
	f.Add("<a:s> <a:p> \"x\\u00e9\\n\"@en-GB <a:g> . # c\r\n_:a.b<a:p>\"1\"^^<a:t>_:g.")
	f.Fuzz(func(t *testing.T, text string) {
		quads, err := ParseNQuads(text)
		if err != nil {
			if !strings.HasPrefix(err.Error(), "line ") {
				t.Fatalf("no place in %v", err)
			}
			return
		}
		var written strings.Builder
		for _, q := range quads {
			written.WriteString(q.String() + "\n")
		}
		if again, err := ParseNQuads(written.String()); err != nil || !slices.Equal(again, quads) {
			t.Fatalf("%v came back as %v, %v", quads, again, err)
		}
	})
}
