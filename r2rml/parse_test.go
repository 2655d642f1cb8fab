package r2rml

import (
	"errors"
	"fmt"
	"reflect"
	"strings"
	"testing"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/encoding/unicode"
)

// header takes one line, so that a test's own text begins on line 2.
const header = `@prefix rr: <http://www.w3.org/ns/r2rml#> . @prefix : <http://e.org/> . @prefix xsd: <http://www.w3.org/2001/XMLSchema#> .` + "\n"

const music = header + `<#Artist> rr:logicalTable [ rr:sqlQuery """SELECT *
FROM artist""" ] ;
  rr:subjectMap [ rr:template "http://e.org/é😀/{id}" ; rr:class :Artist, :Artist ; rr:graph :g ] ;
  rr:predicateObjectMap [ rr:predicate :area ; rr:graphMap [ rr:column "g" ] ;
    rr:objectMap [ rr:parentTriplesMap <#Area> ; rr:joinCondition [ rr:child "area" ; rr:parent '"ID"' ] ] ] .
`

const areas = header + `<#Area> rr:logicalTable [ rr:tableName 'Geo."Area"' ] ; rr:subject :earth .`

func file(name, text string) File { return File{name, []byte(text)} }

func mustParse(t *testing.T, files ...File) *Mapping {
	t.Helper()
	m, err := Parse(files...)
	if err != nil {
		t.Fatal(err)
	}
	return m
}

func withObject(objectMap string) File {
	return file("m.ttl", header+`<#M> rr:logicalTable [ rr:tableName "t" ] ; rr:subject :s ; rr:predicateObjectMap [ rr:predicate :p ; rr:objectMap [
`+objectMap+` ] ] .`)
}

func TestStructure(t *testing.T) {
	m := mustParse(t, file("dir/music.ttl", music), file("areas.ttl", areas+" @base <http://b.org/> ."))
	artist, area := m.TriplesMaps[0], m.TriplesMaps[1]
	po := artist.PredicateObjects[0]
	got := fmt.Sprintln(artist.Name, artist.Place, artist.Table.Query, artist.Subject, artist.Classes, artist.Graphs,
		po.Predicates, po.Graphs, po.References[0].Joins, area.Table.Name, area.Subject, m.Base, m.Prefixes[""], len(m.Warnings))
	want := `<#Artist> dir/music.ttl:2:1 SELECT *
FROM artist iri(template "http://e.org/é😀/{id}") [{http://e.org/Artist dir/music.ttl:4:65}] [<http://e.org/g>] ` +
		`[<http://e.org/area>] [iri(column g)] [{dir/music.ttl:6:67 area "ID"}] [Geo "Area"] <http://e.org/earth> http://b.org/ http://e.org/ 0` + "\n"
	if got != want || po.References[0].Parent != area {
		t.Errorf("got  %swant %s", got, want)
	}
}

