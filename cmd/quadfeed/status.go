package main

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/topology"
)

func init() { commands = append(commands, newStatus) }

const (
	statusTimeout = 30 * time.Second
	// countedRejects are read in order to count them, and the last shownRejects of those are listed.
	countedRejects, shownRejects = 100, 5
)

func newStatus(a *app) *cobra.Command {
	var k kafkaFlags
	var s sourceFlags
	var asJSON bool
	cmd := &cobra.Command{
		Use:     "status",
		Short:   "Show a feed's lag, sweeps, rejects and workers",
		Long:    "Asks Kafka how the feed stands, whether or not a worker is running. With --primary it also shows capture's replication slot.",
		Example: "  quadfeed status --brokers localhost:9092\n  quadfeed status --brokers localhost:9092 --primary postgres://primary/music --json",
		RunE: func(cmd *cobra.Command, _ []string) error {
			ctx, cancel := context.WithTimeout(cmd.Context(), statusTimeout)
			defer cancel()
			report, err := readStatus(ctx, &k, &s)
			if err != nil {
				return err
			}
			if !asJSON {
				return a.print(report.text(time.Now()))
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

// statusReport is the JSON that status prints.
type statusReport struct {
	topology.Status
	LastChangeset *lastChangeset `json:"last_changeset"`
	// Rejects counts the latest. MoreRejects says that the topic may hold older ones too.
	Rejects       int             `json:"rejects"`
	MoreRejects   bool            `json:"more_rejects"`
	LatestRejects []reject.Reject `json:"latest_rejects"`
}

type lastChangeset struct {
	WrittenMS int64 `json:"written_ms"`
	// LagMS is the time since the change behind it, or since its sweep began. It is nil if the record does not say.
	LagMS *int64 `json:"lag_ms"`
}

func readStatus(ctx context.Context, k *kafkaFlags, s *sourceFlags) (report statusReport, err error) {
	feed, err := k.connect(ctx, s)
	if err != nil {
		return report, err
	}
	defer feed.Close()
	var primary primaryServer
	if s.primary != "" {
		if primary, err = s.openPrimary(ctx, ""); err != nil {
			return report, err
		}
		defer primary.close()
	}
	if report.Status, err = feed.Status(ctx, primary.db); err != nil {
		return report, err
	}
	changesets, err := topology.NewTail(feed, feed.Name.Changesets(), 2, timesOf).Latest(ctx)
	if err != nil {
		return report, err
	}
	if len(changesets.Records) > 0 {
		report.LastChangeset = &changesets.Records[0].Value
	}
	rejects, err := feed.Rejects(countedRejects).Latest(ctx)
	report.Rejects, report.MoreRejects, report.LatestRejects = len(rejects.Records), rejects.Older, []reject.Reject{}
	for _, r := range rejects.Records[:min(shownRejects, len(rejects.Records))] {
		report.LatestRejects = append(report.LatestRejects, r.Value)
	}
	return report, err
}

func timesOf(r *kgo.Record) lastChangeset {
	last := lastChangeset{WrittenMS: r.Timestamp.UnixMilli()}
	if c, err := follow.Decode(r); err == nil && c.TimeMS > 0 {
		last.LagMS = new(max(0, last.WrittenMS-c.TimeMS))
	}
	return last
}

func (r statusReport) text(now time.Time) string {
	var b strings.Builder
	line := func(label, format string, args ...any) {
		fmt.Fprintf(&b, "%-9s%s\n", label, changeset.Harmless(fmt.Sprintf(format, args...)))
	}
	since := func(ms int64) time.Duration { return max(0, now.Sub(time.UnixMilli(ms))).Round(time.Second) }

	line("feed", "%s: generation %d, %d rules, %d partitions", r.Feed, r.Generation, r.Rules, r.Partitions)
	if !r.Live {
		line("", "nothing is published until capture is live; the workers' logs say what they wait for")
	}
	line("backlog", "%d events, %d records of marks", r.EventBacklog, r.MarkBacklog)
	switch last := r.LastChangeset; {
	case last == nil:
		line("lag", "no changeset yet")
	case last.LagMS == nil:
		line("lag", "unknown for the last changeset, %v ago", since(last.WrittenMS))
	default:
		line("lag", "%v for the last changeset, %v ago", time.Duration(*last.LagMS)*time.Millisecond, since(last.WrittenMS))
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
