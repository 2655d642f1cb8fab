package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
)

func init() { commands = append(commands, newCheck) }

type checkFlags struct {
	mapping      mappingFlags
	source       sourceFlags
	connector    connectorFlags
	name         string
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
	c.connector.add(flags)
	addRefreshFlag(flags, &c.refreshEvery, 0)
	flags.BoolVar(&c.fixes, "fixes", false, "print only the SQL that mends what was found")
	return cmd
}

// findings goes on past faults of the mapping, with the part that is sound.
func (c *checkFlags) findings(ctx context.Context) ([]processor.Finding, error) {
	if err := checkFeedName(c.name); err != nil {
		return nil, err
	}
	view, err := c.mapping.view()
	problems, faulty := errors.AsType[r2rml.Problems](err)
	if err != nil && !faulty {
		return nil, err
	}
	findings, err := processor.Check(ctx, processor.CheckOptions{View: view, Problems: problems,
		Primary: c.source.primary, Name: c.name, Publication: c.source.publication, RefreshEvery: c.refreshEvery})
	if err != nil || view.Mapping == nil {
		return findings, err
	}
	audit, err := c.connector.audit(ctx, view, c.name, &c.source)
	return append(findings, audit...), err
}

func (a *app) printFindings(findings []processor.Finding, onlyFixes bool) error {
	slices.SortStableFunc(findings, func(x, y processor.Finding) int { return int(x.Severity - y.Severity) })
	var report strings.Builder
	counts := map[processor.Severity]int{}
	for _, f := range findings {
		// With --fixes, only an error that the SQL leaves unmended is a failure.
		if !onlyFixes {
			report.WriteString(f.String() + "\n")
		} else if f.Severity == processor.Error && f.SQL == "" {
			a.say("%s", f)
		} else {
			continue
		}
		counts[f.Severity]++
	}
	if onlyFixes {
		report.WriteString(processor.Fixes(findings))
	} else {
		fmt.Fprintf(&report, "\nerrors: %d, warnings: %d\n", counts[processor.Error], counts[processor.Warning])
	}
	if err := a.print(report.String()); err != nil || counts[processor.Error] == 0 {
		return err
	}
	return errReported
}
