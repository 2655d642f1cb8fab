package standalone

import (
	"context"
	"errors"
	"fmt"

	"github.com/quadfeed/quadfeed/internal/engine/partition"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/status"
)

// watch shows the feed to its monitor, until stop is called.
func (s *Sync) watch() (stop func()) {
	shelf := &partition.Shelf{}
	shelf.Put(s.dir.Cache)
	s.Monitor.Watch(monitor.Worker{
		Board: s.board, Waits: s.supervisor.Waits, Shelf: shelf, Prefixes: s.Source.Mapping.Prefixes, Standalone: true,
		Joined:      func() bool { q, _ := s.intake.connected(); return q != nil },
		PartitionOf: func(string) int32 { return 0 },
		Search: func(context.Context, string, []byte) (ledger.Part, error) {
			return ledger.Part{}, errors.New("sync is stopping")
		},
		Status: s.status, Slot: s.slotStatus, Changesets: s.recent.latestChangesets, Rejects: s.recent.latestRejects,
	})
	return func() { shelf.Put(nil) }
}

func (s *Sync) status(context.Context) (status.Feed, error) {
	s.asked.Store(true)
	s.board.Wake()
	report, backlog := status.Of(s.Name, 1, s.board.Get().State), s.dir.Backlog()
	if q, _ := s.intake.connected(); q != nil {
		events, _ := q.peek()
		report.EventBacklog = int64(len(events))
	}
	report.Workers, report.WaitingBytes = []status.Member{{ID: "sync", Partitions: []int32{0}}}, &backlog.Bytes
	report.PublishedMS = s.published.upTo(backlog.Accepted)
	if last := backlog.Last; last.Cut > 0 {
		report.Cut = &status.Cut{Number: last.Cut, LSN: last.LSN, TimeMS: max(last.TimeMS, s.current.Load())}
	}
	return report, nil
}

func (s *Sync) slotStatus(ctx context.Context) (*status.Slot, error) {
	end, err := s.Primary.Received(ctx)
	if err != nil {
		return nil, fmt.Errorf("asking the primary for its position: %w", err)
	}
	slots, err := s.Primary.Slots(ctx)
	for _, slot := range slots {
		if slot.Name == s.Slot {
			return status.SlotOf(slot, end), nil
		}
	}
	return nil, err
}
