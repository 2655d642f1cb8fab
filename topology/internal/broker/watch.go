package broker

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Watch notices what no stage gets an error for: brokers that do not answer or take no writes, which clients
// retry in silence, topics that have been changed or have lost records, and capture that has stopped.
type Watch struct {
	Conn   *Conn
	Layout control.Layout
	Board  *board.Board
	Waits  *supervisor.Waits
	// Primary is nil if only a standby is known.
	Primary *replica.DB

	// ends and ids are those of the topics at the last look.
	ends kafka.Places
	ids  map[string]string
}

const lookEvery = 2 * time.Second

// Topics looks until ctx ends or something fails. It may be run again.
func (w *Watch) Topics(ctx context.Context) error {
	return w.every(ctx, func(ctx context.Context, s *control.State) error {
		now, err := w.Conn.Layout(ctx)
		if err != nil {
			return fmt.Errorf("asking Kafka for the feed's topics: %w", err)
		}
		if err := w.Conn.CheckLayout(now, w.Layout); err != nil {
			return err
		}
		topics := w.Conn.watchedTopics(s)
		lack, err := w.Conn.Kafka.Unacknowledged.WritesWaitFor(ctx, w.Conn.Client, topics...)
		if w.note("writes", lack); err != nil {
			return err
		}
		return w.findLosses(ctx, topics)
	})
}

// Capture looks until ctx ends.
func (w *Watch) Capture(ctx context.Context) error {
	return w.every(ctx, func(ctx context.Context, s *control.State) error {
		w.note("capture", cmp.Or(s.Blind, w.Conn.DeadCapture(ctx, s, w.Primary)))
		return nil
	})
}

func (w *Watch) every(ctx context.Context, look func(context.Context, *control.State) error) error {
	return supervisor.Every(ctx, lookEvery, nil, func() error {
		ctx, cancel := context.WithTimeout(ctx, supervisor.MaxBackoff)
		defer cancel()
		return look(ctx, cmp.Or(w.Board.Get().State, &control.State{}))
	})
}

func (w *Watch) note(stage, reason string) {
	if reason == "" {
		w.Waits.Clear(stage)
	} else {
		w.Waits.Note(stage, reason)
	}
}

// findLosses compares the topics with the last look. Readers notice only the loss of what they have read.
func (w *Watch) findLosses(ctx context.Context, topics []string) error {
	details, err := kafka.Describe(ctx, w.Conn.Client, topics...)
	if err != nil {
		return err
	}
	ids := map[string]string{}
	for name, topic := range details {
		if topic.Err == nil {
			ids[name] = topic.ID.String()
		}
	}
	ends, err := kafka.EndPlaces(ctx, w.Conn.Client, slices.Collect(maps.Keys(ids))...)
	if err != nil {
		return err
	}
	maps.DeleteFunc(w.ends, func(p kafka.Partition, _ kafka.Place) bool { return ids[p.Topic] != w.ids[p.Topic] })
	lost, err := kafka.LostBy(ctx, w.Conn.Client, w.ends, ends)
	if err != nil {
		return err
	}
	var loss *kafka.LossError
	for p, from := range lost {
		loss = &kafka.LossError{Partition: p, Witness: fmt.Sprintf("offsets %d to %d were there before", from, w.ends[p].Offset-1)}
		if p.Topic == w.Conn.Name.Ledger() || p.Topic == w.Conn.Name.Changesets() {
			return w.Conn.StopAtLoss(loss)
		}
	}
	if loss != nil {
		if err := w.Conn.Tell(ctx, control.SweepAfterLoss(loss.Error())); err != nil {
			return err
		}
	}
	w.ends, w.ids = ends, ids
	return nil
}
