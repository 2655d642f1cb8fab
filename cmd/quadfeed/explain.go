package main

import (
	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/processor"
)

func init() { commands = append(commands, newExplain) }

func newExplain(a *app) *cobra.Command {
	var m mappingFlags
	var table, triplesMap string
	cmd := &cobra.Command{
		Use:     "explain",
		Short:   "Show the mapping's rules, how each follows a change, and its SQL, and the rules relevant to each table",
		Example: "  quadfeed explain --mapping music.ttl --database postgres://localhost/music",
		RunE: func(cmd *cobra.Command, _ []string) error {
			view, err := m.view()
			if err != nil {
				return err
			}
			text, err := processor.Explain(cmd.Context(), processor.ExplainOptions{View: view, Table: table, TriplesMap: triplesMap})
			if err != nil {
				return err
			}
			return a.print(text)
		},
	}
	m.add(cmd.Flags())
	cmd.Flags().StringVar(&table, "table", "", "show only the rules that read this `table`")
	cmd.Flags().StringVar(&triplesMap, "triples-map", "", "show only the rules of the triples map with this `name`")
	return cmd
}
