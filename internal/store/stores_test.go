package store

import (
	"bytes"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// A kind of store, and a way to write to it.
type kind struct {
	name     string
	server   *storetest.Store
	settings Settings
}

func (k kind) is(name string) bool { return strings.HasPrefix(k.name, name) }

// reset leaves the store with these quads, as its own parser reads them.
func (k kind) reset(t *testing.T, data string) {
	if !k.is("Virtuoso") {
		k.server.Update(t, "DELETE WHERE { GRAPH ?g { ?s ?p ?o } }; DROP ALL")
	} else {
		k.server.Update(t, `DELETE { GRAPH ?g { ?s ?p ?o } } WHERE { GRAPH ?g { ?s ?p ?o } FILTER(REGEX(STR(?g), "^(x:|urn:quadfeed|http://e.com)")) }`)
	}
	if data != "" {
		k.server.Update(t, "PREFIX xsd: <"+rdf.XSD+"> INSERT DATA { "+data+" }")
	}
}

// own puts triples where the view's default graph goes.
func (k kind) own(triples string) string {
	if k.settings.Graph == "" {
		return triples
	}
	return "GRAPH <" + k.settings.Graph + "> { " + triples + " }"
}

// assertHolds compares the store with lines of the view. Literals are compared by value.
func (k kind) assertHolds(t *testing.T, lines ...string) {
	t.Helper()
	var quads []rdf.Quad
	if k.is("Virtuoso") {
		query, err := k.settings.endpoint(k.settings.Query)
		testenv.Must(t, err)
		testenv.Must(t, query.selectQuads(t.Context(), `SELECT * { GRAPH ?g { ?s ?p ?o } FILTER(REGEX(STR(?g), "^(x:|http://e.com)")) }`, func(q rdf.Quad) error {
			quads = append(quads, q)
			return nil
		}))
	} else {
		quads = slices.DeleteFunc(k.server.Quads(t), func(q rdf.Quad) bool { return q.Graph == stateGraph })
	}
	want, err := rdf.ParseNQuads(strings.Join(lines, "\n"))
	testenv.Must(t, err)
	text := func(quads []rdf.Quad) (lines []string) {
		for _, q := range quads {
			q = k.settings.terms().Rewrite(q)
			q.Subject, q.Object = byValue(q.Subject), byValue(q.Object)
			lines = append(lines, q.String())
		}
		slices.Sort(lines)
		return lines
	}
	if got, want := text(quads), text(want); !slices.Equal(got, want) {
		t.Fatalf("the store has:\n%.3000s\nwant:\n%.3000s", strings.Join(got, "\n"), strings.Join(want, "\n"))
	}
}

func typed(subject, value, datatype string) string {
	return fmt.Sprintf("<x:%s> <x:p> %s .", subject, rdf.Typed(value, rdf.XSD+datatype))
}

func TestOnEveryStore(t *testing.T) {
	for name, start := range map[string]func(testing.TB) *storetest.Store{
		"Oxigraph": storetest.Oxigraph, "RDF4J": storetest.RDF4J, "Virtuoso": storetest.Virtuoso,
		"Fuseki": func(t testing.TB) *storetest.Store { return storetest.Fuseki(t) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := start(t)
			kinds := []kind{{name, server, Settings{SPARQL: server.UpdateURL, Query: server.QueryURL}}}
			switch name {
			case "Fuseki":
				kinds = append(kinds, kind{"Fuseki patch", server, Settings{Patch: server.PatchURL, Query: server.QueryURL}})
			case "Virtuoso":
				kinds[0].settings.Graph = "x:target"
				t.Run("limits", kinds[0].testVirtuosoLimits)
			}
			for _, k := range kinds {
				if guess := k.settings.GuessQuery(); guess != server.QueryURL {
					t.Errorf("guessed %s for %s", guess, server.QueryURL)
				}
				t.Run(k.name+" keeps quads apart", k.testKeepsQuadsApart)
				t.Run(k.name+" is adopted", k.testAdopt)
				t.Run(k.name+" is mended", k.testMend)
				if server.DataURL != "" {
					t.Run(k.name+" takes uploads", k.testUpload)
				}
			}
		})
	}
}

