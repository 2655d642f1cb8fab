package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/topology/connector"
	"github.com/quadfeed/quadfeed/r2rml"
)

func init() { commands = append(commands, newCheck) }

type checkFlags struct {
	mapping      mappingFlags
	source       sourceFlags
	decoder      debezium.Options
	name         string
	connect      string
	refreshEvery time.Duration
	fixes        bool
}

func newCheck(a *app) *cobra.Command {
	var c checkFlags
	cmd := &cobra.Command{
		Use:   "check",
		Short: "Report what is wrong or will be slow, with the fix for each",
		Long:  "Checks the mapping, privileges, wal_level, the publication, replica identities and indexes.\nIt changes nothing, and exits with 1 if it finds an error.",
		Example: "  quadfeed check --mapping music.ttl --database postgres://localhost/music\n" +
			"  quadfeed check --mapping music.ttl --database postgres://localhost/music --fixes | psql music",
		RunE: func(cmd *cobra.Command, _ []string) error {
			findings, err := c.findings(cmd.Context())
			if len(findings) > 0 {
				err = errors.Join(err, a.printFindings(findings, c.fixes))
			}
			return err
		},
	}
	flags := cmd.Flags()
	c.mapping.add(flags)
	c.source.add(flags)
	addNameFlag(flags, &c.name)
	addDecoderFlags(flags, &c.decoder)
	addRefreshFlag(flags, &c.refreshEvery, 0)
	secretVar(flags, &c.connect, "connect", "Kafka Connect's REST `URL`, to audit the running connector")
	flags.BoolVar(&c.fixes, "fixes", false, "print only the SQL that mends what was found")
	return cmd
}

// findings goes on past faults of the mapping, with the part that is sound.
func (c *checkFlags) findings(ctx context.Context) (findings []check.Finding, err error) {
	name, err := parseName(c.name)
	if err != nil {
		return nil, err
	}
	source := &compiler.Source{Publications: c.source.publications(name)}
	if source.Options, err = c.mapping.options(); err != nil {
		return nil, err
	}
	note := func(err error) error {
		if problems, ok := errors.AsType[r2rml.Problems](err); ok {
			findings, err = append(findings, check.Problems(check.Error, problems)...), nil
		}
		return err
	}
	source.Mapping, err = c.mapping.read()
	if err = note(err); err != nil || source.Mapping == nil {
		return findings, err
	}
	if source.DB, err = replica.Open(ctx, c.mapping.database, 1); err != nil {
		return findings, err
	}
	defer source.DB.Close()
	compiled, err := source.Compile(ctx)
	if err = note(err); err != nil {
		return findings, err
	}
	primary, err := c.source.openPrimary(ctx, c.mapping.database)
	if err != nil {
		return findings, err
	}
	defer primary.close()
	findings = append(findings, check.Run(check.Input{Plan: compiled.Plan, Server: compiled.Server, Primary: primary.facts,
		Publication: c.source.publicationName(name), Refreshes: c.refreshEvery > 0})...)
	audit, err := c.audit(ctx, name, compiled)
	return append(findings, audit...), err
}

func (c *checkFlags) audit(ctx context.Context, name kafka.Feed, compiled *compiler.Compiled) (findings []check.Finding, err error) {
	if c.connect == "" {
		return []check.Finding{{Severity: check.Note, Topic: check.Server, Cause: "if Debezium is the capture, it needs heartbeats, or wait and verify hang while the database is idle",
			Advice: "quadfeed connector prints settings that have them, and check --connect URL audits a running connector."}}, nil
	}
	options := c.source.connectorOptions(name, c.mapping.database, compiled)
	options.Slot, options.Publication, options.Decoder = c.source.slot, c.source.publication, c.decoder
	audited, err := connector.Audit(ctx, c.connect, options)
	for _, f := range audited {
		severity := check.Warning
		if f.Severe {
			severity = check.Error
		}
		findings = append(findings, check.Finding{Severity: severity, Topic: check.Server, Cause: f.Cause, Advice: f.Fix})
	}
	return findings, err
}

func (a *app) printFindings(findings []check.Finding, onlyFixes bool) error {
	slices.SortStableFunc(findings, func(x, y check.Finding) int { return int(x.Severity - y.Severity) })
	var report strings.Builder
	counts := map[check.Severity]int{}
	for _, f := range findings {
		// With --fixes, only an error that the SQL leaves unmended is a failure.
		if !onlyFixes {
			report.WriteString(f.String() + "\n")
		} else if f.Severity == check.Error && f.SQL == "" {
			a.say("%s", f)
		} else {
			continue
		}
		counts[f.Severity]++
	}
	if onlyFixes {
		report.WriteString(check.Fixes(findings))
	} else {
		fmt.Fprintf(&report, "\nerrors: %d, warnings: %d\n", counts[check.Error], counts[check.Warning])
	}
	if err := a.print(report.String()); err != nil || counts[check.Error] == 0 {
		return err
	}
	return errReported
}
