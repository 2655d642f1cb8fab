package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newStatus) }

const statusTimeout = 30 * time.Second

func newStatus(a *app) *cobra.Command {
	var k kafkaFlags
	var s sourceFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show a feed's lag, sweeps (full re-reads), rejects and workers",
		Long:    "Asks Kafka how the feed stands, whether or not a worker is running. With --primary it also shows capture's replication slot.",
		Example: "  quadfeed status --brokers localhost:9092\n  quadfeed status --brokers localhost:9092 --primary postgres://primary/music --json",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), statusTimeout)
			defer cancel()
			feed, err := k.feed()
			if err != nil {
				return err
			}
			report, err := topology.ReadStatus(ctx, topology.StatusOptions{Feed: feed, Source: s.source()})
			if err != nil {
				return err
			}
			if !asJSON {
				return a.print(statusText(report, time.Now()))
			}
			return json.NewEncoder(a.stdout).Encode(report)
		},
	}
	k.add(cmd.Flags())
	s.add(cmd.Flags())
	cmd.Flags().Lookup("primary").Usage = "the primary's PostgreSQL `URL`, to show the replication slot too"
	cmd.Flags().BoolVar(&asJSON, "json", false, "print one JSON object")
	return cmd
}

func statusText(r topology.Status, now time.Time) string {
	var b strings.Builder
	line := func(label, format string, args ...any) {
		fmt.Fprintf(&b, "%-9s%s\n", label, changeset.Harmless(fmt.Sprintf(format, args...)))
	}
	since := func(ms int64) time.Duration { return max(0, now.Sub(time.UnixMilli(ms))).Round(time.Second) }

	line("feed", "%s: generation %d, %d rules, %d partitions", r.Feed, r.Generation, r.Rules, r.Partitions)
	if !r.Live {
		line("", "nothing is published until capture is live; the workers' logs say what they wait for")
	}
	for _, trouble := range r.Trouble {
		line("TROUBLE", "waiting for %s", trouble)
	}
	line("backlog", "%d events, %d records of subjects to read again", r.EventBacklog, r.MarkBacklog)
	switch last := r.LastChangeset; {
	case last == nil:
		line("lag", "no changeset yet")
	case last.LagMS == nil:
		line("lag", "unknown for the last changeset, %v ago", since(last.WrittenMS))
	default:
		line("lag", "%v for the last changeset, %v ago", time.Duration(*last.LagMS)*time.Millisecond, since(last.WrittenMS))
	}
	if r.PublishedMS > 0 {
		line("current", "all is published up to %s, %v ago", time.UnixMilli(r.PublishedMS).UTC().Format(time.RFC3339), since(r.PublishedMS))
	}
	if c := r.Cut; c != nil && c.TimeMS > 0 {
		line("cut", "number %d, as of %v ago", c.Number, since(c.TimeMS))
	} else if c != nil {
		line("cut", "none yet")
	}
	if slot := r.Slot; slot != nil {
		line("slot", "%s: %s, %d bytes behind", slot.Name, map[bool]string{true: "active", false: "NOT ACTIVE"}[slot.Active], slot.BehindBytes)
	}
	if s := r.Sweep; s != nil {
		line("sweeps", "number %d has done %d of %d steps in %v: %s", s.Number, s.Done, s.Total, since(s.StartedMS), strings.Join(s.Reasons, "; "))
	} else {
		line("sweeps", "none is running; %d so far", r.Sweeps)
	}
	if len(r.NextSweep) > 0 {
		line("", "another is due: %s", strings.Join(r.NextSweep, "; "))
	}
	line("rejects", "%d%s", r.Rejects, map[bool]string{true: " or more"}[r.MoreRejects])
	for _, reject := range r.LatestRejects {
		line("", "%v ago, %s: %s", since(reject.TimeMS), cmp.Or(reject.Row, reject.Topic, reject.Kind), reject.Cause)
	}
	line("workers", "%d", len(r.Workers))
	for _, w := range r.Workers {
		line("", "%s renders %v", cmp.Or(w.Host, w.ID), w.Partitions)
	}
	return b.String()
}
