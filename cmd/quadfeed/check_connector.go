package main

import (
	"cmp"
	"context"
	"errors"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/topology/connector"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
)

// connectorFlags say where Debezium's connector runs, and how its events are to be read.
type connectorFlags struct {
	connect string
	decoder debezium.Options
}

func (c *connectorFlags) add(flags *pflag.FlagSet) {
	addDecoderFlags(flags, &c.decoder)
	secretVar(flags, &c.connect, "connect", "Kafka Connect's REST `URL`, to audit the running connector")
}

// checkFeedName refuses a name that Kafka would, which processor.Check knows nothing of.
func checkFeedName(name string) error {
	if _, err := kafka.ParseFeed(name); err != nil {
		return usage.Errorf("--name: %w", err)
	}
	return nil
}

// audit checks the running connector against the sound part of the mapping. processor.Check reports the rest.
func (c *connectorFlags) audit(ctx context.Context, view processor.View, name string, s *sourceFlags) (findings []processor.Finding, err error) {
	if c.connect == "" {
		return []processor.Finding{{Severity: processor.Note, Cause: "if Debezium is the capture, it needs heartbeats, or wait and verify hang while the database is idle",
			Advice: "quadfeed connector prints settings that have them, and check --connect URL audits a running connector."}}, nil
	}
	source, err := compiler.Open(ctx, compiler.View(view), 1)
	if err != nil {
		return nil, err
	}
	defer source.DB.Close()
	source.Publications = replica.PublicationsOf(name, s.publication)
	compiled, err := source.Compile(ctx)
	if _, faulty := errors.AsType[r2rml.Problems](err); compiled == nil || err != nil && !faulty {
		return nil, err
	}
	audited, err := connector.Audit(ctx, c.connect, connector.Options{Name: name, Prefix: s.prefix, Slot: s.slot, Publication: s.publication,
		DatabaseURL: cmp.Or(s.primary, view.Database), Tables: compiled.Plan.Tables, Decoder: c.decoder})
	for _, f := range audited {
		severity := processor.Warning
		if f.Severe {
			severity = processor.Error
		}
		findings = append(findings, processor.Finding{Severity: severity, Cause: f.Cause, Advice: f.Fix})
	}
	return findings, err
}
