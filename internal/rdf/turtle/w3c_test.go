package turtle

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

const (
	manifestNamespace = "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#"
	testNamespace     = "http://www.w3.org/ns/rdftest#"
)

func TestW3CTurtle(t *testing.T) { runManifest(t, "data/w3c-turtle", 313) }

// The N-Quads suite runs here because its manifest is Turtle.
func TestW3CNQuads(t *testing.T) { runManifest(t, "data/w3c-nquads", 87) }

func runManifest(t *testing.T, suite string, want int) {
	dir := shared.Path(t, suite)
	read := func(t *testing.T, name string) string {
		data, err := os.ReadFile(filepath.Join(dir, name))
		if err != nil {
			t.Fatal(err)
		}
		return string(data)
	}
	manifest, err := Parse(read(t, "manifest.ttl"), "")
	if err != nil {
		t.Fatal(err)
	}
	values := map[[2]string]string{}
	for _, triple := range manifest.Triples {
		values[[2]string{triple.Subject.Value, triple.Predicate.Value}] = triple.Object.Value
	}
	get := func(subject, property string) string { return values[[2]string{subject, property}] }

	count := 0
	for list := get("", manifestNamespace+"entries"); list != "" && list != rdf.Namespace+"nil"; list = get(list, rdf.Namespace+"rest") {
		count++
		entry := get(list, rdf.Namespace+"first")
		t.Run(strings.TrimPrefix(entry, "#"), func(t *testing.T) {
			action := get(entry, manifestNamespace+"action")
			kind := strings.TrimPrefix(get(entry, rdf.Type), testNamespace)
			var got []rdf.Quad
			var err error
			if strings.HasPrefix(kind, "TestNQuads") {
				got, err = rdf.ParseNQuads(read(t, action))
			} else {
				got, err = parseQuads(read(t, action), get("", manifestNamespace+"assumedTestBase")+action)
			}
			switch kind {
			case "TestTurtleNegativeSyntax", "TestNQuadsNegativeSyntax":
				if err == nil {
					t.Fatalf("accepted, as %v", got)
				}
			case "TestTurtlePositiveSyntax", "TestNQuadsPositiveSyntax":
				if err != nil {
					t.Fatal(err)
				}
			case "TestTurtleEval":
				want, wantErr := rdf.ParseNQuads(read(t, get(entry, manifestNamespace+"result")))
				if err != nil || wantErr != nil || !rdf.Isomorphic(got, want) {
					t.Fatalf("got %v (%v)\nwant %v (%v)", got, err, want, wantErr)
				}
			default:
				t.Fatalf("no handler for %q", kind)
			}
		})
	}
	if count != want {
		t.Errorf("the manifest gave %d cases, want %d", count, want)
	}
}

func parseQuads(text, base string) ([]rdf.Quad, error) {
	doc, err := Parse(text, base)
	if err != nil {
		return nil, err
	}
	var quads []rdf.Quad
	for _, t := range doc.Triples {
		quads = append(quads, rdf.Quad{Subject: t.Subject.Term, Predicate: t.Predicate.Term, Object: t.Object.Term})
	}
	return quads, nil
}