func TestObjectMaps(t *testing.T) {
	for text, want := range map[string]string{
		`rr:column "a b"`:                              `literal(column a b)`,
		`rr:column "a" ; rr:termType rr:BlankNode`:     `blank(column a)`,
		`rr:column "a" ; rr:datatype xsd:string`:       `literal(column a)^^<http://www.w3.org/2001/XMLSchema#string>`,
		`rr:template "{a}"`:                            `iri(template "{a}")`,
		`rr:template "{a}" ; rr:language "zh-Hant-TW"`: `literal(template "{a}")@zh-Hant-TW`,
		`rr:template "x" ; rr:datatype :t`:             `literal(template "x")^^<http://e.org/t>`,
		`rr:constant 8`:                                `"8"^^<http://www.w3.org/2001/XMLSchema#integer>`,
		`rr:constant "rouge"@fr`:                       `"rouge"@fr`,
		`rr:constant "rouge" ; rr:language "fr"`:       `"rouge"@fr`,
		`rr:constant "8" ; rr:datatype :t`:             `"8"^^<http://e.org/t>`,
		`rr:constant :o ; rr:termType rr:Literal`:      `<http://e.org/o>`,
	} {
		if got := mustParse(t, withObject(text)).TriplesMaps[0].PredicateObjects[0].Objects[0].String(); got != want {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
	}
}

func TestEachFaultIsOneProblem(t *testing.T) {
	whole := func(text string) File { return file("m.ttl", header+text) }
	const table = `<#M> rr:logicalTable [ rr:tableName "t" ] `
	for _, c := range []struct {
		file File
		want string
	}{
		{withObject(`rr:colum "a"`), `m.ttl:3:1: <#M>: rr:colum is not an R2RML property; did you mean rr:column?`},
		{withObject(`rr:zzz "a"`), `3:1: <#M>: rr:zzz is not an R2RML property`},
		{withObject(`rr:column "a" ; rr:termType rr:Iri`), `3:29: <#M>: rr:Iri is not an R2RML class or value; did you mean rr:IRI?`},
		{withObject(`rr:column "a" ; rr:termType "IRI"`), `is not a term type`},
		{withObject(`<http://w3id.org/rml/refrence> "a"`), `is not an RML property that quadfeed reads; did you mean rml:reference?`},
		{withObject(`<https://www.w3.org/ns/r2rml#column> "a"`), `is not in R2RML's namespace`},
		{withObject(`rr:template "a/{gid"`), `3:13: <#M>: rr:template "a/{gid" opens a brace and never closes it`},
		{withObject(`rr:column "a" ; rr:template "b"`), `only one rr:constant, rr:column or rr:template is allowed, and there is another at m.ttl:3:11`},
		{withObject(`rr:language "en"`), `the object map has no rr:constant, rr:column or rr:template`},
		{withObject(``), `is an empty object map`},
		{withObject(`rr:column :a`), `rr:column :a must be a string`},
		{withObject(`rr:column "a" ; rr:language "english"`), `not a valid language tag`},
		{withObject(`rr:column "a" ; rr:language "en_US"`), `not a valid language tag`},
		{withObject(`rr:constant "a"@english`), `has an invalid language tag`},
		{withObject(`rr:column "a" ; rr:language "en" ; rr:datatype :t`), `cannot stand beside rr:language`},
		{withObject(`rr:column "a" ; rr:datatype :t ; rr:termType rr:IRI`), `needs a literal, but this object map makes an IRI`},
		{withObject(`rr:column "a" ; rr:datatype "xsd:int"`), `must be an IRI`},
		{withObject(`rr:constant 8 ; rr:datatype :t`), `contradicts`},
		{withObject(`rr:constant []`), `cannot be a blank node`},
		{withObject(`rr:constant <o>`), `rr:constant <o> is a relative IRI, and the file has no @base`},
		{withObject(`rr:constant <a:%>`), `is an invalid IRI`},
		{withObject(`rr:parentTriplesMap <#m>`), `<#m> is not described in any mapping file; did you mean <#M>?`},
		{withObject(`rr:parentTriplesMap [ :a 1 ]`), `is not a triples map`},
		{withObject(`rr:parentTriplesMap <#M> ; rr:column "a"`), `cannot stand in a referencing object map`},
		{withObject(`rr:parentTriplesMap <#M> ; rr:joinCondition [ rr:child "a" ]`), `the join condition has no rr:parent`},
		{withObject(`rr:parentTriplesMap [ rr:logicalTable [ rr:tableName "u" ] ; rr:subject :s ]`), `needs a join`},
		{whole(table + `.`), `2:1: <#M>: the triples map has no rr:subjectMap or rr:subject`},
		{whole(table + `; rr:subject :a, :b .`), `only one rr:subjectMap or rr:subject`},
		{whole(table + `; rr:subject "a" .`), `must be an IRI`},
		{whole(table + `; rr:subject [ rr:column "a" ] .`), `write rr:subjectMap`},
		{whole(table + `; rr:subjectMap :thing .`), `for a constant, write rr:subject`},
		{whole(table + `; rr:subjectMap [ rr:column "a" ; rr:termType rr:Literal ] .`), `a subject map cannot make a literal`},
		{whole(table + `; rr:subjectMap [ rr:column "a" ; rr:graphMap [ rr:column "g" ; rr:termType rr:BlankNode ] ] .`), `a graph map cannot make a blank node`},
		{whole(table + `; rr:subject :s ; rr:predicateObjectMap [ rr:object 1 ] .`), `has no rr:predicate or rr:predicateMap`},
		{whole(`[] rr:logicalTable [ rr:sqlQuery " " ] ; rr:subject :s .`), `[m.ttl:2]: rr:sqlQuery " " is empty`},
		{whole(`<#M> rr:logicalTable "t" ; rr:subject :s .`), `must be a logical table`},
		{whole(`:a :b :c .`), `m.ttl:1:1: the mapping has no triples map`},
		{file("m.ttl", ""), `no triples map`},
		{whole(`:a :b`), `m.ttl:2:6: expected an object, found the end of the text`},
		{file("m.obda", "[PrefixDeclaration]\n"), `m.obda:1:1: the mapping has no triples map`},
		{file("m.ttl", "\xFF\xFE#\x00\n\x00\x00\xD8a\x00"), `m.ttl:2:1: the file is in UTF-16, but is damaged`},
		{file("m.ttl", "\xFF\xFE\x00\x00#\x00\x00\x00"), `UTF-32`},
		{file("m.ttl", strings.Repeat(" ", maxBytes+1)), `m.ttl: the mapping is larger than the limit of 16 MiB`},
	} {
		_, err := Parse(c.file)
		if problems, _ := errors.AsType[Problems](err); len(problems) != 1 || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got  %v\nwant %s", err, c.want)
		}
	}
}

