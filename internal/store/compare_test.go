package store

import (
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

func viewOf(lines []string) func(func([]byte) error) error {
	return func(each func([]byte) error) error {
		for _, line := range lines {
			if err := each([]byte(line + "\n")); err != nil {
				return err
			}
		}
		return nil
	}
}

func assertDifference(t *testing.T, store Settings, view []string, want ...string) {
	t.Helper()
	got, err := Compare(t.Context(), store, viewOf(view))
	if err != nil || !slices.Equal(got.Subjects, want) || got.Count != len(want) {
		t.Errorf("got %v, error %v; want the subjects %v", got, err, want)
	}
}

// Each literal may be rewritten by a store, and differs in value from the one beside it.
var literals = []struct{ datatype, text, other string }{
	{"decimal", "42", "42.5"}, {"decimal", "0.10", "0.11"}, {"decimal", "123456789012345678901234567890.5", "123456789012345678901234567890.6"},
	{"integer", "010", "8"}, {"int", "-7", "7"}, {"long", "9007199254740993", "9007199254740992"},
	{"double", "1.0E2", "1.0E3"}, {"double", "-0.0E0", "1.0E-300"}, {"double", "NaN", "INF"}, {"double", "-INF", "INF"}, {"float", "1.1E0", "1.2E0"},
	{"boolean", "1", "false"}, {"hexBinary", "0AFF", "0AFE"},
	{"dateTime", "2020-01-02T03:04:05.500+00:00", "2020-01-02T03:04:05.5"}, {"dateTime", "2020-01-02T03:04:10.000", "2020-01-02T03:04:01"},
	{"dateTime", "2020-01-02T03:04:05.123456Z", "2020-01-02T03:04:05.123Z"},
	{"date", "2020-01-02+00:00", "2020-01-02"}, {"time", "10:00:00.50Z", "10:00:00.05Z"},
	{"duration", "P14M3DT90M", "P1Y2M3DT1H"}, {"duration", "-PT0.50S", "PT0.5S"},
}

func TestCompareByValue(t *testing.T) {
	t.Parallel()
	for name, store := range map[string]*storetest.Store{"Oxigraph": storetest.Oxigraph(t), "Fuseki": storetest.Fuseki(t)} {
		view := []string{`<x:tagged> <x:p> "colour"@en-gb .`}
		others, subjects := slices.Clone(view), []string{}
		for i, l := range literals {
			subject := fmt.Sprintf("<x:%02d>", i)
			view = append(view, fmt.Sprint(subject, " <x:p> ", rdf.Typed(l.text, rdf.XSD+l.datatype), " ."))
			others = append(others, fmt.Sprint(subject, " <x:p> ", rdf.Typed(l.other, rdf.XSD+l.datatype), " ."))
			subjects = append(subjects, subject)
		}
		store.Update(t, "INSERT DATA {"+strings.Join(view, "\n")+"}")
		for _, q := range store.Quads(t) {
			if !slices.Contains(view, q.String()) {
				t.Logf("%s has %s", name, q)
			}
		}
		assertDifference(t, Settings{Query: store.QueryURL}, view)
		assertDifference(t, Settings{Query: store.QueryURL}, others, subjects...)

		// What the store has rewritten is still removed by the text that added it.
		store.Update(t, "DELETE DATA {"+strings.Join(view, "\n")+"}")
		if left := store.Quads(t); len(left) > 0 {
			t.Errorf("%s kept %v", name, left)
		}
	}
}

func TestCompareNamesSubjects(t *testing.T) {
	t.Parallel()
	store := storetest.Oxigraph(t)
	store.Update(t, `INSERT DATA { <x:same> <x:p> "a" . <x:extra> <x:p> "a", "b" . GRAPH <x:g> { <x:moved> <x:p> "a" } }`)
	same := `<x:same> <x:p> "a" .`
	assertDifference(t, Settings{Query: store.QueryURL}, []string{same, same, `<x:moved> <x:p> "a" .`, `<x:missing> <x:p> "a" .`},
		"<x:extra>", "<x:missing>", "<x:moved>")
	assertDifference(t, Settings{Query: store.QueryURL, Graph: "x:g"}, []string{`<x:moved> <x:p> "a" .`})

	var many []string
	for i := range 40_000 { // several batches of the sorter
		many = append(many, fmt.Sprintf(`<x:subject%d> <x:p> "a" .`, i))
	}
	got, err := Compare(t.Context(), Settings{Query: store.QueryURL}, viewOf(many))
	testenv.Must(t, err)
	if got.Count != 40_003 || len(got.Subjects) != MaxNamedSubjects {
		t.Errorf("counted %d and named %d", got.Count, len(got.Subjects))
	}

	for answer, want := range map[string]string{
		`{"head": {}, "results": {"bindings": [`: "cut short",
		"<html>":                                 "no SPARQL results",
	} {
		url := storetest.InFront(t, store.QueryURL, func(w http.ResponseWriter, _ *http.Request, _ string) bool {
			_, _ = fmt.Fprint(w, answer)
			return false
		})
		if _, err := Compare(t.Context(), Settings{Query: url}, viewOf(nil)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", answer, err, want)
		}
	}
}
