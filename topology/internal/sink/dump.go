package sink

import (
	"bufio"
	"context"
	"fmt"
	"io"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/store"
)

// Dump writes the published state as N-Quads in a store's terms, for its bulk
// loader, and returns the offsets from which an applier goes on.
func Dump(ctx context.Context, w io.Writer, snapshot Snapshot, terms store.Terms) (follow.Offsets, error) {
	if err := terms.Check(); err != nil {
		return nil, err
	}
	out := bufio.NewWriterSize(w, 1<<16)
	offsets, err := snapshot(ctx, func(_ string, nquads []byte) error {
		if terms == (store.Terms{}) {
			_, err := out.Write(nquads)
			return err
		}
		quads, err := changeset.ParseQuads(string(nquads))
		for _, q := range quads {
			if _, err := fmt.Fprintln(out, terms.Rewrite(q)); err != nil {
				return err
			}
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return offsets, out.Flush()
}
