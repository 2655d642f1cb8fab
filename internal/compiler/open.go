package compiler

import (
	"context"
	"maps"
	"slices"

	"github.com/quadfeed/quadfeed/internal/ontology"
	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/r2rml"
)

// View has the fields of processor.View, which converts to it.
type View struct {
	Mapping     *r2rml.Mapping
	Ontology    []r2rml.File
	Database    string
	BaseIRI     string
	PivotGraphs bool
}

// Open connects to a view's database. The caller closes the source's DB.
func Open(ctx context.Context, v View, connections int) (*Source, error) {
	if v.Mapping == nil {
		return nil, usage.Errorf("--mapping is required")
	}
	if v.Database == "" {
		return nil, usage.Errorf("--database is required")
	}
	if v.BaseIRI != "" {
		if err := rdf.CheckIRI([]byte(v.BaseIRI)); err != nil {
			return nil, usage.Errorf("--base-iri %q: %v", v.BaseIRI, err)
		}
	}
	s := &Source{Mapping: v.Mapping, Options: rule.Options{BaseIRI: v.BaseIRI, PivotGraphs: v.PivotGraphs}, Publications: replica.Publications{OrAny: true}}
	if err := s.readOntology(v.Ontology); err != nil {
		return nil, err
	}
	db, err := replica.Open(ctx, v.Database, connections)
	if err != nil {
		return nil, err
	}
	s.DB = db
	return s, nil
}

// readOntology also gives the mapping the ontology's warnings and prefixes, so that they show wherever its own do.
func (s *Source) readOntology(files []r2rml.File) error {
	if len(files) == 0 {
		return nil
	}
	o, err := ontology.Parse(files...)
	if err != nil {
		return err
	}
	m := *s.Mapping
	m.Warnings, m.Prefixes = slices.Concat(m.Warnings, o.Warnings()), maps.Clone(o.Prefixes)
	maps.Copy(m.Prefixes, s.Mapping.Prefixes)
	s.Mapping, s.Options.Ontology = &m, o
	return nil
}

// With calls use with a compiled view, and then disconnects.
func With(ctx context.Context, v View, connections int, use func(*Source, *Compiled) error) error {
	source, err := Open(ctx, v, connections)
	if err != nil {
		return err
	}
	defer source.DB.Close()
	compiled, err := source.Compile(ctx)
	if err != nil {
		return err
	}
	return use(source, compiled)
}
