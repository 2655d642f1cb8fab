package document

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/piprate/json-gold/ld"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

const (
	base     = "http://e.org/dir/doc"
	prefixes = `@prefix : <http://e.org/> . @prefix rdf: <` + rdf.Namespace + `> . @prefix xsd: <` + rdf.XSD + `> . `
	root     = `<rdf:RDF xmlns:rdf="` + rdf.Namespace + `" xmlns="http://e.org/" xmlns:e="http://e.org/">`
)

func xml(body string) string { return root + body + "</rdf:RDF>" }

func quads(t *testing.T, text string) (found []rdf.Quad) {
	t.Helper()
	doc, err := Read([]byte(text), base)
	if err != nil {
		t.Fatalf("%s: %v", text, err)
	}
	for _, triple := range doc.Triples {
		found = append(found, rdf.Quad{Subject: triple.Subject.Term, Predicate: triple.Predicate.Term, Object: triple.Object.Term})
	}
	return found
}

var xmlCases = map[string]string{
	xml(`<A rdf:about="a" e:n="1" rdf:type="/B"><p rdf:resource="#b"/><q/></A>`):                                                `<a> a :A, :B; :n "1"; :p <#b>; :q "" .`,
	xml(`<rdf:Description rdf:ID="a" xml:base="http://b.org/x#y" xml:lang="fr"><p>é</p><p xml:lang="">e</p></rdf:Description>`): `<http://b.org/x#a> :p "é"@fr, "e" .`,
	xml(`<A><p><B rdf:nodeID="n"/></p><q rdf:nodeID="n"/><r e:s="t"/></A>`):                                                     `[] a :A; :p _:n; :q _:n; :r [ :s "t" ] . _:n a :B .`,
	xml(`<A><p rdf:parseType="Resource"><q rdf:datatype="/t"> 1 </q></p></A>`):                                                  `[] a :A; :p [ :q " 1 "^^:t ] .`,
	xml(`<A><p rdf:parseType="Collection"><B/><rdf:Description about="b"/></p><q rdf:parseType="Collection"/></A>`):             `[] a :A; :p ([ a :B ] <b>); :q () .`,
	xml(`<A><p rdf:parseType="Literal">a <b>c</b></p><q rdf:parseType="Literal"/></A>`):                                         `[] a :A; :p "a <b>c</b>"^^rdf:XMLLiteral; :q ""^^rdf:XMLLiteral .`,
	xml(`<rdf:Seq><rdf:li>a</rdf:li><rdf:li>b<!-- c --><![CDATA[<&]]></rdf:li></rdf:Seq>`):                                      `[] a rdf:Seq; rdf:_1 "a"; rdf:_2 "b<&" .`,
	xml(`<A rdf:about=""><p rdf:ID="s">o</p></A>`):                                                                              `<> a :A; :p "o" . <#s> a rdf:Statement; rdf:subject <>; rdf:predicate :p; rdf:object "o" .`,
	xml("<A e:p='a\nb&#10;c'><p xmlns='a:'>1</p><p>2</p></A>"):                                                                  `[] a :A; :p "a b\nc", "2"; <a:p> "1" .`,
	"<?xml version='1.0' encoding='ISO-8859-1'?><A xmlns='http://e.org/'><p>\xE9</p></A>":                                       `[] a :A; :p "é" .`,
	`<!DOCTYPE rdf:RDF [ <!-- <!ENTITY x SYSTEM "y"> --> <!ENTITY xsd "&w3;2001/XMLSchema&#35;" > <!ENTITY w3 'http://www.w3.org/'> ]>` +
		xml(`<A><p rdf:datatype="&xsd;int">1</p></A>`): `[] a :A; :p "1"^^xsd:int .`,
}

func TestXMLEqualsTurtle(t *testing.T) {
	for text, want := range xmlCases {
		if got := quads(t, text); !rdf.Isomorphic(got, quads(t, prefixes+want)) {
			t.Errorf("%s\ngot  %v\nwant %s", text, got, want)
		}
	}
}

