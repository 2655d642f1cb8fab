package formats

import (
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

func data(t *testing.T, path string) string { return shared.Path(t, "data/"+path) }

func readFile(t *testing.T, path string) string {
	t.Helper()
	content, err := os.ReadFile(path)
	testenv.Must(t, err)
	return string(content)
}

func mustRead(t *testing.T, path string) *r2rml.Mapping {
	t.Helper()
	m, err := r2rml.Read(path)
	testenv.Must(t, err)
	return m
}

func materialize(t *testing.T, db *pgtest.DB, path string) (string, error) {
	m, err := r2rml.Read(path)
	if err != nil {
		return "", err
	}
	var out strings.Builder
	_, err = processor.Materialize(t.Context(), &out, processor.MaterializeOptions{
		View: processor.View{Mapping: m, Database: db.PrimaryURL, BaseIRI: "http://example.com/base/"},
	})
	return out.String(), err
}

func isomorphic(t *testing.T, got, want string) bool {
	t.Helper()
	gotQuads, err := rdf.ParseNQuads(got)
	testenv.Must(t, err)
	wantQuads, err := rdf.ParseNQuads(want)
	testenv.Must(t, err)
	return rdf.Isomorphic(gotQuads, wantQuads)
}

// patterns has a line for each kind of quad that a mapping makes. Mappings with
// the same lines make the same quads of any database in which their names resolve.
func patterns(m *r2rml.Mapping) []string {
	lines := map[string]bool{}
	table := func(tm *r2rml.TriplesMap) string {
		if tm.Table.Query == "" {
			return "SELECT * FROM " + strings.Trim(fmt.Sprint(tm.Table.Name), "[]")
		}
		return strings.Join(strings.Fields(tm.Table.Query), " ")
	}
	for _, tm := range m.TriplesMaps {
		add := func(predicate, object string, graphs []*r2rml.TermMap) {
			line := fmt.Sprint(table(tm), " | ", tm.Subject, " ", predicate, " ", object)
			if len(graphs) == 0 {
				lines[line] = true
			}
			for _, graph := range graphs {
				lines[line+" "+graph.String()] = true
			}
		}
		for _, class := range tm.Classes {
			add("<"+rdf.Type+">", "<"+class.IRI+">", tm.Graphs)
		}
		for _, po := range tm.PredicateObjects {
			for _, predicate := range po.Predicates {
				for _, object := range po.Objects {
					add(predicate.String(), object.String(), slices.Concat(tm.Graphs, po.Graphs))
				}
				for _, ref := range po.References {
					object := ref.Parent.Subject.String() + " of " + table(ref.Parent)
					for _, join := range ref.Joins {
						object += fmt.Sprint(" ", join.Child, "=", join.Parent)
					}
					add(predicate.String(), object, slices.Concat(tm.Graphs, po.Graphs))
				}
			}
		}
	}
	return slices.Sorted(maps.Keys(lines))
}

// difference lists the lines that only got has with +, and those that only want has with -.
func difference(got, want []string) string {
	var lines []string
	for sign, sides := range map[string][2][]string{"+ ": {got, want}, "- ": {want, got}} {
		for _, line := range sides[0] {
			if _, found := slices.BinarySearch(sides[1], line); !found {
				lines = append(lines, sign+line)
			}
		}
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}
