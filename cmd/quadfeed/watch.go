package main

import (
	"context"
	"log/slog"
	"time"

	"github.com/spf13/cobra"

	"github.com/quadfeed/quadfeed/processor"
)

func init() { commands = append(commands, newWatch) }

func newWatch(a *app) *cobra.Command {
	s := syncFlags{options: processor.SyncOptions{Temporary: true}}
	cmd := &cobra.Command{
		Use:   "watch",
		Short: "Print a database's changesets as they happen, and leave nothing behind",
		Long: `Prints the first load and then each changeset. It is sync on a temporary replication slot,
publication and state directory, which are dropped on exit. It is for trying a mapping out.`,
		Example: "  quadfeed watch --mapping music.ttl --database postgres://localhost/music",
		RunE: func(cmd *cobra.Command, _ []string) error {
			return untilStopped(cmd.Context(), a.sync(cmd.Context(), &s))
		},
	}
	s.add(cmd.Flags(), 2*time.Second)
	return cmd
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