var jsonCases = []string{
	`[{"@id": "a", "@type": ["http://e.org/A"], "http://e.org/p": [{"@id": "_:n"}, {"@value": "é", "@language": "fr"}, {"@value": "1", "@type": "http://e.org/t"}]}]`,
	`{"@context": {"@vocab": "http://e.org/"}, "@id": "#a", "p": [1, 1.5, 2.0, true, null, "s", [{"q": {"@list": [1, 2]}}]], "@reverse": {"r": {"@id": "b"}}}`,
	`{"@context": {"e": "http://e.org/", "id": "@id", "type": "@type", "@base": "http://b.org/x/", "@language": "de", "note": null,
	  "p": {"@id": "e:p", "@type": "@id"}, "v": {"@id": "e:v", "@type": "@vocab"}, "d": {"@id": "e:d", "@type": "e:t"}, "r": {"@reverse": "e:r"},
	  "l": {"@id": "e:l", "@container": "@list"}, "m": {"@id": "e:m", "@container": "@language"}, "i": {"@id": "e:i", "@container": "@index"}},
	  "@graph": [{"id": "a", "type": "e:A", "p": ["../b", "e:c"], "v": "p", "d": "1", "r": {"id": "z"}, "l": ["x"], "m": {"en": "y"}, "i": {"k": "z"}, "note": 1}]}`,
	`{"@context": {"@version": 1.1, "@vocab": "a:", "T": {"@context": {"p": "b:p"}}, "s": {"@context": {"@vocab": "c:"}}},
	  "@type": "T", "p": {"p": 1}, "s": {"q": {"r": 2}}, "@nest": {"n": 3}}`,
}

func TestJSONEqualsJSONGold(t *testing.T) {
	for _, text := range jsonCases {
		var input any
		if err := json.Unmarshal([]byte(text), &input); err != nil {
			t.Fatal(err)
		}
		options := ld.NewJsonLdOptions(base)
		options.Format = "application/n-quads"
		out, err := ld.NewJsonLdProcessor().ToRDF(input, options)
		if err != nil {
			t.Fatal(err)
		}
		want, err := rdf.ParseNQuads(out.(string))
		if got := quads(t, text); err != nil || len(want) == 0 || !rdf.Isomorphic(got, want) {
			t.Errorf("%s\ngot  %v\nwant %s %v", text, got, out, err)
		}
	}
}

func TestPlaces(t *testing.T) {
	for text, want := range map[string]string{
		xml("\n<rdf:Description rdf:about='#a'>\n  <e:p rdf:resource='b'/></rdf:Description>"): "<#a> {2 18} e:p {3 3} <b> {3 8}",
		"{\n \"@id\": \"#a\",\n \"e:p\" : {\"@id\": \"b\"}}":                                   "<#a> {2 9} e:p {3 2} <b> {3 18}",
	} {
		doc, err := Parse(text, base)
		if err != nil {
			t.Fatal(err)
		}
		s, p, o := doc.Triples[0].Subject, doc.Triples[0].Predicate, doc.Triples[0].Object
		if got := fmt.Sprintln(s.Written, s.Position, p.Written, p.Position, o.Written, o.Position); got != want+"\n" {
			t.Errorf("got %swant %s", got, want)
		}
	}
}