func (k kind) testKeepsQuadsApart(t *testing.T) {
	k.reset(t, "")
	var going, staying []string
	for _, pair := range [][2]string{
		{`<x:s> <x:p> <http://e.com/a/../b> .`, `<x:s> <x:p> <http://e.com/b> .`},
		{`<x:s> <x:q> <http://e.com/b> .`, `<x:s> <x:q> <http://e.com/./b> .`},
		{`<http://e.com/a/.> <x:p> "\\u0022 \" }" .`, `<http://e.com/a/> <x:p> "\\u0022 \" }" .`},
		{`<x:s> <http://e.com/a/../p> "1" .`, `<x:s> <http://e.com/p> "1" .`},
		{`<x:s> <x:p> "1" <http://e.com/g> .`, `<x:s> <x:p> "1" <http://e.com/a/../g> .`},
		{`<x:s> <x:p> "1"^^<http://e.com/a/../t> .`, `<x:s> <x:p> "1"^^<http://e.com/t> .`},
		{`<x:both> <x:p> <x:o> .`, `<x:both> <x:p> <x:o> <x:g> .`},
		{`<x:both> <x:p> <http://e.com/./b> .`, `<x:both> <x:p> <http://e.com/./b> <x:g> .`},
		{`<x:both> <x:q> <x:o> <x:g> .`, `<x:both> <x:q> <x:o> .`},
		{`<x:s> <x:p> "é😀"@fr .`, `<x:s> <x:p> "é😀" .`},
	} {
		going, staying = append(going, pair[0]), append(staying, pair[1])
	}
	log, o := newMemoryLog(), FollowOptions{Settings: k.settings, OnMend: func() { t.Error("mended") }}
	log.toggle(slices.Concat(going, staying)...)
	testenv.Must(t, log.catchUp(t, o))
	k.assertHolds(t, slices.Concat(going, staying)...)
	log.toggle(going...)
	testenv.Must(t, log.catchUp(t, o))
	if k.assertHolds(t, staying...); !k.is("Virtuoso") { // which has graphs of its own
		assertDifference(t, k.settings, staying)
	}
}

// adopt returns the counts that were logged.
func (k kind) adopt(t *testing.T, log *memoryLog, graphs func(string) bool) string {
	var logged bytes.Buffer
	testenv.Must(t, log.catchUp(t, FollowOptions{Settings: k.settings, Adopt: true, Graphs: graphs, Log: slog.New(slog.NewTextHandler(&logged, nil))}))
	return regexp.MustCompile(`same=.*`).FindString(logged.String())
}

func (k kind) testAdopt(t *testing.T) {
	foreign := []string{`<x:stale> <x:p> "old" <x:foreign> .`, `<x:same> <x:p> "a" <x:foreign> .`}
	k.reset(t, k.own(`<x:same> <x:p> "a" . <x:stale> <x:p> "old", "42"^^xsd:decimal, "7.50"^^xsd:decimal, "1.0E2"^^xsd:double .
		<x:respelled> <x:p> "1.00"^^xsd:decimal . <x:both> <x:p> "2.0"^^xsd:decimal, "2.00"^^xsd:decimal . <x:kept> <x:p> "3"^^xsd:decimal, "1.5E2"^^xsd:double . `)+`
		GRAPH <x:g> { <x:moved> <x:p> "a" . <x:stale> <x:p> "5.000"^^xsd:decimal } GRAPH <x:gone> { <x:s> <x:p> "a" } GRAPH <x:foreign> { <x:stale> <x:p> "old" . <x:same> <x:p> "a" }`)
	k.server.Update(t, "INSERT { "+k.own(`_:dumped <x:p> "blank"`)+" } WHERE { BIND(1 AS ?one) }")
	view := []string{`<x:same> <x:p> "a" .`, `<x:moved> <x:p> "a" .`, `<x:new> <x:p> "a" <x:g> .`, `_:b1 <x:p> "blank" .`, `<x:same> <x:p> "colour"@en-gb .`,
		typed("respelled", "1", "decimal"), typed("both", "2", "decimal"), typed("kept", "3", "decimal"), typed("kept", "1.5E2", "double")}
	log := newMemoryLog()
	log.toggle(view...)
	mapped := func(graph string) bool { return graph == "x:gone" || graph == "" }
	counts := k.adopt(t, log, mapped)
	k.assertHolds(t, slices.Concat(view, foreign)...)
	want := "same=3 to_remove=11 to_add=6"
	if k.is("Oxigraph") || k.is("Virtuoso") { // to which 1.00 is 1
		want = "same=5 to_remove=8 to_add=4"
	}
	if counts != want {
		t.Errorf("counted %s, want %s", counts, want)
	}
	if again := k.adopt(t, log, mapped); again != "same=9 to_remove=0 to_add=0" {
		t.Errorf("the second time counted %s", again)
	}
	// What was adopted is found by later removals.
	log.toggle(view...)
	testenv.Must(t, log.catchUp(t, FollowOptions{Settings: k.settings, OnMend: func() { t.Error("mended") }}))
	k.assertHolds(t, foreign...)
}

