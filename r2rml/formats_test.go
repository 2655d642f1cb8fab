package r2rml

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

const (
	rmlHeader = `@prefix rml: <http://w3id.org/rml/> . @prefix old: <http://semweb.mmlab.be/ns/rml#> . @prefix fnml: <http://semweb.mmlab.be/ns/fnml#> . ` +
		`@prefix d2rq: <http://www.wiwiss.fu-berlin.de/suhl/bizer/D2RQ/0.1#> . ` + header
	rmlSource  = `rml:logicalSource [ rml:source <#db> ; rml:referenceFormulation rml:SQL2008Query ; rml:iterator "TABLE t" ] ; rml:subject :s`
	obdaHeader = "[PrefixDeclaration]\n:\thttp://e.org/\n[MappingDeclaration] @collection [[\n"
	yamlHeader = "prefixes: {ex: http://e.org/}\nmappings:\n"
)

// obdaTarget is a file whose one target is on line 5.
func obdaTarget(target string) string {
	return obdaHeader + "mappingId m\ntarget " + target + "\nsource TABLE t\n]]"
}

// yamlObjects is a file whose one list of predicates and objects is on line 6.
func yamlObjects(po string) string {
	return yamlHeader + "  m:\n    sources: {query: TABLE t}\n    s: ex:s\n    po: " + po
}

func rmlObject(objectMap string) string {
	return rmlHeader + `<#m> ` + rmlSource + ` ; rml:predicateObjectMap [ rml:predicate :p ; rml:objectMap [` + "\n" + objectMap + ` ] ] .`
}

// quadsOf has a line for each predicate and object of a mapping.
func quadsOf(m *Mapping) string {
	var lines []string
	for _, tm := range m.TriplesMaps {
		add := func(predicate, object any, graphs []*TermMap) {
			lines = append(lines, strings.TrimSuffix(fmt.Sprintf("%v %v %v %v", tm.Subject, predicate, object, graphs), " []"))
		}
		for _, class := range tm.Classes {
			add("a", "<"+class.IRI+">", tm.Graphs)
		}
		for _, po := range tm.PredicateObjects {
			for _, predicate := range po.Predicates {
				for _, object := range po.Objects {
					add(predicate, object, slices.Concat(tm.Graphs, po.Graphs))
				}
				for _, ref := range po.References {
					object := ref.Parent.Name
					for _, join := range ref.Joins {
						object += fmt.Sprintf(" %s=%s", join.Child, join.Parent)
					}
					add(predicate, object, slices.Concat(tm.Graphs, po.Graphs))
				}
			}
		}
	}
	return strings.NewReplacer("http://e.org/", "", "http://www.w3.org/2001/XMLSchema#", "", "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>", "a").Replace(strings.Join(lines, "\n"))
}

