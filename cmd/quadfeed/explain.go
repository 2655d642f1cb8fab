package main

import (
	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/compiler"
)

func init() { commands = append(commands, newExplain) }

func newExplain(a *app) *cobra.Command {
	var m mappingFlags
	cmd := &cobra.Command{
		Use:     "explain",
		Short:   "Show the mapping's rules, pivots, paths and SQL, and the rules relevant to each table",
		Example: "  quadfeed explain --mapping music.ttl --database postgres://localhost/music",
		RunE: func(cmd *cobra.Command, _ []string) error {
			return m.withPlan(cmd.Context(), func(_ *compiler.Source, c *compiler.Compiled) error { return a.print(c.Plan.Explain()) })
		},
	}
	m.add(cmd.Flags())
	return cmd
}
