package main

import (
	"context"
	"time"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology"
)

// connectorFlags say where Debezium's connector runs, and how its events are to be read.
type connectorFlags struct {
	connect string
	decoder topology.Debezium
	cuts    time.Duration
}

func (c *connectorFlags) add(flags *pflag.FlagSet) {
	addDecoderFlags(flags, &c.decoder)
	addCutsFlag(flags, &c.cuts)
	secretVar(flags, &c.connect, "connect", "Kafka Connect's REST `URL`, to audit the running connector")
}

// audit checks the running connector against the sound part of the mapping. processor.Check reports the rest.
func (c *connectorFlags) audit(ctx context.Context, view processor.View, name string, s *sourceFlags) (findings []processor.Finding, err error) {
	if c.connect == "" {
		return []processor.Finding{{Severity: processor.Note, Cause: "if Debezium is the capture, it needs heartbeats, or wait and verify hang while the database is idle",
			Advice: "quadfeed connector prints settings that have them, and check --connect URL audits a running connector."}}, nil
	}
	return topology.AuditConnector(ctx, c.connect, topology.ConnectorOptions{View: view, Name: name, Source: s.source(), Debezium: c.decoder, Cuts: c.cuts})
}
