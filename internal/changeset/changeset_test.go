package changeset

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv"
)

var formats = []Format{JSON, Avro, RDFPatch, SPARQLUpdate, JSONLD}

var prefixes = map[string]string{
	"ex": "http://example.org/", "xsd": rdf.XSD, "": "http://example.org/empty#",
	"mailto": "http://example.org/scheme/", "half": "http://example.org/p",
}

type fixedID int

func (id fixedID) Register(context.Context, string) (int, error) { return int(id), nil }

func newEncoder(t testing.TB, format Format) *Encoder {
	e, err := NewEncoder(t.Context(), format, Options{Prefixes: prefixes, Registry: fixedID(258)})
	testenv.Must(t, err)
	return e
}

func encodeOne(t testing.TB, format Format, c Changeset) []byte {
	t.Helper()
	values, err := newEncoder(t, format).Encode(c)
	if err != nil || len(values) != 1 {
		t.Fatalf("%d values, error %v", len(values), err)
	}
	return values[0]
}

// sorted evens out the order of quads, which JSON-LD does not keep.
func sorted(c Changeset) Changeset {
	c.Removed = strings.Join(slices.Sorted(strings.Lines(c.Removed)), "")
	c.Added = strings.Join(slices.Sorted(strings.Lines(c.Added)), "")
	return c
}

var small = Changeset{
	Subject: "<http://example.org/s>",
	Removed: `<http://example.org/s> <http://example.org/name> "<old>" .` + "\n",
	Added:   `<http://example.org/s> <http://example.org/knows> _:b1 <http://example.org/g> .` + "\n",
	LSN:     "0/16B3748", TimeMS: 1700000000000,
}

func TestValuesAsDocumented(t *testing.T) {
	for format, want := range map[Format]string{
		JSON: `{"subject":"<http://example.org/s>","removed":"<http://example.org/s> <http://example.org/name> \"<old>\" .\n",` +
			`"added":"<http://example.org/s> <http://example.org/knows> _:b1 <http://example.org/g> .\n","lsn":"0/16B3748","ts_ms":1700000000000}`,
		RDFPatch: `H subject <http://example.org/s> .
H lsn "0/16B3748" .
H ts_ms "1700000000000" .
D <http://example.org/s> <http://example.org/name> "<old>" .
A <http://example.org/s> <http://example.org/knows> <_:b1> <http://example.org/g> .
`,
		SPARQLUpdate: `# subject <http://example.org/s> .
# lsn "0/16B3748" .
# ts_ms "1700000000000" .
DELETE DATA {
<http://example.org/s> <http://example.org/name> "<old>" .
}
;
INSERT DATA {
GRAPH <http://example.org/g> {
<http://example.org/s> <http://example.org/knows> <https://quadfeed.invalid/.well-known/genid/b1> .
}
}
`,
		JSONLD: `{"subject":"<http://example.org/s>",` +
			`"removed":{"@context":{"ex":"http://example.org/"},"@graph":[{"@id":"ex:s","ex:name":"<old>"}]},` +
			`"added":{"@context":{"ex":"http://example.org/"},"@graph":[{"@graph":[{"@id":"ex:s","ex:knows":{"@id":"_:b1"}}],"@id":"ex:g"}]},` +
			`"lsn":"0/16B3748","ts_ms":1700000000000}`,
	} {
		if got := string(encodeOne(t, format, small)); got != want {
			t.Errorf("%s:\n%s\nwant:\n%s", format, got, want)
		}
	}
	if frame := encodeOne(t, Avro, small)[:5]; string(frame) != "\x00\x00\x00\x01\x02" {
		t.Errorf("Avro begins % x, want a zero and the ID 258", frame)
	}
}

