package store

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"path"
	"regexp"
	"strings"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/rdf"
)

// This file has what some stores need in order to keep what they are sent.

// inUTF8 ends a media type. Without it RDF4J's server takes a request for Latin-1.
const inUTF8 = "; charset=utf-8"

// RDF4J and GraphDB take the default graph for all graphs together, in removals too, unless it is named in their way.
// They are known by their URLs, since other stores refuse these names.
var (
	rdf4jUpdatePath = regexp.MustCompile(`/repositories/[^/]+/statements/?$`)
	rdf4jQueryPath  = regexp.MustCompile(`/repositories/[^/]+/?$`)
	rdf4jDefault    = iri("http://www.openrdf.org/schema/sesame#nil")
)

// keepNamedGraphs makes removals from the default graph leave the named graphs alone.
func (e *endpoint) keepNamedGraphs() {
	if u, err := url.Parse(e.url); err == nil && rdf4jUpdatePath.MatchString(u.Path) && !u.Query().Has("remove-graph-uri") {
		u.RawQuery = strings.TrimPrefix(u.RawQuery+"&remove-graph-uri=null", "&")
		e.url = u.String()
	}
}

// inGraph returns a query's pattern for triples in one graph.
func (e *endpoint) inGraph(graph rdf.Term, triples string) string {
	if graph.Kind == 0 && rdf4jQueryPath.MatchString(e.name) {
		graph = rdf4jDefault
	}
	return inGraph(graph, triples)
}

func inGraph(graph rdf.Term, triples string) string {
	if graph.Kind == 0 {
		return triples
	}
	return fmt.Sprintf("GRAPH %s { %s }", graph, triples)
}

// hasDotSegment reports whether an IRI's path has a segment "." or "..", which Jena's SPARQL parser would resolve.
func hasDotSegment(iri string) bool {
	if !strings.Contains(iri, "/.") && !strings.Contains(iri, ":.") {
		return false
	}
	if end := strings.IndexAny(iri, "?#"); end >= 0 {
		iri = iri[:end]
	}
	_, path, _ := strings.Cut(iri, ":")
	for segment := range strings.SplitSeq(path, "/") {
		if segment == "." || segment == ".." {
			return true
		}
	}
	return false
}

func anyDotSegment(q rdf.Quad) bool {
	for _, t := range [...]rdf.Term{q.Subject, q.Predicate, q.Object, q.Graph} {
		if t.Kind == rdf.IRI && hasDotSegment(t.Value) || hasDotSegment(t.Datatype) {
			return true
		}
	}
	return false
}

// appendUpdate is changeset.AppendSPARQL, but an IRI with a dot segment is made by a function, which keeps it as it is.
func appendUpdate(b []byte, removed, added []rdf.Quad) []byte {
	var operations [][]byte
	computed := func(verb string, quads []rdf.Quad) (plain []rdf.Quad) {
		for _, q := range quads {
			if anyDotSegment(q) {
				operations = append(operations, computedOperation(verb, q))
			} else {
				plain = append(plain, q)
			}
		}
		return plain
	}
	if removed = computed("DELETE", removed); len(removed) > 0 {
		operations = append(operations, changeset.AppendSPARQL(nil, removed, nil))
	}
	// The bookmark stays last, for stores that commit each operation by itself.
	if added = computed("INSERT", added); len(added) > 0 {
		operations = append(operations, changeset.AppendSPARQL(nil, nil, added))
	}
	return append(b, bytes.Join(operations, []byte(";\n"))...)
}

func computedOperation(verb string, q rdf.Quad) []byte {
	var binds []byte
	name := func(t rdf.Term, variable string) string {
		switch {
		case t.Kind == rdf.IRI && hasDotSegment(t.Value):
			binds = fmt.Appendf(binds, "BIND(IRI(%s) AS %s) ", sparqlTerm(rdf.Typed(t.Value, "")), variable)
		case hasDotSegment(t.Datatype):
			binds = fmt.Appendf(binds, "BIND(STRDT(%s, IRI(%s)) AS %s) ", sparqlTerm(rdf.Typed(t.Value, "")), sparqlTerm(rdf.Typed(t.Datatype, "")), variable)
		default:
			return sparqlTerm(t)
		}
		return variable
	}
	template := name(q.Subject, "?s") + " " + name(q.Predicate, "?p") + " " + name(q.Object, "?o")
	if q.Graph.Kind != 0 {
		template = "GRAPH " + name(q.Graph, "?g") + " { " + template + " }"
	}
	return fmt.Appendf(nil, "%s { %s } WHERE { %s}\n", verb, template, binds)
}

func sparqlTerm(t rdf.Term) string { return string(changeset.AppendSPARQLTerm(nil, t)) }

// errTruncated means that a store left rows out of an answer.
var errTruncated = errors.New("the store leaves rows out of large answers: raise its limit, which in Virtuoso is ResultSetMaxRows in virtuoso.ini")

// isTruncated reads the headers by which Virtuoso says that it met its limit on rows, or on time.
func isTruncated(header http.Header) bool {
	return header.Get("X-SPARQL-MaxRows") != "" || header.Get("X-SQL-State") == "S1TAT"
}

// GuessQuery returns the query endpoint that goes with the write endpoint in the usual layouts, or "". It is on the
// same server. What is read there may be believed only once it has shown a quad that was just written.
func (s Settings) GuessQuery() string {
	u, err := url.Parse(cmp.Or(s.SPARQL, s.Patch))
	if err != nil {
		return ""
	}
	dir, last := path.Split(u.Path)
	switch {
	case rdf4jUpdatePath.MatchString(u.Path):
		u.Path = path.Dir(strings.TrimSuffix(u.Path, "/"))
	case last == "update" || last == "patch":
		u.Path = dir + "query"
	case last != "sparql" && last != "sparql-auth":
		return ""
	}
	return u.String()
}
