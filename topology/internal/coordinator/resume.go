package coordinator

import (
	"context"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
)

// resume deals with what Kafka may have lost while there was no coordinator.
func (c *Coordinator) resume(ctx context.Context, s *control.State) error {
	if err := c.Conn.CheckLayout(c.Layout, s.Layout); err != nil {
		return err
	}
	if s.Layout.Partitions == 0 {
		s.Layout = c.Layout
	}
	if behind, err := c.behindLedger(ctx, s); err != nil {
		return err
	} else if behind {
		// To count on from here would give numbers that the partitions take for done.
		*s = control.State{Layout: s.Layout, Superseded: s.Superseded, Inbox: s.Inbox, Sources: s.Sources}
		s.Restart(time.Now(), "the control topic was lost, or its last records were")
	}
	return c.resumeInbox(ctx, s)
}

// behindLedger reports whether a checkpoint tells of a generation or a sweep that the state does not.
func (c *Coordinator) behindLedger(ctx context.Context, s *control.State) (bool, error) {
	var behind atomic.Bool
	readers, ctx := errgroup.WithContext(ctx)
	readers.SetLimit(4)
	for number := range c.Layout.Partitions {
		readers.Go(func() error {
			checkpoint, err := c.Conn.ReadCheckpoint(ctx, number)
			if checkpoint.Generation > s.Generation.Number || checkpoint.Sweep > s.Sweeps {
				behind.Store(true)
			}
			return err
		})
	}
	err := readers.Wait()
	return behind.Load(), err
}

func (c *Coordinator) resumeInbox(ctx context.Context, s *control.State) error {
	inbox := kafka.Partition{Topic: c.Conn.Name.Inbox()}
	lost, err := kafka.Lost(ctx, c.Conn.Client, kafka.Places{inbox: {Offset: s.Inbox, Epoch: c.epoch}})
	if err != nil {
		return err
	}
	if from, is := lost[inbox]; is {
		s.Inbox, s.Settled, c.epoch = from, min(s.Settled, from), kafka.NoEpoch
		s.Take(control.SweepAfterLoss(inbox.Topic + " has lost its last messages"))
	}
	starts, err := kafka.Starts(ctx, c.Conn.Client, inbox.Topic)
	if err != nil {
		return err
	}
	if start := starts[inbox.Topic][0]; s.Inbox < start {
		s.Inbox, c.epoch = start, kafka.NoEpoch
		s.Take(control.SweepAfterLoss("messages in " + inbox.Topic + " have expired"))
	}
	return nil
}
