// Package compiler compiles a mapping against a live database's catalog.
package compiler

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"strings"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Source is a mapping over a database.
type Source struct {
	Mapping      *r2rml.Mapping
	Options      rule.Options
	DB           *replica.DB
	Publications replica.Publications
}

// Compiled is a Source's plan for one state of the catalog.
type Compiled struct {
	Plan    *rule.Plan
	Catalog *replica.Catalog
	Server  replica.Server
	// The catalog was read between these two positions.
	From, To replica.Position
	// Digest is equal for workers that would compile any one catalog alike.
	// Comments, prefixes and the layout of the files do not count.
	Digest string
}

// compilerVersion must rise whenever a release compiles a mapping to other rule
// IDs, versions or scans. Workers of two releases then do not share a generation.
const compilerVersion = 3

// Compile reads the catalog and compiles the mapping. With r2rml.Problems, it
// also returns the plan of the rules that have none.
func (s *Source) Compile(ctx context.Context) (c *Compiled, err error) {
	err = replica.PastConflicts(ctx, func() error { c, err = s.compile(ctx); return err })
	return c, err
}

func (s *Source) compile(ctx context.Context) (c *Compiled, err error) {
	c = &Compiled{Catalog: s.DB.Catalog(ctx, s.Publications)}
	if c.From, err = s.DB.Reach(ctx, replica.Position{}); err != nil {
		return nil, err
	}
	if c.Server, err = s.DB.Server(ctx); err != nil {
		return nil, err
	}
	var problems error
	if c.Plan, problems = rule.Compile(s.Mapping, c.Catalog, s.Options); c.Plan == nil {
		return nil, fmt.Errorf("reading the catalog: %w", problems)
	}
	if c.To, err = s.DB.Reach(ctx, c.From); err != nil {
		return nil, err
	}
	digest := sha256.New()
	describe(digest, compilerVersion, s.Options.BaseIRI, s.Options.PivotGraphs, s.Mapping.Base, s.Publications, c.Server.SearchPath)
	for _, tm := range s.Mapping.TriplesMaps {
		describeTriplesMap(digest, tm)
	}
	if s.Options.Ontology != nil {
		describe(digest, s.Options.Ontology.Digest())
	}
	c.Digest = hex.EncodeToString(digest.Sum(nil)[:12])
	return c, problems
}

func describe(w io.Writer, parts ...any) {
	for _, part := range parts {
		_, _ = fmt.Fprintf(w, "%q", fmt.Sprint(part)) // A hash takes all that it is given.
	}
}

func describeTriplesMap(w io.Writer, tm *r2rml.TriplesMap) {
	describe(w, tm.Name, tm.Table.Name, strings.TrimSpace(tm.Table.Query), tm.Subject, tm.Graphs)
	if tm.Table.ExactColumns {
		describe(w, "exact columns")
	}
	for _, class := range tm.Classes {
		describe(w, class.IRI)
	}
	for _, po := range tm.PredicateObjects {
		describe(w, po.Predicates, po.Objects, po.Graphs)
		for _, ref := range po.References {
			describe(w, ref.Parent.Name)
			for _, join := range ref.Joins {
				describe(w, join.Child, join.Parent)
			}
		}
	}
}
