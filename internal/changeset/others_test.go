package changeset

import (
	"bytes"
	"encoding/json"
	"os/exec"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// awkwardChangeset removes one quad, and adds every awkward text and kind of term.
func awkwardChangeset() Changeset {
	c := small
	for _, text := range append([]string{strings.Join(awkward, "")}, awkward...) {
		c.Added += "<http://example.org/s> <http://example.org/text> " + rdf.Typed(text, "").String() + " .\n"
	}
	c.Added += `<http://example.org/s> <http://www.w3.org/1999/02/22-rdf-syntax-ns#type> <http://example.org/Thé> <http://example.org/g> .
<http://example.org/s> <http://example.org/p1> "é"@fr <http://example.org/g2> .
<http://example.org/s> <http://example.org/scheme/p> <mailto:a@example.org> .
<http://example.org/s> <http://example.org/size> "12"^^<http://www.w3.org/2001/XMLSchema#integer> .
`
	return c
}

func assertQuads(t *testing.T, format Format, got []rdf.Quad, nquads string) {
	t.Helper()
	want, err := ParseQuads(nquads)
	testenv.Must(t, err)
	if format == SPARQLUpdate {
		for i, q := range want {
			want[i] = Skolemize(q, DefaultSkolemBase)
		}
	}
	if !rdf.Isomorphic(got, want) {
		t.Errorf("%s was read as\n%q\nwant\n%q", format, got, want)
	}
}

func TestPythonReadsTheFormats(t *testing.T) {
	c := awkwardChangeset()
	for _, format := range []Format{JSON, Avro, JSONLD, SPARQLUpdate} {
		read := exec.Command(storetest.Python(t), "-W", "ignore", "testdata/read.py", string(format), AvroSchema)
		read.Stdin = bytes.NewReader(encodeOne(t, format, c))
		var got envelope[string]
		testenv.Must(t, json.Unmarshal([]byte(testenv.Run(t, read)), &got))
		if format != SPARQLUpdate && (got.Subject != c.Subject || got.LSN != c.LSN || got.TimeMS != c.TimeMS) {
			t.Errorf("%s was read as %+v", format, got)
		}
		removed, added, err := Changeset{Removed: *got.Removed, Added: *got.Added}.Quads()
		testenv.Must(t, err)
		assertQuads(t, format, removed, c.Removed)
		assertQuads(t, format, added, c.Added)
	}
}

func TestStoresReadTheFormats(t *testing.T) {
	fuseki, oxigraph := storetest.Fuseki(t), storetest.Oxigraph(t)
	c := awkwardChangeset()
	for _, target := range []struct {
		store  *storetest.Store
		url    string
		format Format
	}{{fuseki, fuseki.PatchURL, RDFPatch}, {fuseki, fuseki.UpdateURL, SPARQLUpdate}, {oxigraph, oxigraph.UpdateURL, SPARQLUpdate}} {
		send := func(removed, added string) {
			value := encodeOne(t, target.format, Changeset{Subject: c.Subject, Removed: removed, Added: added})
			target.store.Post(t, target.url, target.format.ContentType(), string(value))
		}
		send("", c.Removed)
		send(c.Removed, c.Added)
		assertQuads(t, target.format, target.store.Quads(t), c.Added)
		send(c.Added, "") // finds the blank node again
		assertQuads(t, target.format, target.store.Quads(t), "")
	}
}