func TestSoundMapsSurviveProblems(t *testing.T) {
	broken := header + `<#Area> rr:logicalTabel [ rr:tableName "a.b.c.d" ] ;
rr:subjectMap [ rr:template "}" ] .
<#Other> a rr:TriplesMap ; rr:subject :s .`
	m, err := Parse(file("z.ttl", music), file("a.ttl", broken))
	want := `a.ttl:2:9: <#Area>: rr:logicalTabel is not an R2RML property; did you mean rr:logicalTable?
a.ttl:2:40: <#Area>: rr:tableName "a.b.c.d" has more than three parts
a.ttl:3:29: <#Area>: rr:template "}" closes a brace that it never opened
a.ttl:4:1: <#Other>: the triples map has no rr:logicalTable`
	if fmt.Sprint(err) != want {
		t.Errorf("got\n%v\nwant\n%s", err, want)
	}
	if len(m.TriplesMaps) != 1 || m.TriplesMaps[0].Name != "<#Artist>" || len(m.TriplesMaps[0].PredicateObjects) != 0 {
		t.Errorf("want <#Artist> alone, without its reference; got %+v", m.TriplesMaps)
	}
}

func TestRelativeNamesAcrossFiles(t *testing.T) {
	m := mustParse(t, file("x/a.ttl", areas), file("y/b.ttl", music+areas))
	if first, artist, own := m.TriplesMaps[0], m.TriplesMaps[1], m.TriplesMaps[2]; artist.PredicateObjects[0].References[0].Parent != own || first.Name != "<#Area> (a.ttl:2)" {
		t.Errorf("a file's own map must win, and the names must differ: %s, %s", first.Name, own.Name)
	}
	explicit := strings.Replace(music, "<#Area>", "<b.ttl#Area>", 1)
	m = mustParse(t, file("m.ttl", explicit), file("a.ttl", areas), file("b.ttl", areas))
	if m.TriplesMaps[0].PredicateObjects[0].References[0].Parent != m.TriplesMaps[2] {
		t.Error("<b.ttl#Area> must mean the map in b.ttl")
	}
	if _, err := Parse(file("m.ttl", music), file("a.ttl", areas), file("b.ttl", areas)); !strings.Contains(fmt.Sprint(err), "is ambiguous") {
		t.Errorf("got %v", err)
	}
}

func TestWarnings(t *testing.T) {
	got := mustParse(t, withObject(`rr:column "a" ; rr:class :C`)).Warnings.Error()
	if want := "m.ttl:3:17: <#M>: rr:class has no effect on an object map; move it or remove it"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestSharedPartsCountAgainstTheLimit(t *testing.T) {
	var text strings.Builder
	text.WriteString(header)
	for i := range 800 {
		fmt.Fprintf(&text, `:m%d rr:logicalTable [ rr:tableName "t" ] ; rr:subject :s ; rr:predicateObjectMap :po . :po rr:predicate :p ; rr:object %[1]d . `, i)
	}
	if m, err := Parse(file("m.ttl", text.String())); m != nil || !strings.Contains(fmt.Sprint(err), "passes the limit") {
		t.Errorf("got %v", err)
	}
}

func TestHowAFileIsSavedDoesNotMatter(t *testing.T) {
	encode := func(e encoding.Encoding, text string) File {
		data, err := e.NewEncoder().Bytes([]byte(text))
		if err != nil {
			t.Fatal(err)
		}
		return File{"m.ttl", data}
	}
	want := mustParse(t, file("m.ttl", music+areas))
	for _, e := range []encoding.Encoding{
		unicode.UTF8, unicode.UTF8BOM,
		unicode.UTF16(unicode.LittleEndian, unicode.UseBOM), unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM),
		unicode.UTF16(unicode.BigEndian, unicode.UseBOM), unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM),
	} {
		for _, lineEnd := range []string{"\n", "\r\n", "\r"} {
			if got := mustParse(t, encode(e, strings.ReplaceAll(music+areas, "\n", lineEnd))); !reflect.DeepEqual(got, want) {
				t.Errorf("%v with %q gives another mapping", e, lineEnd)
			}
		}
	}
	_, err := Parse(encode(charmap.Windows1252, header+"# café"))
	if want := "m.ttl:2:6: byte 0xE9 is not UTF-8: the file seems to be in a legacy code page"; !strings.HasPrefix(fmt.Sprint(err), want) {
		t.Errorf("got %v, want %s", err, want)
	}
}

// Whatever comes back must be whole, since callers use it even beside problems.
func FuzzParse(f *testing.F) {
	f.Add([]byte(music + areas))
	for _, text := range oneMapping {
		f.Add([]byte(text))
	}
	f.Add(withObject(`rr:constant "a" ; rr:language "en" ; rr:termType rr:Literal`).Data)
	f.Fuzz(func(t *testing.T, data []byte) {
		m, err := Parse(File{"m.ttl", data})
		if m == nil {
			if err == nil {
				t.Fatal("no mapping and no error")
			}
			return
		}
		for _, tm := range m.TriplesMaps {
			if tm.Subject.String() == "" || (tm.Table.Name == nil) == (tm.Table.Query == "") {
				t.Fatalf("incomplete: %+v", tm)
			}
			for _, po := range tm.PredicateObjects {
				for _, ref := range po.References {
					if ref.Parent.Subject == nil {
						t.Fatalf("incomplete parent: %+v", ref.Parent)
					}
				}
				if len(po.Predicates) == 0 {
					t.Fatalf("no predicate: %+v", po)
				}
			}
		}
	})
}