// awkward is text that means something in one format or another.
var awkward = []string{
	`"`, `\`, `\u0022`, `\\U0000000A`, "u", "\n", "\r", "\t", "\x01", "\x7f", "\u0085", "\u2028", "é", "😀", " ", " .", "'''", "# ",
	"} ; DROP ALL ; INSERT DATA {", "<_:b1>", " <" + DefaultSkolemBase + "b1> ", "ex:s", "@id", "<&>",
}

func drawChangeset(t *rapid.T) Changeset {
	iri := rapid.Map(rapid.SampledFrom([]string{
		"http://example.org/s", "http://example.org/p1", "http://example.org/", "http://example.org/empty#é", "http://example.org///x",
		"http://example.org/scheme/x", "mailto:a@example.org", "ex:s", "urn:x:a%20b", rdf.Type, rdf.Namespace + "first", rdf.Namespace + "nil",
	}), func(iri string) rdf.Term { return rdf.Term{Kind: rdf.IRI, Value: iri} })
	resource := rapid.OneOf(iri, rapid.Just(rdf.Term{Kind: rdf.Blank, Value: "b1"}))
	literal := rapid.Custom(func(t *rapid.T) rdf.Term {
		term := rapid.SampledFrom([]rdf.Term{{}, {Language: "en-GB"}, {Datatype: rdf.XSD + "double"}, {Datatype: rdf.Namespace + "JSON"}}).Draw(t, "kind")
		term.Kind = rdf.Literal
		term.Value = strings.Join(rapid.SliceOfN(rapid.OneOf(rapid.SampledFrom(awkward), rapid.String()), 0, 5).Draw(t, "text"), "")
		return term
	})
	subject := resource.Draw(t, "subject")
	lines := rapid.SliceOfNDistinct(rapid.Custom(func(t *rapid.T) string {
		return rdf.Quad{
			Subject: subject, Predicate: iri.Draw(t, "p"), Object: rapid.OneOf(resource, literal).Draw(t, "o"),
			Graph: rapid.OneOf(rapid.Just(rdf.Term{}), resource).Draw(t, "g"),
		}.String() + "\n"
	}), 0, 6, rapid.ID)
	return Changeset{subject.String(), strings.Join(lines.Draw(t, "removed"), ""), strings.Join(lines.Draw(t, "added"), ""), "A/0", rapid.Int64().Draw(t, "time")}
}

func TestEveryFormatRoundTrips(t *testing.T) {
	generator := rapid.Custom(drawChangeset)
	for seed := range 1000 {
		c := generator.Example(seed)
		for _, format := range formats {
			value := encodeOne(t, format, c)
			if got, err := Decode(format.ContentType(), value); err != nil || sorted(got) != sorted(c) {
				t.Fatalf("seed %d, %s: error %v\n got %v\nwant %v\nfrom %s", seed, format, err, sorted(got), sorted(c), value)
			}
		}
	}
}

func TestLargeChangesetSpansRecordsRemovalsFirst(t *testing.T) {
	lines := func(predicate string) string {
		var b strings.Builder
		for i := range 12_000 {
			fmt.Fprintf(&b, "<x:s> <x:%s> \"%d %s\" .\n", predicate, i, strings.Repeat(`\"`, 30))
		}
		// The largest quad: every byte of its literal doubles in JSON.
		return b.String() + fmt.Sprintf("<x:s> <x:%s> \"%s\" .\n", strings.Repeat("p", 16<<10), strings.Repeat(`\"`, 128<<10))
	}
	c := Changeset{"<x:s>", lines("old"), lines("new"), "0/1", 7}
	for _, format := range formats {
		values, err := newEncoder(t, format).Encode(c)
		testenv.Must(t, err)
		var whole Changeset
		for i, value := range values {
			part, err := Decode(format.ContentType(), value)
			testenv.Must(t, err)
			if len(value) >= MaxValueBytes || part.Removed != "" && whole.Added != "" {
				t.Errorf("%s: record %d, of %d bytes, is too large or removes too late", format, i, len(value))
			}
			part.Removed, part.Added = whole.Removed+part.Removed, whole.Added+part.Added
			whole = part
		}
		if sorted(whole) != sorted(c) {
			t.Errorf("%s: the %d records do not add up to the changeset", format, len(values))
		}
		_, err = newEncoder(t, format).Encode(Changeset{Subject: "<x:s>", Added: `<x:s> <x:p> "` + strings.Repeat("a", MaxValueBytes) + "\" .\n"})
		if !errors.Is(err, ErrTooLarge) {
			t.Errorf("%s: got %v for one huge quad", format, err)
		}
	}
}

