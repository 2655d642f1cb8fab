package topology

import (
	"context"
	"io"
	"log/slog"

	"github.com/quadfeed/quadfeed/internal/store"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/topology/internal/sink"
)

// DumpOptions say which feed to dump, and in which store's terms.
type DumpOptions struct {
	Feed Feed
	// Graph and SkolemBase are as in [processor.Store].
	Graph, SkolemBase string
	// Progress, if set, is told as each partition is written.
	Progress func(done, total int)
	Log      *slog.Logger
}

// Dump writes the published graph to out as N-Quads. It needs neither the database nor the changesets' history.
// Where the feed has cuts, the graph is that of one. It returns an offset for each partition of the changesets, from which [Apply] keeps that graph current.
func Dump(ctx context.Context, out io.Writer, o DumpOptions) (offsets map[int32]int64, err error) {
	terms := store.Terms{Graph: o.Graph, SkolemBase: o.SkolemBase}
	if err := terms.Check(); err != nil {
		return nil, usage.Wrap(err)
	}
	conn, err := o.Feed.connect(ctx, Source{})
	if err != nil {
		return nil, err
	}
	defer conn.Close()
	return sink.Dump(ctx, out, sink.OnCut(conn.Changesets(), func(ctx context.Context, each func(string, []byte) error) (map[int32]int64, error) {
		return conn.Dump(ctx, o.Progress, each)
	}, orDiscard(o.Log)), terms)
}
