// Package coordinator runs a feed's leader on Kafka. It is the one writer of the control topic.
// The state holds its offset in the inbox, so each message is taken in exactly once.
package coordinator

import (
	"bytes"
	"context"
	"errors"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/leader"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
)

// Coordinator is run by the owner of the first partition.
type Coordinator struct {
	Conn   *broker.Conn
	Layout control.Layout
	// Leader needs no Transport.
	Leader leader.Leader
}

// Run works until ctx ends or something fails.
func (c Coordinator) Run(ctx context.Context) error {
	name := c.Conn.Name
	c.Leader.Transport = transport{c.Conn, c.Leader.Primary}
	writer, err := c.Conn.Kafka.OpenWriter(ctx, name.Control(), kafka.Partition{Topic: name.Control()})
	if err != nil {
		return err
	}
	defer writer.Close()
	s, _, err := c.Conn.ReadState(ctx)
	if err != nil {
		return err
	}
	written := control.Encode(s)
	if err := c.resume(ctx, s); err != nil {
		return err
	}
	inbox, err := c.Conn.Kafka.Client(kafka.ConsumeAt(name.Inbox(), 0, s.Inbox))
	if err != nil {
		return err
	}
	defer inbox.Close()
	for announced := s.Generation.Number; ; {
		facts := c.Leader.Board.Get()
		// Older workers must be stopped, by a generation's commit, before its floor is taken.
		var stepErr error
		if s.Generation.Number == announced {
			stepErr = c.Leader.Step(ctx, s, facts.Plan)
		}
		// A step that has to wait must not hold up what is already decided.
		if value := control.Encode(s); !bytes.Equal(value, written) {
			if err := writer.Commit(ctx, &kgo.Record{Topic: name.Control(), Key: []byte("state"), Value: value}); err != nil {
				return err
			}
			if written, announced = value, s.Generation.Number; stepErr == nil {
				continue
			}
		}
		if supervisor.IsFatal(stepErr) {
			return stepErr
		} else if stepErr != nil && ctx.Err() == nil {
			c.Leader.Waits.Note("coordinator", "a fault to pass: "+stepErr.Error())
		}
		if err := c.receive(ctx, s, facts, inbox); err != nil {
			return err
		}
	}
}

// resume deals with what Kafka may have lost while there was no coordinator.
func (c Coordinator) resume(ctx context.Context, s *control.State) error {
	name := c.Conn.Name
	if err := c.Conn.CheckLayout(c.Layout, s.Layout); err != nil {
		return err
	}
	if s.Layout.Partitions == 0 {
		s.Layout = c.Layout
		ends, err := kafka.Ends(ctx, c.Conn.Client, name.Ledger())
		if err != nil {
			return err
		}
		if (kafka.Offsets{}).Behind(ends) > 0 {
			s.Restart(time.Now(), "the control topic was lost")
		}
	}
	starts, err := kafka.Starts(ctx, c.Conn.Client, name.Inbox())
	if err != nil {
		return err
	}
	if start := starts[name.Inbox()][0]; s.Inbox < start {
		s.Inbox = start
		s.Take(control.SweepAll("messages in " + name.Inbox() + " have expired"))
	}
	return nil
}

func (c Coordinator) receive(ctx context.Context, s *control.State, facts board.Facts, inbox *kgo.Client) error {
	wake, stop := facts.UntilChanged(ctx)
	defer stop()
	wake, cancel := context.WithTimeout(wake, 250*time.Millisecond)
	defer cancel()
	fetches := inbox.PollFetches(wake)
	if err := errors.Join(ctx.Err(), kafka.FetchError(fetches)); err != nil {
		return err
	}
	for record := range fetches.RecordsAll() {
		var m control.Message
		if err := control.Decode("topic "+record.Topic, record.Value, &m); supervisor.IsFatal(err) {
			return err
		} else if err != nil {
			m = control.SweepAll("a message in " + record.Topic + " cannot be read")
		}
		s.Take(m)
		if s.Inbox = record.Offset + 1; m.Barrier != 0 {
			c.Leader.Board.LookAtCatalog()
		}
	}
	return nil
}