// oneMapping is the same mapping in each format.
var oneMapping = map[string]string{
	"R2RML": header + `<#m> rr:logicalTable [ rr:sqlQuery "TABLE t" ] ; rr:subjectMap [ rr:template "http://e.org/é/{id}" ; rr:class :C ; rr:graph :g ] ;
  rr:predicateObjectMap [ rr:predicate :p ; rr:objectMap [ rr:column "v" ; <http://example.org/rrx#languageColumn> "l" ] ] .`,
	"RML": rmlHeader + `<#m> rml:logicalSource [ rml:source <#db> ; rml:referenceFormulation rml:SQL2008Query ; rml:iterator "TABLE t" ] ;
  rml:subjectMap [ rml:template "http://e.org/é/{id}" ; rml:class :C ; rml:graph :g ] ;
  rml:predicateObjectMap [ rml:predicate :p ; rml:objectMap [ rml:reference "v" ; rml:languageMap [ rml:reference "l" ] ] ] .
<#db> d2rq:jdbcDSN "jdbc:postgresql://db.invalid/x?password=hunter2" ; d2rq:password "hunter2" .`,
	"RDF/XML": `<?xml version="1.0"?>
<!DOCTYPE rdf:RDF [ <!ENTITY e "http://e.org/"> ]>
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:rr="http://www.w3.org/ns/r2rml#" xmlns:rml="http://semweb.mmlab.be/ns/rml#">
  <rr:TriplesMap rdf:ID="m">
    <rml:logicalSource rml:source="jdbc:postgresql://db.invalid/x?password=hunter2" rml:query="TABLE t"/>
    <rr:subjectMap rdf:parseType="Resource"><rr:template>&e;é/{id}</rr:template><rr:class rdf:resource="&e;C"/><rr:graph rdf:resource="&e;g"/></rr:subjectMap>
    <rr:predicateObjectMap rdf:parseType="Resource"><rr:predicate rdf:resource="&e;p"/>
      <rr:objectMap><rr:ObjectMap rr:column="v"><rml:languageMap rml:reference="l"/></rr:ObjectMap></rr:objectMap>
    </rr:predicateObjectMap>
  </rr:TriplesMap>
</rdf:RDF>`,
	"JSON-LD": `{"@context": {"@vocab": "http://www.w3.org/ns/r2rml#", "e": "http://e.org/", "rml": "http://w3id.org/rml/", "class": {"@type": "@id"}},
  "@id": "#m", "logicalTable": {"sqlQuery": "TABLE t"},
  "subjectMap": {"template": "http://e.org/é/{id}", "class": "e:C", "graph": {"@id": "e:g"}},
  "predicateObjectMap": {"predicate": {"@id": "e:p"}, "objectMap": {"column": "v", "rml:languageMap": {"rml:reference": "l"}}}}`,
	"OBDA": `[PrefixDeclaration]
:	http://e.org/

[SourceDeclaration]
connectionUrl	jdbc:postgresql://db.invalid/x
password	hunter2

[MappingDeclaration] @collection [[
; A comment.
mappingId	m
target		GRAPH :g { :é/{id} a :C
			; :p {v}@{l} . }
source		TABLE t
]]`,
	"YARRRML": `prefixes:
  ex: http://e.org/
sources:
  db: &db
    access: //db.invalid/x
    credentials: {username: u, password: hunter2}
mappings:
  m:
    sources:
      - <<: *db
        query: TABLE t
    s: ex:é/$(id)
    g: ex:g
    po:
      - [a, ex:C]
      - [ex:p, $(v), $(l)~lang]`,
}

func TestEveryFormatHoweverItIsSaved(t *testing.T) {
	const want = `iri(template "é/{id}") a <C> [<g>]` + "\n" + `iri(template "é/{id}") <p> literal(column v)@literal(column l) [<g>]`
	for format, text := range oneMapping {
		wide, err := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		if err != nil {
			t.Fatal(err)
		}
		for _, saved := range []string{text, wide, "\uFEFF" + strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", " \n\n") + "\n"} {
			m, err := Parse(file("m", saved))
			if err != nil || quadsOf(m) != want || m.TriplesMaps[0].Table.Query != "TABLE t" || m.Warnings != nil {
				t.Errorf("%s: got %+v, %v", format, m, err)
			}
		}
	}
}

