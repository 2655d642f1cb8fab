package main

import (
	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/direct"
	"github.com/quadfeed/quadfeed/processor"
)

func init() { commands = append(commands, newInit) }

func newInit(a *app) *cobra.Command {
	var o processor.InitOptions
	cmd := &cobra.Command{
		Use:     "init",
		Short:   "Print a first mapping for a database, to use as it is or to edit",
		Example: "  quadfeed init --database postgres://localhost/music > music.ttl",
		RunE: func(cmd *cobra.Command, _ []string) error {
			mapping, err := processor.Init(cmd.Context(), o)
			if err != nil {
				return err
			}
			return a.print(mapping)
		},
	}
	flags := cmd.Flags()
	secretVar(flags, &o.Database, "database", "PostgreSQL `URL` to read: a replica, or the primary")
	flags.StringArrayVar(&o.Schemas, "schema", nil, "map only the tables of this `schema`; repeat it for several (default all)")
	flags.StringVar(&o.BaseIRI, "base-iri", "", "`IRI` that starts every IRI, ending in / (default "+direct.DefaultBase+")")
	require(flags, "database")
	return cmd
}
