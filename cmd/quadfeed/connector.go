package main

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/topology/connector"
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
			feed, err := parseName(name)
			if err != nil {
				return err
			}
			return m.withPlan(cmd.Context(), func(_ *compiler.Source, c *compiler.Compiled) error {
				if c.Server.Standby && s.primary == "" {
					a.log.Warn("--database is a standby, and Debezium needs the primary: give --primary")
				}
				// Debezium would publish them, and so make their writes fail.
				if err := refuseUnidentified(c); err != nil {
					return err
				}
				config, err := connector.Config(s.connectorOptions(feed, m.database, c))
				if err != nil {
					return err
				}
				out := json.NewEncoder(a.stdout)
				out.SetIndent("", "  ")
				out.SetEscapeHTML(false)
				return out.Encode(config)
			})
		},
	}
	m.add(cmd.Flags())
	s.add(cmd.Flags())
	addNameFlag(cmd.Flags(), &name)
	return cmd
}

func (s *sourceFlags) connectorOptions(feed kafka.Feed, database string, c *compiler.Compiled) connector.Options {
	return connector.Options{Name: string(feed), Prefix: s.prefix, Slot: s.slotName(feed), Publication: s.publicationName(feed),
		DatabaseURL: cmp.Or(s.primary, database), Tables: c.Plan.Tables}
}

func refuseUnidentified(c *compiler.Compiled) error {
	var failures []error
	for _, f := range check.Run(check.Input{Plan: c.Plan, Server: c.Server}) {
		if f.Topic == check.NoIdentity {
			failures = append(failures, fmt.Errorf("%s. Run: %s", f.Cause, f.SQL))
		}
	}
	return errors.Join(failures...)
}
