package main

import (
	"encoding/json"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newConnector) }

func newConnector(a *app) *cobra.Command {
	var m mappingFlags
	var s sourceFlags
	var name string
	cmd := &cobra.Command{
		Use:   "connector",
		Short: "Print the Debezium configuration for a mapping",
		Example: `  quadfeed connector --mapping music.ttl --database postgres://debezium@primary/music |
    curl -X PUT -H 'Content-Type: application/json' --data @- http://localhost:8083/connectors/quadfeed/config`,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := checkFeedName(name); err != nil {
				return err
			}
			view, err := m.view()
			if err != nil {
				return err
			}
			config, err := topology.Connector(cmd.Context(), topology.ConnectorOptions{View: view, Name: name, Source: s.source(), Log: a.log})
			if err != nil {
				return err
			}
			out := json.NewEncoder(a.stdout)
			out.SetIndent("", "  ")
			out.SetEscapeHTML(false)
			return out.Encode(config)
		},
	}
	m.add(cmd.Flags())
	s.add(cmd.Flags())
	addNameFlag(cmd.Flags(), &name)
	return cmd
}
