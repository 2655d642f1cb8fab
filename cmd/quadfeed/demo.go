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
	"github.com/quadfeed/quadfeed/internal/musicbrainz"
	"github.com/quadfeed/quadfeed/internal/pgserver"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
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
		Long: `Starts a PostgreSQL primary and a standby, loads a small MusicBrainz database,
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
	o := processor.SyncOptions{Temporary: true, Log: a.quietLog()}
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
	o.Primary = primary.URL(demoDatabase)
	if err := execute(ctx, o.Primary, musicbrainz.Schema+musicbrainz.Data); err != nil {
		return err
	}
	standby, err := primary.StartStandby(ctx)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, standby.Close()) }()
	o.View.Database = standby.URL(demoDatabase)
	a.say("Starting sync ...")
	show := &demonstration{app: a, flags: d, options: o, pageURL: pageURL, graph: map[string]bool{}, cuts: make(chan struct{})}
	return show.run(ctx)
}

func execute(ctx context.Context, url, sql string) error {
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	_, err = conn.Exec(ctx, sql)
	return errors.Join(err, conn.Close(ctx))
}

// demonstration replays the changesets into a graph.
type demonstration struct {
	*app
	flags   *demoFlags
	options processor.SyncOptions
	pageURL string
	graph   map[string]bool
	// cuts is signalled at the first two: the first load's, and the update's.
	cuts chan struct{}
}

func (d *demonstration) run(ctx context.Context) error {
	running, stop := context.WithCancel(ctx)
	defer stop()
	parts, running := errgroup.WithContext(running)
	o, cuts := d.options, 0
	o.Handle = func(c processor.Changeset) error {
		if cuts < 2 {
			for _, line := range c.Removed {
				delete(d.graph, line)
			}
			for _, line := range c.Added {
				d.graph[line] = true
			}
		}
		if cuts == 0 {
			return nil
		}
		return d.printChangeset(printable(c), d.flags.asJSON, o.View.Mapping.Prefixes)
	}
	o.OnCut = func(processor.Cut) error {
		if cuts++; cuts <= 2 {
			select {
			case d.cuts <- struct{}{}:
			case <-running.Done():
			}
		}
		return nil
	}
	parts.Go(func() error { return processor.Sync(running, o) })
	parts.Go(func() error {
		defer stop()
		if err := d.showExample(running); err != nil || !d.flags.keep {
			return err
		}
		d.keep(running)
		return nil
	})
	return parts.Wait()
}

func (d *demonstration) awaitCut(ctx context.Context) error {
	select {
	case <-d.cuts:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *demonstration) showExample(ctx context.Context) error {
	if err := d.awaitCut(ctx); err != nil {
		return err
	}
	view := d.options.View
	d.say("The first load published %d quads from %d rules. Now, on the primary:\n\n%s\n", len(d.graph), len(view.Mapping.TriplesMaps), strings.TrimSpace(musicbrainz.Update))
	if err := execute(ctx, d.options.Primary, musicbrainz.Update); err != nil {
		return err
	}
	if err := d.awaitCut(ctx); err != nil {
		return err
	}
	var fresh strings.Builder
	if _, err := processor.Materialize(ctx, &fresh, processor.MaterializeOptions{View: view}); err != nil {
		return err
	}
	want := map[string]bool{}
	for line := range changeset.Lines(fresh.String()) {
		want[line] = true
	}
	if !maps.Equal(d.graph, want) {
		return fmt.Errorf("the replayed changesets give %d quads, which are not the %d of a fresh materialization", len(d.graph), len(want))
	}
	d.say("\nChecked: the replayed changesets equal a fresh materialization (%d quads).", len(want))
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

// keep makes changes until ctx ends.
func (d *demonstration) keep(ctx context.Context) {
	d.say("\nThe status page is at %s\nA change follows every %v. Try one of your own:\n\n  psql '%s' -c \"UPDATE artist SET name = 'Someone' WHERE aid = 'a1'\"\n\nCtrl-C stops, and cleans up.\n",
		d.pageURL, trickleEvery, d.options.Primary)
	for step := 0; supervisor.Sleep(ctx, trickleEvery) == nil; step++ {
		// The user's own changes may have made a step impossible.
		if err := execute(ctx, d.options.Primary, trickle[step%len(trickle)]); err != nil && ctx.Err() == nil {
			d.log.Warn("a change of the demo's was refused", "cause", err)
		}
	}
}
