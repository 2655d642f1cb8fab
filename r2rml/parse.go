package r2rml

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/rdf/document"
	"github.com/quadfeed/quadfeed/internal/rdf/lex"
	"github.com/quadfeed/quadfeed/internal/rdf/turtle"
)

// The limits of a mapping, over all its files. Those of package turtle hold for each file too.
const (
	// maxBytes is the size of the files as saved.
	maxBytes = turtle.MaxBytes
	// maxTriples is the number of triples. A part that several maps share counts once for each.
	maxTriples = turtle.MaxTriples
	// maxExpandedBytes is the length of the values, with shared parts counted likewise.
	maxExpandedBytes = turtle.MaxIRIBytes
)

// File is a mapping document: R2RML in Turtle, saved as UTF-8 or UTF-16.
// Name is what places and messages call it.
type File struct {
	Name string
	Data []byte
}

// Parse reads the files as one mapping. An error is always [Problems], and holds
// all of them. Unless a file cannot be read as Turtle or a limit is passed, the
// Mapping comes with it, holding the sound triples maps and no reference to any other.
func Parse(files ...File) (*Mapping, error) {
	if len(files) == 0 {
		return nil, Problems{{Cause: "no mapping file was given"}}
	}
	sources, problems := parseFiles(files)
	if problems != nil {
		return nil, problems
	}
	r := &reader{graph: newGraph(sources), maps: map[*node]*TriplesMap{}, broken: map[*TriplesMap]bool{}}
	m := &Mapping{TriplesMaps: r.triplesMaps(), Prefixes: map[string]string{}}
	if r.exhausted() {
		return nil, Problems{{Place: Place{File: files[0].Name}, Cause: fmt.Sprintf(
			"with its shared parts written out, the mapping passes the limit of %d triples or %d MiB", maxTriples, maxExpandedBytes>>20)}}
	}
	m.Warnings = r.leftovers().inDocumentOrder(files)
	for _, src := range slices.Backward(sources) {
		for prefix, iri := range src.doc.Prefixes {
			if !strings.HasPrefix(iri, localScheme) {
				m.Prefixes[prefix] = iri
			}
		}
		if base := src.doc.Base; base != "" && !strings.HasPrefix(base, localScheme) {
			m.Base = base
		}
	}
	if len(r.maps) == 0 && len(r.problems) == 0 {
		r.problems = Problems{{
			Place: Place{files[0].Name, 1, 1}, Cause: "the mapping has no triples map",
			Fix: "write one with rr:logicalTable and rr:subjectMap, where rr: is <" + namespace + ">",
		}}
	}
	if len(r.problems) > 0 {
		return m, r.problems.inDocumentOrder(files)
	}
	return m, nil
}

func parseFiles(files []File) (sources []*source, problems Problems) {
	size, triples := 0, 0
	for _, file := range files {
		if size += len(file.Data); size > maxBytes {
			return nil, Problems{{Place: Place{File: file.Name}, Cause: fmt.Sprintf("the mapping is larger than the limit of %d MiB", maxBytes>>20)}}
		}
	}
	for i, file := range files {
		src := newSource(i, file.Name)
		text, err := document.Decode(file.Data)
		if err == nil {
			src.doc, err = document.Parse(text, src.base)
		}
		if err != nil {
			problems = append(problems, syntaxProblem(file.Name, text, err))
			continue
		}
		if triples += len(src.doc.Triples); triples > maxTriples {
			return nil, Problems{{Place: Place{File: file.Name}, Cause: fmt.Sprintf("the mapping has more than the limit of %d triples", maxTriples)}}
		}
		sources = append(sources, src)
	}
	return sources, problems
}

// otherFormats holds what gives away a mapping that is not Turtle at all.
var otherFormats = []struct{ opening, name string }{
	{"[PrefixDeclaration]", "Ontop's OBDA format"},
	{"prefixes:", "YARRRML"},
	{"mappings:", "YARRRML"},
}

func syntaxProblem(file, text string, err error) Problem {
	p := Problem{Place: Place{File: file}, Cause: err.Error()}
	if syntax, ok := errors.AsType[*lex.Error](err); ok {
		p = Problem{Place: Place{file, syntax.Line, syntax.Column}, Cause: syntax.Cause}
	}
	for _, format := range otherFormats {
		if strings.HasPrefix(strings.TrimSpace(text), format.opening) {
			p.Fix = "this looks like " + format.name + ": convert it to R2RML in Turtle"
		}
	}
	return p
}
