package main

import (
	"errors"
	"fmt"
	"io"
	"os"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/ontology"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
)

// mappingFlags name a mapping and the database that it reads.
type mappingFlags struct {
	files, ontology []string
	database        string
	baseIRI, graphs string
}

// addFiles adds all but --database, for a command that reads the catalog elsewhere.
func (m *mappingFlags) addFiles(flags *pflag.FlagSet) {
	flags.StringArrayVarP(&m.files, "mapping", "m", nil, "mapping `file` or directory, in R2RML, RML, YARRRML or OBDA; repeat it for several")
	flags.StringArrayVar(&m.ontology, "ontology", nil, "OWL or RDFS `file` whose inferences join the view; repeat it for several")
	flags.StringVar(&m.baseIRI, "base-iri", "", "`IRI` to put before relative IRIs (default the mapping's @base)")
	flags.StringVar(&m.graphs, "graphs", "mapping", "mapping, or pivot to move the default graph's quads to a named graph for each table that makes subjects")
	require(flags, "mapping")
}

func (m *mappingFlags) add(flags *pflag.FlagSet) {
	m.addFiles(flags)
	secretVar(flags, &m.database, "database", "PostgreSQL `URL` to read: a replica, or the primary")
	require(flags, "database")
}

// view reads the mapping. With r2rml.Problems it may also return a view of the part that is sound.
func (m *mappingFlags) view() (v processor.View, err error) {
	if m.graphs != "mapping" && m.graphs != "pivot" {
		return v, usage.Errorf("--graphs is %q: use mapping or pivot", m.graphs)
	}
	v = processor.View{Database: m.database, BaseIRI: m.baseIRI, PivotGraphs: m.graphs == "pivot"}
	for _, path := range m.ontology {
		data, err := readOntology(path)
		if err != nil {
			return v, fmt.Errorf("cannot read the ontology: %w", err)
		}
		v.Ontology = append(v.Ontology, r2rml.File{Name: path, Data: data})
	}
	v.Mapping, err = r2rml.Read(m.files...)
	return v, err
}

func readOntology(path string) ([]byte, error) {
	file, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(io.LimitReader(file, ontology.MaxBytes+1)) // Parse refuses the byte too many.
	return data, errors.Join(err, file.Close())
}

func addFormFlag(flags *pflag.FlagSet, form *string) {
	flags.StringVar(form, "form", string(changeset.Net), "net for what changed, or full for each relevant subject's whole old and new state")
}
