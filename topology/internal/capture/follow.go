package capture

import (
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/engine/planner"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/r2rml"
)

// Follow keeps the stream's publication in step with the tables that the mapping comes to read, until ctx ends.
func Follow(ctx context.Context, source *compiler.Source, stream *pgoutput.Stream, log *slog.Logger) {
	var last *compiler.Compiled
	var complained time.Time
	look := func() error {
		if last != nil {
			if changed, err := last.Catalog.Changed(ctx); !changed || err != nil {
				return err
			}
		}
		compiled, err := source.Compile(ctx)
		if _, broken := errors.AsType[r2rml.Problems](err); broken && compiled != nil {
			log.Warn("the mapping no longer fits the database, so capture keeps to the tables that it had", "cause", err)
			stream.Follow(nil)
		} else if err != nil {
			return err
		} else {
			stream.Follow(compiled.Plan)
		}
		last = compiled
		return nil
	}
	_ = supervisor.Every(ctx, planner.CatalogPoll, nil, func() error { // It returns no error.
		if err := look(); err != nil && ctx.Err() == nil && time.Since(complained) > patience {
			complained = time.Now()
			log.Warn("capture cannot read the catalog, and will try again", "cause", err)
		}
		return nil
	})
}
