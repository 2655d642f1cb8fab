package r2rml

import (
	"fmt"
	"slices"
	"strings"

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

// File is a mapping document: R2RML or RML in Turtle, RDF/XML or JSON-LD, or
// YARRRML, or Ontop's OBDA format, saved as UTF-8 or UTF-16. The content tells
// which. Name is what places and messages call it.
type File struct {
	Name string
	Data []byte
}

// Parse reads the files as one mapping. An error is always [Problems], and holds
// all of them. Unless a file has a syntax error or a limit is passed, the
// Mapping comes with it, holding the sound triples maps and no reference to any other.
func Parse(files ...File) (*Mapping, error) {
	if len(files) == 0 {
		return nil, Problems{{Cause: "no mapping file was given"}}
	}
	sources, problems := parseFiles(files)
	if problems != nil {
		return nil, problems.inDocumentOrder(files).grouped(isUnsupported)
	}
	r := &reader{graph: newGraph(sources), maps: map[*node]*TriplesMap{}, broken: map[*TriplesMap]bool{}}
	m := &Mapping{TriplesMaps: r.triplesMaps(), Prefixes: map[string]string{}}
	if r.exhausted() {
		return nil, Problems{{Place: Place{File: files[0].Name}, Cause: fmt.Sprintf(
			"with its shared parts written out, the mapping passes the limit of %d triples or %d MiB", maxTriples, maxExpandedBytes>>20)}}
	}
	warnings, foreign := r.leftovers()
	warnings = append(warnings, foreign.inDocumentOrder(files).grouped(func(Problem) bool { return true })...)
	for _, src := range sources {
		warnings = append(warnings, src.warnings...)
	}
	m.Warnings = warnings.inDocumentOrder(files)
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
		return m, r.problems.inDocumentOrder(files).grouped(isUnsupported)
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
		if faults := src.parse(file.Data); faults != nil {
			problems = append(problems, faults...)
			continue
		}
		if triples += len(src.doc.Triples); triples > maxTriples {
			return nil, Problems{{Place: Place{File: file.Name}, Cause: fmt.Sprintf("the mapping has more than the limit of %d triples", maxTriples)}}
		}
		sources = append(sources, src)
	}
	return sources, problems
}
