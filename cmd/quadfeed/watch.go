package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newWatch) }

const defaultWatchRefresh = 2 * time.Second

type watchFlags struct {
	mapping      mappingFlags
	source       sourceFlags
	http         httpFlags
	form         string
	refreshEvery time.Duration
	asJSON       bool
}

func newWatch(a *app) *cobra.Command {
	var w watchFlags
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print a database's changesets as they happen, with no Kafka to set up",
		Long: `Runs capture, an in-memory broker and a worker in one process, and prints the first load and then
each changeset. Its replication slot and publication are dropped on exit. It is for trying a mapping out.`,
		Example: "  quadfeed watch --mapping music.ttl --database postgres://localhost/music",
		RunE: func(cmd *cobra.Command, _ []string) error {
			return untilStopped(cmd.Context(), a.watch(cmd.Context(), &w))
		},
	}
	flags := cmd.Flags()
	w.mapping.add(flags)
	secretVar(flags, &w.source.primary, "primary", "the primary's PostgreSQL `URL` (default --database)")
	addFormFlag(flags, &w.form)
	addRefreshFlag(flags, &w.refreshEvery, defaultWatchRefresh)
	addJSONFlag(flags, &w.asJSON)
	w.http.add(flags, "")
	return cmd
}

func (a *app) watch(ctx context.Context, w *watchFlags) (err error) {
	line, err := a.newLoadLine()
	if err != nil {
		return err
	}
	o := topology.WorkerOptions{Source: w.source.source(), RefreshEvery: w.refreshEvery, FirstLoad: line.firstLoad(), Log: a.quietLog()}
	if o.Form, err = givenForm(w.form); err != nil {
		return err
	}
	if o.View, err = w.mapping.view(); err != nil {
		return err
	}
	if o.StatusPage, err = a.statusPage(w.http); err != nil {
		return err
	}
	if !isTerminal(a.stdout) {
		line = nil // Changesets do not cross it.
	}
	return topology.Embed(ctx, o, func(ctx context.Context, o topology.WorkerOptions) error {
		a.log.Info("watching: the first load comes first, then each change; Ctrl-C stops")
		return topology.Tail(ctx, topology.TailOptions{Feed: o.Feed}, func(c processor.Changeset) error {
			return line.above(func() error { return a.printChangeset(printable(c), w.asJSON, o.View.Mapping.Prefixes) })
		})
	})
}

// quietLog keeps a worker's routine news from between the changesets, unless the level is debug.
func (a *app) quietLog() *slog.Logger {
	if a.log.Enabled(context.Background(), slog.LevelDebug) {
		return a.log
	}
	return slog.New(warningsOnly{a.log.Handler()})
}

type warningsOnly struct{ slog.Handler }

func (h warningsOnly) Enabled(ctx context.Context, level slog.Level) bool {
	return level >= slog.LevelWarn && h.Handler.Enabled(ctx, level)
}

func (h warningsOnly) WithAttrs(attrs []slog.Attr) slog.Handler {
	return warningsOnly{h.Handler.WithAttrs(attrs)}
}
