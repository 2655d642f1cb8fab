package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/spf13/cobra"
	"golang.org/x/sync/errgroup"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newDemo) }

type demoFlags struct {
	form         string
	asJSON, keep bool
	http         httpFlags
}

func newDemo(a *app) *cobra.Command {
	var d demoFlags
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Show an update and its changeset, on throw-away servers",
		Long: `Starts a PostgreSQL primary, a standby and an in-memory broker, loads a small MusicBrainz database,
runs one UPDATE, prints its changeset, checks the result against the view, and cleans up.
With --keep it stays up until Ctrl-C, makes a change every few seconds, and serves the status page.`,
		Example: "  quadfeed demo\n  quadfeed demo --form full\n  quadfeed demo --keep --http 8080",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if d.keep {
				return untilStopped(cmd.Context(), a.demo(cmd.Context(), &d))
			}
			return a.demo(cmd.Context(), &d)
		},
	}
	addFormFlag(cmd.Flags(), &d.form)
	addJSONFlag(cmd.Flags(), &d.asJSON)
	cmd.Flags().BoolVar(&d.keep, "keep", false, "stay up, with a trickle of changes and the status page")
	d.http.add(cmd.Flags(), " with --keep (default a free port)")
	return cmd
}

const demoDatabase = "postgres"

func (a *app) demo(ctx context.Context, d *demoFlags) (err error) {
	o := topology.WorkerOptions{Log: a.quietLog()}
	if o.Form, err = givenForm(d.form); err != nil {
		return err
	}
	if o.View.Mapping, err = r2rml.Parse(r2rml.File{Name: "mapping.ttl", Data: []byte(musicbrainz.Mapping)}); err != nil {
		return err
	}
	var pageURL string
	if d.keep {
		d.http.address = cmp.Or(d.http.address, "0")
		if o.StatusPage, pageURL, err = d.http.listen(); err != nil {
			return err
		}
	}
	a.say("Starting a PostgreSQL primary and its standby ...")
	primary, err := pgserver.StartPrimary(ctx, pgserver.Options{OnDownload: func(version string) { a.say("Downloading PostgreSQL %s, once ...", version) }})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, primary.Close()) }()
	o.Source.Primary = primary.URL(demoDatabase)
	if err := execute(ctx, o.Source.Primary, musicbrainz.Schema+musicbrainz.Data); err != nil {
		return err
	}
	standby, err := primary.StartStandby(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, standby.Close()) }()
	o.View.Database = standby.URL(demoDatabase)
	a.say("Starting capture, a broker and a worker ...")
	return topology.Embed(ctx, o, func(ctx context.Context, o topology.WorkerOptions) error {
		if err := a.showExample(ctx, o, d.asJSON); err != nil || !d.keep {
			return err
		}
		return a.keepDemo(ctx, o, pageURL, d.asJSON)
	})
}

func execute(ctx context.Context, url, sql string) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql)
	return errors.Join(err, conn.Close(ctx))
}

func (a *app) showExample(ctx context.Context, o topology.WorkerOptions, asJSON bool) error {
	graph, at := map[string]bool{}, follow.Offsets{0: 0}
	// replay waits until all is published, and applies the new changesets to the graph.
	replay := func(show bool) error {
		if err := topology.Wait(ctx, topology.WaitOptions{Feed: o.Feed, Source: o.Source}); err != nil {
			return err
		}
		bounds, err := changesetsOf(o.Feed).Bounds(ctx)
		if err != nil {
			return err
		}
		defer func() { at = bounds.End }()
		return changesetsOf(o.Feed).Read(ctx, at, bounds.End, func(r follow.Record) error {
			for line := range changeset.Lines(r.Removed) {
				delete(graph, line)
			}
			for line := range changeset.Lines(r.Added) {
				graph[line] = true
			}
			if !show {
				return nil
			}
			return a.printChangeset(r.Changeset, asJSON, o.View.Mapping.Prefixes)
		})
	}
	if err := replay(false); err != nil {
		return err
	}
	a.say("The first load published %d quads from %d rules. Now, on the primary:\n\n%s\n", len(graph), len(o.View.Mapping.TriplesMaps), strings.TrimSpace(musicbrainz.Update))
	if err := execute(ctx, o.Source.Primary, musicbrainz.Update); err != nil {
		return err
	}
	if err := replay(true); err != nil {
		return err
	}

	var fresh strings.Builder
	if _, err := processor.Materialize(ctx, &fresh, processor.MaterializeOptions{View: o.View}); err != nil {
		return err
	}
	want := map[string]bool{}
	for line := range changeset.Lines(fresh.String()) {
		want[line] = true
	}
	if !maps.Equal(graph, want) {
		return fmt.Errorf("the replayed changesets give %d quads, which are not the %d of a fresh materialization", len(graph), len(want))
	}
	a.say("\nChecked: the replayed changesets equal a fresh materialization (%d quads).", len(want))
	return nil
}

// trickle is a round of changes that ends where it began, so that it can go on for ever.
var trickle = []string{
	`INSERT INTO track VALUES ('t3', 'm1', 'Demo Track', 'c3') ON CONFLICT DO NOTHING`,
	`UPDATE medium SET track_count = track_count + 1 WHERE mid = 'm1'`,
	`UPDATE track SET name = 'Demo Track (duet)', cid = 'c2' WHERE tid = 't3'`,
	`INSERT INTO recordingtag VALUES ('s2', 'q1') ON CONFLICT DO NOTHING`,
	`UPDATE artist SET type = 2, name = 'Kylie Auldist Band' WHERE aid = 'a3'`,
	`DELETE FROM track WHERE tid = 't3'`,
	`UPDATE medium SET track_count = track_count - 1 WHERE mid = 'm1'`,
	`DELETE FROM recordingtag WHERE sid = 's2' AND qid = 'q1'`,
	`UPDATE artist SET type = 1, name = 'Kylie Auldist' WHERE aid = 'a3'`,
}

const trickleEvery = 2 * time.Second

// keepDemo makes changes and prints all changesets, until ctx ends.
func (a *app) keepDemo(ctx context.Context, o topology.WorkerOptions, pageURL string, asJSON bool) error {
	bounds, err := changesetsOf(o.Feed).Bounds(ctx)
	if err != nil {
		return err
	}
	a.say("\nThe status page is at %s\nA change follows every %v. Try one of your own:\n\n  psql '%s' -c \"UPDATE artist SET name = 'Someone' WHERE aid = 'a1'\"\n\nCtrl-C stops, and cleans up.\n",
		pageURL, trickleEvery, o.Source.Primary)
	parts, ctx := errgroup.WithContext(ctx)
	parts.Go(func() error {
		return changesetsOf(o.Feed).Read(ctx, bounds.End, nil, func(r follow.Record) error {
			return a.printChangeset(r.Changeset, asJSON, o.View.Mapping.Prefixes)
		})
	})
	parts.Go(func() error {
		for step := 0; supervisor.Sleep(ctx, trickleEvery) == nil; step++ {
			// The user's own changes may have made a step impossible.
			if err := execute(ctx, o.Source.Primary, trickle[step%len(trickle)]); err != nil && ctx.Err() == nil {
				a.log.Warn("a change of the demo's was refused", "cause", err)
			}
		}
		return nil
	})
	return parts.Wait()
}

func changesetsOf(feed topology.Feed) follow.Topic {
	return follow.Topic{Name: "quadfeed.changesets", Kafka: kafka.Config{Brokers: feed.Brokers}.Options()}
}