func TestTranslations(t *testing.T) {
	for _, c := range [][2]string{
		{obdaTarget(`<{a}> :p {"B"}^^xsd:int, "x {t.c}"@en, "\{\n\u00e9", 1, -2.5, 1e3, TRUE, <http://e.org/{d}#e>, _:n{f}.`), `iri(column a) <p> literal(column "B")^^<int>
iri(column a) <p> literal(template "x {c}")@en
iri(column a) <p> "{\né"
iri(column a) <p> "1"^^<integer>
iri(column a) <p> "-2.5"^^<decimal>
iri(column a) <p> "1e3"^^<double>
iri(column a) <p> "true"^^<boolean>
iri(column a) <p> iri(template "{d}#e")
iri(column a) <p> blank(template "n{f}")`},
		{obdaTarget(`:s a :{k}; :{p} {v}^^<{t}> . GRAPH <http://e.org/{g}> {:o :p :a.b. :o a :C} :z a :D`), `<s> a iri(template "{k}")
<s> iri(template "{p}") literal(column v)^^iri(column t)
<o> <p> <a.b> [iri(template "{g}")]
<o> a <C> [iri(template "{g}")]
<z> a <D>`},
		{yamlObjects(`[[[ex:p, ex:q], [$(a)~iri, [$(b), en~lang]]], [ex:r, '{$(f(x))}\$(y)', ex:$(t)], [ex:r, 007], {p: ex:t, o: {value: $(c), type: blank}, g: ex:g}]`), `<s> <p> iri(column a)
<s> <p> literal(column b)@en
<s> <q> iri(column a)
<s> <q> literal(column b)@en
<s> <r> literal(template "\\{{f(x)}\\}$(y)")^^iri(template "{t}")
<s> <r> "007"
<s> <t> blank(column c) [<g>]`},
		{"external: {k: v}\n" + yamlObjects(`[[ex:p, $(_k)-$(_c)]]`), `<s> <p> literal(template "v-{_c}")`},
		{yamlObjects(`[{p: ex:p, o: {mapping: n, condition: {function: equal, parameters: [[str1, $(a), o], [str2, $(b), s]]}}}]
  n: {sources: [table: u, table: v], s: ex:o}`), "<s> <p> n b=a\n<s> <p> n#2 b=a"},
		{rmlObject(`rml:constant "a" ; rml:languageMap [ rml:template "{l}-GB" ]`), `<s> <p> literal(template "a")@literal(template "{l}-GB")`},
		{rmlObject(`old:reference "a" ; old:datatypeMap [ rr:constant :t ]`), `<s> <p> literal(column a)^^<t>`},
		{rmlObject(`rml:parentTriplesMap <#m> ; rml:joinCondition [ rml:childMap [ rml:reference "a" ] ; rml:parent "b" ]`), `<s> <p> <#m> a=b`},
	} {
		if got := quadsOf(mustParse(t, file("m", c[0]))); got != c[1] {
			t.Errorf("%s\ngot\n%s\nwant\n%s", c[0], got, c[1])
		}
	}
}

func TestOBDAQueryOverSeveralLines(t *testing.T) {
	m := mustParse(t, file("m", obdaHeader+"mappingId a b\nsource\tSELECT\n  target,\n\n  source\nFROM t\ntarget :s a :C .\n]]"))
	if tm := m.TriplesMaps[0]; tm.Name != "a b" || tm.Table.Query != "SELECT\n  target,\n\n  source\nFROM t" || tm.Table.Place.Line != 5 {
		t.Errorf("got %+v", tm)
	}
}