func (k kind) testMend(t *testing.T) {
	k.reset(t, "")
	log, o := newMemoryLog(), FollowOptions{Settings: k.settings}
	o.Settings.BatchQuads = 40
	var view []string
	for i := range 2 * fewGraphs {
		view = append(view, fmt.Sprintf(`<x:s> <x:p> "%d"^^<%sdecimal> <x:g%[1]d> .`, i, rdf.XSD))
	}
	log.toggle(view...)
	testenv.Must(t, log.catchUp(t, o))
	k.reset(t, "")
	testenv.Must(t, log.catchUp(t, o))
	k.assertHolds(t, view...)
	k.server.Update(t, `INSERT DATA { GRAPH <x:g1> { <x:s> <x:p> 9.50 } GRAPH <x:foreign> { <x:s> <x:p> "a" } }`)
	if counts := k.adopt(t, log, nil); counts != "same=128 to_remove=1 to_add=0" {
		t.Errorf("counted %s", counts)
	}
	k.assertHolds(t, append(view, `<x:s> <x:p> "a" <x:foreign> .`)...)
}

func (k kind) testVirtuosoLimits(t *testing.T) {
	log, o := newMemoryLog(), FollowOptions{Settings: k.settings, OnMend: func() { t.Error("mended") }}
	log.toggle(numbered("s", 10_001)...) // more than it takes in a request, or gives in an answer
	testenv.Must(t, log.catchUp(t, o))
	// It refuses a duration, after it has carried out the request's removals.
	log.toggle(typed("s", "P1D", "duration"))
	assertError(t, log.catchUp(t, o), ErrRefused, "P1D")
	assertError(t, log.catchUp(t, FollowOptions{Settings: k.settings, Adopt: true}), ErrRefused, "ResultSetMaxRows")
}

func TestMergingIsNamedAtTheAddition(t *testing.T) {
	for _, c := range []struct {
		objects string
		named   bool
	}{
		{`"P1D"^^duration "PT24H"^^duration`, true}, {`"P12M"^^duration`, true}, {`"1.0"^^decimal`, true}, {`"01"^^integer`, true}, {`"1.1234567890123456789012"^^decimal`, true},
		{`"1"^^int "1"^^integer`, true}, {`"1"^^boolean`, true}, {`"100"^^double`, true}, {`"24:00:00"^^time`, true},
		{`"2020-01-01T13:00:00+01:00"^^dateTime`, true}, {`"a"@en-gb "a"@en-GB`, true},
		{`"P1Y2M3DT4H5M0.5S"^^duration "-PT1H30M"^^duration "PT0S"^^duration`, false}, {`"42"^^decimal "-0.5"^^decimal "0"^^decimal`, false},
		{`"1.0E2"^^double "7.022E-1"^^double "-INF"^^double`, false}, {`"2020-02-03T04:05:06.5Z"^^dateTime "1"^^integer "01" "a"@en "a"@fr`, false},
	} {
		seen, named := spellings{}, false
		for object := range strings.FieldsSeq(c.objects) {
			if text, datatype, ok := strings.Cut(object, "^^"); ok {
				object = text + "^^<" + rdf.XSD + datatype + ">"
			}
			quads, err := rdf.ParseNQuads("<x:s> <x:p> " + object + " .")
			testenv.Must(t, err)
			named = named || seen.risk(quads[0]) != ""
		}
		if named != c.named {
			t.Errorf("%s: named is %v", c.objects, named)
		}
	}
}