func TestRefusals(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s was fetched", r.URL) }))
	defer server.Close()
	doubling := `<!ENTITY e0 "0123456789">`
	for i := range 30 {
		doubling += fmt.Sprintf(`<!ENTITY e%d "&e%d;&e%[2]d;">`, i+1, i)
	}
	doctype := func(declarations, body string) string { return "<!DOCTYPE r [" + declarations + "]>" + xml(body) }
	for _, c := range [][2]string{
		{doctype(`<!ENTITY x SYSTEM "`+server.URL+`">`, "<A><p>&x;</p></A>"), "the entity x is external"},
		{`<!DOCTYPE r SYSTEM "` + server.URL + `">` + xml("<A><p>&x;</p></A>"), "begins no declared entity"},
		{doctype(doubling, ""), "passes the limit of 64 KiB"},
		{doctype(`<!ENTITY x "`+strings.Repeat("x", 60_000)+`">`, "<A><p>"+strings.Repeat("&x;", 2000)+"</p></A>"), "pass the limit of 64 MiB"},
		{doctype(`<!ENTITY x "&y;"><!ENTITY y "&x;">`, ""), "uses itself"},
		{doctype(`<!ENTITY x "<b/>">`, ""), "holds markup"},
		{doctype(`<!ATTLIST A e:p CDATA "v">`, ""), "default values"},
		{xml(strings.Repeat("<A><p>", 101)), "deeper than the limit"},
		{xml("<A>\n</B>"), "line 2, column 1: expected the end of the <A> of line 1, found </B>"},
		{root + "<A>", "never closed"},
		{xml("<A>\n x</A>"), "line 2, column 2: expected an element, found text"},
		{xml("<x:A/>"), "the prefix x is not declared"},
		{xml(`<A rdf:about="a" rdf:nodeID="b"/>`), "rdf:nodeID cannot stand here"},
		{xml(`<A><p><B/><C/></p></A>`), "holds a second node"},
		{xml(`<A><p rdf:resource="a">b</p></A>`), "cannot stand beside text"},
		{xml("") + xml(""), "follows the end"},
		{`<?xml version="1.0"?><html/>`, "not RDF"},
		{`<Ontology xmlns="http://www.w3.org/2002/07/owl#" ontologyIRI="a:b"/>`, "OWL/XML"},
		{`{"@context": "` + server.URL + `"}`, "column 14: the @context names another document"},
		{`{"@context": {"@version": 1.1, "@import": "` + server.URL + `"}}`, "names another document"},
		{`{"@context": {"p": {"@id": "a:p", "@context": "` + server.URL + `"}}, "p": 1}`, "names another document"},
		{`{"@context": {"p": 1}}`, "the @context is invalid"},
		{`{"@context": {"p": "a:` + strings.Repeat("x", 1<<18) + `"}}`, "limit of 256 KiB"},
		{"{\n\"name\": 1}", `line 2, column 1: the key "name" stands for no property`},
		{`{"a:p": 1, "a:p": 2}`, "is repeated"},
		{"{\"a:p\": 1\n\"a:q\": 2}", "line 2, column 1: this is not valid JSON"},
		{`{"a:p": [1`, "cut short"},
		{`{} {}`, "more follows"},
		{strings.Repeat(`{"a:p":`, 201), "deeper than the limit"},
	} {
		if _, err := Read([]byte(c[0]), base); !strings.Contains(fmt.Sprint(err), c[1]) {
			t.Errorf("%.200s\ngot  %v\nwant %s", c[0], err, c[1])
		}
	}
}

func TestNPDOntology(t *testing.T) {
	data, err := os.ReadFile(shared.Path(t, "data/mappings/npd/npd-v2-ql.owl"))
	if err != nil {
		t.Fatal(err)
	}
	subclasses := 0
	for _, q := range quads(t, string(data)) {
		if strings.HasSuffix(q.Predicate.Value, "#subClassOf") {
			subclasses++
		}
	}
	if want := strings.Count(string(data), "<rdfs:subClassOf"); subclasses != want || want == 0 {
		t.Errorf("%d subclass axioms, want %d", subclasses, want)
	}
}

func FuzzRead(f *testing.F) {
	for text := range xmlCases {
		f.Add([]byte(text))
	}
	for _, text := range jsonCases {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := Read(data, base)
		if err != nil {
			if syntax, ok := errors.AsType[*lex.Error](err); !ok || syntax.Line == 0 {
				t.Fatalf("an error with no place: %v", err)
			}
			return
		}
		for _, triple := range doc.Triples {
			if s := triple.Subject.Kind; s != rdf.IRI && s != rdf.Blank || triple.Predicate.Kind != rdf.IRI || triple.Object.Kind == 0 || triple.Object.Line == 0 {
				t.Fatalf("not a triple: %+v", triple)
			}
		}
	})
}
