// Package changeset writes and reads the values of the changesets topic, in
// each of their formats, and prints them for people.
package changeset

import (
	"fmt"
	"iter"
	"strings"
)

// Changeset is a change to the quads of one subject: Removed goes, then Added.
type Changeset struct {
	Subject string // as in N-Quads
	Removed string // N-Quads lines, each ending in \n
	Added   string // likewise
	LSN     string // where the replica stood
	TimeMS  int64  // source time of the oldest change behind it, in Unix milliseconds
}

// Format is a way to write a changeset as a record's value.
type Format string

// The formats, by the names that --format takes.
const (
	JSON         Format = "json"
	Avro         Format = "avro"
	RDFPatch     Format = "rdf-patch"
	SPARQLUpdate Format = "sparql-update"
	JSONLD       Format = "jsonld"
)

// ContentTypeHeader is the record header that names a value's format.
const ContentTypeHeader = "Content-Type"

// Fuseki's Kafka module compares the whole header, so these have no parameters.
var contentTypes = map[Format]string{
	JSON:         "application/json",
	Avro:         "application/vnd.quadfeed.changeset+avro",
	RDFPatch:     "application/rdf-patch",
	SPARQLUpdate: "application/sparql-update",
	JSONLD:       "application/vnd.quadfeed.changeset.ld+json",
}

// ParseFormat returns the format of that name.
func ParseFormat(name string) (Format, error) {
	if _, ok := contentTypes[Format(name)]; !ok {
		return "", fmt.Errorf("unknown format %q: use json, avro, rdf-patch, sparql-update or jsonld", name)
	}
	return Format(name), nil
}

// ContentType returns the format's media type.
func (f Format) ContentType() string { return contentTypes[f] }

// Lines yields the lines of Removed or Added, without their line ends.
func Lines(nquads string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for line := range strings.SplitSeq(nquads, "\n") {
			if line != "" && !yield(line) {
				return
			}
		}
	}
}
