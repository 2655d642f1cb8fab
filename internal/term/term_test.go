package term

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/r2rml"
)

func column(kind r2rml.Kind) *r2rml.TermMap {
	return &r2rml.TermMap{Kind: kind, Columns: make([]r2rml.Identifier, 1)}
}

// template has a column at each {}.
func template(kind r2rml.Kind, text string) *r2rml.TermMap {
	fixed := strings.Split(text, "{}")
	return &r2rml.TermMap{Kind: kind, Template: fixed, Columns: make([]r2rml.Identifier, len(fixed)-1)}
}

func typed(m *r2rml.TermMap, datatype string) *r2rml.TermMap {
	m.Datatype = rdf.XSD + datatype
	return m
}

// prepare gives every column the same type and value.
func prepare(m *r2rml.TermMap, base, sqlType, value string) (*Generator, [][]byte) {
	n := len(m.Columns)
	return Compile(m, slices.Repeat([]schema.Type{{Name: sqlType}}, n), base), slices.Repeat([][]byte{[]byte(value)}, n)
}

// generate returns the term, or "error: " and the cause.
func generate(t *testing.T, m *r2rml.TermMap, base, sqlType, value string) string {
	t.Helper()
	g, values := prepare(m, base, sqlType, value)
	out, err := g.Append([]byte("before 0"), values)
	got, kept := strings.CutPrefix(string(out), "before 0")
	if !kept || err != nil && got != "" {
		t.Fatalf("the buffer became %q (%v)", out, err)
	}
	if err != nil {
		return "error: " + err.Error()
	}
	return got
}

func TestTerms(t *testing.T) {
	const base = "http://b/"
	tagged := column(r2rml.Literal)
	tagged.Language = "fr"
	for _, c := range []struct {
		m                          *r2rml.TermMap
		base, sqlType, value, want string
	}{
		{&r2rml.TermMap{Constant: r2rml.Term{Kind: r2rml.Literal, Value: "8", Datatype: "a:t"}}, "", "", "", `"8"^^<a:t>`},
		{template(r2rml.IRI, "http://e/{}/x"), "", "text", "a-._~ /%é😀\u0085\uE000", "<http://e/a-._~%20%2F%25é😀%C2%85%EE%80%80/x>"},
		{template(r2rml.IRI, "http://e/{}"), "", "timestamp", "2021-06-07 08:09:10", "<http://e/2021-06-07T08%3A09%3A10>"},
		{template(r2rml.IRI, "http://e/{}"), "", "numeric", "NaN", "<http://e/NaN>"},
		{template(r2rml.IRI, "{}"), base, "text", "http://x/../y", "<http://b/http%3A%2F%2Fx%2F..%2Fy>"},
		{template(r2rml.IRI, "{}://h/{}"), base, "text", "ftp", "<ftp://h/ftp>"},
		{template(r2rml.IRI, "http://h:{}/"), "", "int4", "80", "<http://h:80/>"},
		{template(r2rml.IRI, "http://h:{}/"), base, "text", "x", `error: "http://h:x/" is not a valid IRI: its port is not a number`},
		{template(r2rml.IRI, "http://e/a b/{}"), "", "int4", "1", `error: "http://e/a b/1" is not a valid IRI: it holds ' ' where that must be percent-encoded`},
		{template(r2rml.IRI, "a/{}"), "", "int4", "1", `error: "a/1" is a relative IRI, and there is no base IRI: set --base-iri`},
		{column(r2rml.IRI), base, "text", "http://x/%20", "<http://x/%20>"},
		{column(r2rml.IRI), base, "text", "path/../a-value-longer-than-the-base", "<http://b/path/../a-value-longer-than-the-base>"},
		{column(r2rml.IRI), base, "text", "a|b", `error: "http://b/a|b" is not a valid IRI: it holds '|' where that must be percent-encoded`},
		{template(r2rml.Literal, "ref:{}"), base, "text", "a@b c", `"ref:a@b c"`},
		{template(r2rml.Literal, `"{}"`), base, "text", "Dune\n", `"\"Dune\n\""`},
		{template(r2rml.Literal, "{}"), "", "float8", "1.5", `"1.5E0"`},
		{template(r2rml.Literal, "until {}"), "", "date", "infinity", `"until infinity"`},
		{tagged, "", "numeric", "NaN", `"NaN"@fr`},
		{column(r2rml.Literal), "", "numeric", "NaN", `error: "NaN" is not a valid xsd:decimal`},
		{column(r2rml.Literal), "", "timestamptz", "-infinity", `error: "-infinity" is not a valid xsd:dateTime`},
		{column(r2rml.Literal), "", "text", "caf\xE9", `error: "caf\xe9" is not UTF-8`},
		{typed(column(r2rml.Literal), "date"), "", "date", "infinity", `error: "infinity" is not a valid xsd:date`},
		{typed(column(r2rml.Literal), "gYear"), "", "date", "infinity", `error: "infinity" is not a valid xsd:gYear`},
		{typed(column(r2rml.Literal), "string"), "", "date", "infinity", `"infinity"`},
		{typed(column(r2rml.Literal), "string"), "", "int4", "7", `"7"`},
		{typed(column(r2rml.Literal), "decimal"), "", "text", "1.2.3", `error: "1.2.3" is not a valid xsd:decimal`},
		{typed(column(r2rml.Literal), "decimal"), "", "float8", "1.5", `error: "1.5E0" is not a valid xsd:decimal`},
		{typed(column(r2rml.Literal), "decimal"), "", "text", "01.50", `"01.50"^^<` + rdf.XSD + `decimal>`},
		{typed(column(r2rml.Literal), "integer"), "", "numeric", "42.00", `"42"^^<` + rdf.XSD + `integer>`},
		{typed(column(r2rml.Literal), "integer"), "", "text", strings.Repeat("é", 500), `error: "` + strings.Repeat("é", maxQuoted) + `"... is not a valid xsd:integer`},
		{typed(template(r2rml.Literal, "{}-01-01"), "date"), "", "int4", "21", `error: "21-01-01" is not a valid xsd:date`},
		// SHA-256 of "abc" is the first test vector of FIPS 180.
		{column(r2rml.Blank), "", "text", "abc", "_:bba7816bf8f01cfea414140de5dae2223"},
		{template(r2rml.Blank, "a{}"), "", "text", "bc", "_:bba7816bf8f01cfea414140de5dae2223"},
	} {
		if got := generate(t, c.m, c.base, c.sqlType, c.value); got != c.want {
			t.Errorf("%v on %.20q:\ngot  %s\nwant %s", c.m, c.value, got, c.want)
		}
	}
}