func TestEachCauseIsOneProblem(t *testing.T) {
	aliases := "x-0: &a0 [x, x, x, x, x, x, x, x, x, x]\n"
	for i := range 9 {
		aliases += fmt.Sprintf("x-%d: &a%[1]d [%s]\n", i+1, strings.Repeat(fmt.Sprintf("*a%d,", i), 10))
	}
	const call = `[ fnml:functionValue [ rr:predicateObjectMap [ rr:predicate :executes ; rr:object :f ] ] ]`
	for _, c := range [][2]string{
		{rmlHeader + `<#a> old:logicalSource [ old:source "a.csv" ] ; rr:subject :s . <#b> old:logicalSource [ old:source "b.json" ; old:iterator "$" ] ; rr:subject :s .`,
			"m:2:24: <#a>: files and APIs as sources are not supported (here and in 1 other place); load the data"},
		{rmlHeader + `<#a> rml:logicalSource [ rml:source [ rml:path "a" ; rml:encoding rml:UTF-8 ] ; rml:referenceFormulation rml:CSV ] ; rml:subject :s .`, "files and APIs"},
		{rmlHeader + `<#a> ` + rmlSource + ` ; rr:predicateObjectMap [ rr:predicate :p ; rr:objectMap ` + call + `, ` + call + `, ` + call + ` ] .`,
			"FnO functions and conditions are not supported (here and in 2 other places)"},
		{rmlObject(`rml:functionExecution [ rml:function :f ; rml:input [ rml:parameter :x ; rml:inputValueMap [ rml:reference "a" ] ] ]`), "m:3:1: <#m>: FnO functions"},
		{rmlObject(`rml:quotedTriplesMap <#m>`), "RDF-star's quoted triples"},
		{rmlObject(`rml:quotedTriplesMap <#m> ; rml:joinCondition [ rml:child "a" ; rml:parent "b" ]`), "RDF-star's quoted triples"},
		{rmlObject(`rml:gather ([ rml:reference "a" ])`), "collections and containers"},
		{rmlObject(`rml:template "{a}" ; rml:termType rml:UnsafeIRI`), "the term types"},
		{rmlObject(`rml:language "en"`), "the object map has no rml:constant, rml:reference or rml:template"},
		{rmlObject(`rml:reference "a" ; rml:languageMap [ rml:constant "english" ]`), `rml:constant "english" is not a valid language tag`},
		{rmlObject(`rml:reference "a" ; rml:language "en" ; rml:languageMap [ rml:reference "l" ]`), "only one rml:language or rml:languageMap"},
		{rmlObject(`rml:reference "a" ; rml:languageMap [ rml:reference "l" ] ; rml:datatypeMap [ rml:reference "t" ]`), "cannot stand beside rml:languageMap"},
		{rmlObject(`rml:reference "a" ; rml:termType rml:IRI ; rml:languageMap [ rml:reference "l" ]`), "needs a literal"},
		{`{"relations": []}`, "m:1:1: Ontop's lenses are not supported"},
		{obdaTarget(`<< :s :p {a} >> :q {b} .` + "\nsource TABLE t\nmappingId n\ntarget :s :p << :s :p :o >> ."), "m:5:8: m: RDF-star's quoted triples are not supported (here and in 1 other place)"},
		{obdaTarget(":s a :C ;\n  ex:p {a} ."), "m:6:3: the prefix ex: is not declared"},
		{obdaTarget(`:s :p {a}@english .`), `m:5:18: m: the language "english" is not a valid language tag`},
		{obdaTarget(`:s :p [] .`), "m:5:14: a blank node needs the columns"},
		{obdaTarget(`:s :p {a} :q {b} .`), `m:5:18: expected ".", ";" or ","`},
		{obdaTarget(`GRAPH :g { :s a :C .`), "that closes the graph"},
		{obdaHeader + "mappingId m\ntarget :s a :C .\n]]", "m:4:1: the mapping m needs both a target and a source"},
		{strings.TrimSuffix(obdaTarget(":s a :C ."), "]]"), "may be cut short"},
		{yamlHeader + "  m: {sources: [[a.csv~csv]], s: ex:s}\n  n: {sources: [b.json~jsonpath, $], s: ex:s}\n  o: {sources: [{access: c.csv}], s: ex:s}", "files and APIs as sources are not supported (here and in 2 other places)"},
		{yamlObjects(`[{p: ex:p, o: {function: ex:f, parameters: []}}, {p: ex:p, o: $(a), condition: {function: ex:f}}, {p: ex:p, o: {mapping: m, condition: {function: less}}}]`),
			"FnO functions and conditions are not supported (here and in 2 other places)"},
		{yamlObjects(`[{p: ex:p, o: {quoted: m}}]`), "RDF-star"},
		{yamlObjects(`[[no:p, $(a)], [no:q, $(a)]]`), `m:6:11: the prefix "no" is not declared`},
		{yamlObjects(`[[ex:p, $(a]]`), "m:6:17: \"$(a\" opens a reference"},
		{yamlObjects(`[{p: ex:p, objcts: $(a)}]`), `m:6:20: the key "objcts" has no meaning here; did you mean objects?`},
		{yamlHeader + "  m: {sources: [{access: //db.invalid/x, credentials: {}}], s: ex:s}", "m:3:17: the source has neither a table nor a query"},
		{"```yaml\n" + yamlObjects("[]"), "Markdown code fence"},
		{"// A mapping\n{}", "begins with a // comment"},
		{yamlObjects(`[[ex:p]]`), "m:6:10: expected [predicate, object]"},
		{yamlObjects(`[{p: ex:p, o: {mapping: M}}]`), "m:6:33: m: the mapping M is not described in any mapping file; did you mean m?"},
		{yamlObjects("[]\n  m: {}"), `m:7:3: the key "m" is repeated`},
		{yamlObjects("[]\n\tg: ex:g"), "this is not valid YAML"},
		{yamlObjects("[]\n---\nmappings: {}"), "m:8:1: a second YAML document"},
		{yamlObjects("&a [*a]"), "an alias holds itself"},
		{yamlObjects("[]\n" + aliases), "passes the limit of 1000000 values"},
		{yamlObjects("[]\n#" + strings.Repeat("x", 4<<20)), "the limit of 4 MiB"},
	} {
		_, err := Parse(file("m", c[0]))
		if problems, _ := errors.AsType[Problems](err); len(problems) != 1 || !strings.Contains(err.Error(), c[1]) {
			t.Errorf("got  %v\nwant %s", err, c[1])
		}
	}
}

