// Package feedtest judges a feed: the
// replayed changesets must equal the view, and no net record may remove an
// absent quad or add a present one.
package feedtest

import (
	"testing"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Prefixes starts a test's mapping.
const Prefixes = `@prefix rr: <http://www.w3.org/ns/r2rml#> .
@prefix xsd: <http://www.w3.org/2001/XMLSchema#> .
@prefix ex: <http://example.com/> .
`

// Open connects to a server until the test ends.
func Open(t testing.TB, url string) *replica.DB {
	t.Helper()
	db, err := replica.Open(t.Context(), url, max(7, materialize.Connections()))
	testenv.Must(t, err)
	t.Cleanup(db.Close)
	return db
}

// Compile compiles a mapping's text, which must have no fault.
func Compile(t testing.TB, db *replica.DB, text string, options rule.Options) (*compiler.Source, *compiler.Compiled) {
	t.Helper()
	source := &compiler.Source{Mapping: Parse(t, text), Options: options, DB: db, Publications: replica.Publications{OrAny: true}}
	compiled, err := source.Compile(t.Context())
	testenv.Must(t, err)
	return source, compiled
}

// Parse reads a mapping's text, which must have no fault.
func Parse(t testing.TB, text string) *r2rml.Mapping {
	t.Helper()
	m, err := r2rml.Parse(r2rml.File{Name: "mapping.ttl", Data: []byte(text)})
	testenv.Must(t, err)
	return m
}
