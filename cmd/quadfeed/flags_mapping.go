package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/rdf"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
)

// mappingFlags name a mapping and the database that it reads.
type mappingFlags struct {
	files           []string
	database        string
	baseIRI, graphs string
}

// addFiles adds all but --database, for a command that reads the catalog elsewhere.
func (m *mappingFlags) addFiles(flags *pflag.FlagSet) {
	flags.StringArrayVarP(&m.files, "mapping", "m", nil, "R2RML mapping `file`; repeat it for several")
	flags.StringVar(&m.baseIRI, "base-iri", "", "`IRI` to put before relative IRIs (default the mapping's @base)")
	flags.StringVar(&m.graphs, "graphs", "mapping", "mapping, or pivot to move the default graph's quads to a named graph per pivot table")
	require(flags, "mapping")
}

func (m *mappingFlags) add(flags *pflag.FlagSet) {
	m.addFiles(flags)
	secretVar(flags, &m.database, "database", "PostgreSQL `URL` to read: a replica, or the primary")
	require(flags, "database")
}

func (m *mappingFlags) options() (rule.Options, error) {
	if m.graphs != "mapping" && m.graphs != "pivot" {
		return rule.Options{}, usage.Errorf("--graphs is %q: use mapping or pivot", m.graphs)
	}
	if m.baseIRI != "" {
		if err := rdf.CheckIRI([]byte(m.baseIRI)); err != nil {
			return rule.Options{}, usage.Errorf("--base-iri %q: %v", m.baseIRI, err)
		}
	}
	return rule.Options{BaseIRI: m.baseIRI, PivotGraphs: m.graphs == "pivot"}, nil
}

// read parses the files. With r2rml.Problems it may also return the sound part of the mapping.
func (m *mappingFlags) read() (*r2rml.Mapping, error) {
	var files []r2rml.File
	for _, name := range m.files {
		file, err := os.Open(name)
		if err != nil {
			return nil, fmt.Errorf("cannot read the mapping: %w", err)
		}
		data, err := io.ReadAll(io.LimitReader(file, r2rml.MaxBytes+1)) // Parse refuses the byte too many.
		if err := errors.Join(err, file.Close()); err != nil {
			return nil, fmt.Errorf("cannot read the mapping: %w", err)
		}
		files = append(files, r2rml.File{Name: name, Data: data})
	}
	return r2rml.Parse(files...)
}

// view reads the mapping. With r2rml.Problems it may also return a view of the part that is sound.
func (m *mappingFlags) view() (v processor.View, err error) {
	if m.graphs != "mapping" && m.graphs != "pivot" {
		return v, usage.Errorf("--graphs is %q: use mapping or pivot", m.graphs)
	}
	v = processor.View{Database: m.database, BaseIRI: m.baseIRI, PivotGraphs: m.graphs == "pivot"}
	v.Mapping, err = m.read()
	return v, err
}

// open reads the mapping and connects. The caller closes the source's DB.
func (m *mappingFlags) open(ctx context.Context, connections int) (*compiler.Source, error) {
	options, err := m.options()
	if err != nil {
		return nil, err
	}
	parsed, err := m.read()
	if err != nil {
		return nil, err
	}
	db, err := replica.Open(ctx, m.database, connections)
	if err != nil {
		return nil, err
	}
	return &compiler.Source{Mapping: parsed, Options: options, DB: db, Publications: replica.Publications{OrAny: true}}, nil
}

// withPlan calls use with the compiled mapping, and then disconnects.
func (m *mappingFlags) withPlan(ctx context.Context, use func(*compiler.Source, *compiler.Compiled) error) error {
	source, err := m.open(ctx, materialize.Connections())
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

func addFormFlag(flags *pflag.FlagSet, form *string) {
	flags.StringVar(form, "form", string(changeset.Net), "net for what changed, or full for each relevant subject's whole old and new state")
}

func parseForm(form string) (changeset.Form, error) {
	if form != string(changeset.Net) && form != string(changeset.Full) {
		return "", usage.Errorf("--form is %q: use net or full", form)
	}
	return changeset.Form(form), nil
}