func TestWarningsOfOtherVocabularies(t *testing.T) {
	m := mustParse(t, file("m", rmlObject(`rml:reference "a" ; :trim true ; <http://purl.org/dc/terms/creator> "A" ], [ rml:reference "b" ; :trim true`)))
	want := "m:3:21: <#m>: :trim is neither R2RML nor RML, and is ignored (here and in 1 other place); another engine may make other triples of this mapping"
	if got := m.Warnings.Error(); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	m = mustParse(t, file("m", yamlObjects(`[[ex:p, ex:$(a)], [ex:p, ex:$(a)~literal]]`)))
	if got := m.Warnings.Error(); got != `m:6:17: "ex:$(a)" makes a literal, though it looks like an IRI; end it with ~iri or ~literal` {
		t.Errorf("got %s", got)
	}
}

// Each file is damaged at each byte in turn, in the ways that a slip of the hand does.
func TestNoMessageShowsAPassword(t *testing.T) {
	for format, text := range oneMapping {
		for i := range len(text) {
			for _, slip := range []string{"", " ", `"`, "*", "&", "<", "\n"} {
				for _, damaged := range []string{text[:i] + slip + text[i:], text[:i] + slip + text[i+1:]} {
					m, err := Parse(file("m", damaged))
					said := fmt.Sprint(err)
					if m != nil {
						said += m.Warnings.Error()
					}
					if strings.Contains(said, "hunter2") {
						t.Fatalf("%s with %q at byte %d: %s", format, slip, i, said)
					}
				}
			}
		}
	}
}

func TestDirectory(t *testing.T) {
	dir := t.TempDir()
	if _, err := Read(dir); !strings.Contains(fmt.Sprint(err), "has no file that ends in .ttl") {
		t.Errorf("an empty directory: got %v", err)
	}
	for name, text := range map[string]string{
		"a.yml":         yamlObjects(`[{p: ex:p, o: {mapping: n}}]`),
		"b.YAML":        yamlHeader + "  n: {sources: {query: TABLE t}, s: [ex:a, ex:b]}",
		"c.obda":        obdaTarget(":s a :C ."),
		"ontology.ttl":  header + ":C a :Class .",
		"README.md":     "not a mapping",
		".a.yml":        "not a mapping",
		"quadfeed.yaml": "mapping: .",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	m, err := Read(dir, filepath.Join(dir, "c.obda"))
	if err != nil || quadsOf(m) != "<s> <p> n\n<s> <p> n#2\n<s> a <C>" {
		t.Errorf("got %+v, %v", m, err)
	}
}
