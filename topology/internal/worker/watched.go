package worker

import (
	"context"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/status"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
)

// watched is the worker as its monitor sees it.
func (w *Worker) watched(waits *supervisor.Waits) monitor.Worker {
	prefixes := w.config.Source.Mapping.Prefixes
	diff := func(r *kgo.Record) monitor.Diff {
		c, err := follow.Decode(r)
		return monitor.NewDiff(prefixes, c.Changeset, err)
	}
	watched := monitor.Worker{
		Board: w.Board, Waits: waits, Shelf: &w.shelf, Prefixes: prefixes, Joined: w.resolving.Load,
		PartitionOf: func(subject string) int32 { return kafka.PartitionOf(subject, w.layout.Partitions) },
		Search:      w.conn.SearchSubject,
		Status: func(ctx context.Context) (status.Feed, error) {
			return w.conn.StatusOf(ctx, w.Board.Get().State, w.layout)
		},
		Changesets: broker.NewTail(w.conn, w.conn.Name.Changesets(), monitor.KeptRecords, diff).Latest,
		Rejects:    w.conn.Rejects(monitor.KeptRecords).Latest,
	}
	if primary := w.config.Primary; primary != nil {
		watched.Slot = func(ctx context.Context) (*status.Slot, error) { return w.conn.SlotStatus(ctx, primary) }
	}
	return watched
}