func TestDecodeRefuses(t *testing.T) {
	for _, c := range []struct{ contentType, value, want string }{
		{"text/turtle", "", `"text/turtle" is no format`},
		{"", `{"payload": {}}`, `needs "removed" and "added"`},
		{"Application/JSON; charset=utf-8", `{"removed": "", "added": ""}`, "names no subject"},
		{"", "{\"subject\": \"<x:\xff>\", \"removed\": \"\", \"added\": \"\"}", "not UTF-8"},
		{Avro.ContentType(), "\x00\x00\x00\x00\x01\x02\xff\x00\x00\x00\x00", "not UTF-8"},
		{Avro.ContentType(), "{}", "zero byte"},
		{RDFPatch.ContentType(), "TA .\n", "expected a row"},
		{RDFPatch.ContentType(), "A <x:s> <x:p> <x:o> .\nD <x:s> <x:p> <x:o> .\n", "a removal follows an addition"},
		{RDFPatch.ContentType(), `A <x:s> <x:p> <x:\u003E> .`, "IRI"},
		{SPARQLUpdate.ContentType(), "DROP ALL", "expected DELETE DATA"},
		{SPARQLUpdate.ContentType(), "INSERT DATA {\n<x:s> <x:p> <x:o> .\n", "cut short"},
		{JSONLD.ContentType(), `{"subject": "<x:s>", "removed": {"@context": "context.jsonld"}, "added": {}}`, "@context"},
		{JSONLD.ContentType(), `{"subject": "<x:s>", "removed": {"@graph": []}, "added": {"@graph": {"@id": "x:s", "x:p": 1}}}`, "no string"},
	} {
		if _, err := Decode(c.contentType, []byte(c.value)); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s %q: got %v, want %q", c.contentType, c.value, err, c.want)
		}
	}
}

func TestDiffIsHarmless(t *testing.T) {
	c := small
	c.Removed = "<http://example.org/s> <x:\u009b> \"\\u001B[2J\\r\u202e\u0085é\" .\n"
	want := map[bool]string{
		false: `- ex:s <x:\u009B> "\u001B[2J\r\u202E\u0085é"` + "\n+ ex:s ex:knows _:b1 ex:g\n",
		true:  red + `- ex:s <x:\u009B> "\u001B[2J\r\u202E\u0085é"` + reset + "\n" + green + "+ ex:s ex:knows _:b1 ex:g" + reset + "\n",
	}
	got := map[bool]string{}
	for colour := range want {
		var out strings.Builder
		testenv.Must(t, WriteDiff(&out, c, prefixes, colour))
		got[colour] = out.String()
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %#v\nwant %#v", got, want)
	}
}

// FuzzDecode checks that what decodes to quads can be passed on unchanged.
func FuzzDecode(f *testing.F) {
	for i, format := range formats {
		f.Add(uint8(i), encodeOne(f, format, small))
	}
	sparql := newEncoder(f, SPARQLUpdate)
	f.Fuzz(func(t *testing.T, i uint8, value []byte) {
		c, err := Decode(formats[int(i)%len(formats)].ContentType(), value)
		if err != nil {
			return
		}
		values, err := sparql.Encode(c)
		if err != nil || len(values) > 1 {
			return
		}
		again, err := Decode(sparql.ContentType(), values[0])
		testenv.Must(t, err)
		if _, added, _ := c.Quads(); strings.Count(again.Added, "\n") != len(added) {
			t.Errorf("%q became %q", c.Added, again.Added)
		}
	})
}

func BenchmarkEncode(b *testing.B) {
	for _, format := range formats {
		b.Run(string(format), func(b *testing.B) {
			e := newEncoder(b, format)
			b.ReportAllocs()
			for b.Loop() {
				if _, err := e.Encode(small); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