func TestAppendScope(t *testing.T) {
	if got := string(AppendScope(AppendScope([]byte("_:b"), nil), []byte("abc"))); got != "_:bgba7816bf8f01cfea" {
		t.Errorf("got %s", got)
	}
}

// A template that is proven at compile time must give what the row-by-row check gives.
func TestProvenTemplatesAgreeWithChecking(t *testing.T) {
	random, proven := rand.New(rand.NewPCG(1, 1)), 0
	for range 50_000 {
		text := pick(random, "", "a:", "a:/", "a://h", "a://h/")
		for range random.IntN(6) {
			text += pick(random, "{}", "{}", "{}", "a", "1", ":", "/", "//", "?", "#", "%", "%4", "@", "[", "]", " ")
		}
		m := template(r2rml.IRI, text)
		g, values := prepare(m, pick(random, "", "b://h/", "b://h", "b:#"), "text", "")
		if !g.proven {
			continue
		}
		proven++
		for i := range values {
			values[i] = []byte(pick(random, "", "a", "1", "é", ":/"))
		}
		checking := *g
		checking.fixed, checking.proven = m.Template, false
		got, _ := g.Append(nil, values)
		if want, err := checking.Append(nil, values); string(got) != string(want) {
			t.Fatalf("%s on %q: got %s, want %s (%v)", text, values, got, want, err)
		}
	}
	if proven < 5000 {
		t.Errorf("only %d templates were proven", proven)
	}
}

func pick[T any](random *rand.Rand, choices ...T) T { return choices[random.IntN(len(choices))] }

// No value may break out of its term, whatever its column's type claims.
func FuzzAppend(f *testing.F) {
	for _, c := range naturalForms {
		f.Add(c.sqlType, c.value)
	}
	f.Fuzz(func(t *testing.T, sqlType, value string) {
		for _, m := range []*r2rml.TermMap{
			column(r2rml.Literal), column(r2rml.IRI), column(r2rml.Blank), template(r2rml.IRI, "a:b/{}"), typed(column(r2rml.Literal), "dateTime"),
		} {
			got := generate(t, m, "http://b/", sqlType, value)
			if strings.HasPrefix(got, "error: ") {
				continue
			}
			quads, err := rdf.ParseNQuads("<a:s> <a:p> " + got + " .")
			if err != nil || quads[0].Object.String() != got || m.Kind == r2rml.IRI && rdf.CheckIRI([]byte(quads[0].Object.Value)) != nil {
				t.Fatalf("%v gave %s: %v", m, got, err)
			}
		}
	})
}

var workloads = []struct {
	name           string
	m              *r2rml.TermMap
	sqlType, value string
}{
	{"template", template(r2rml.IRI, "http://example.org/artist/{}"), "int8", "1234567"},
	{"encoded", template(r2rml.IRI, "http://example.org/city/{}"), "text", "São Paulo / SP"},
	{"iri", column(r2rml.IRI), "text", "http://example.org/a/b?c=d#e"},
	{"string", column(r2rml.Literal), "text", "The quick brown fox jumps over the lazy dog"},
	{"escaped", column(r2rml.Literal), "text", "The \"quick\" brown fox\njumps over the lazy dog"},
	{"double", column(r2rml.Literal), "float8", "1234.5678"},
	{"dateTime", column(r2rml.Literal), "timestamptz", "2020-02-03 04:05:06.789+00"},
	{"validated", typed(column(r2rml.Literal), "int"), "text", "2147483647"},
	{"blank", column(r2rml.Blank), "int8", "1234567"},
}

func TestAppendDoesNotAllocate(t *testing.T) {
	dst := make([]byte, 0, 1024)
	for _, w := range workloads {
		g, values := prepare(w.m, "", w.sqlType, w.value)
		allocations := testing.AllocsPerRun(100, func() {
			if _, err := g.Append(dst, values); err != nil {
				t.Fatal(err)
			}
		})
		if allocations != 0 {
			t.Errorf("%s allocates %v times", w.name, allocations)
		}
	}
}

func BenchmarkAppend(b *testing.B) {
	dst := make([]byte, 0, 1024)
	for _, w := range workloads {
		b.Run(w.name, func(b *testing.B) {
			g, values := prepare(w.m, "", w.sqlType, w.value)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := g.Append(dst, values); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
