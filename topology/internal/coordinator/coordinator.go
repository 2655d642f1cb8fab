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

	// epoch is that of the last message that was taken in. It is stored beside the state.
	epoch int32
	// surveyed is when the source topics were last looked at, or zero if a barrier has come since.
	surveyed time.Time
}

const surveyEvery = 2 * time.Second

// Run works until ctx ends or something fails.
func (c Coordinator) Run(ctx context.Context) error {
	name := c.Conn.Name
	c.Leader.Transport = transport{c.Conn, c.Leader.Primary}
	writer, err := c.Conn.Kafka.OpenWriter(ctx, name.Control(), kafka.Partition{Topic: name.Control()})
	if err != nil {
		return err
	}
	defer writer.Close()
	s, err := broker.DecodeState(writer.Last)
	if err != nil {
		return err
	}
	written := control.Encode(s)
	c.epoch = kafka.EpochOf(writer.Last)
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
		if facts.Plan != nil && time.Since(c.surveyed) > surveyEvery {
			if err := c.Conn.SurveySources(ctx, s, facts.Plan.Plan.Tables); err != nil {
				return err
			}
			c.surveyed = time.Now()
		}
		// Older workers must be stopped, by a generation's commit, before its floor is taken.
		var stepErr error
		if s.Generation.Number == announced {
			stepErr = c.Leader.Step(ctx, s, facts.Plan)
		}
		// A step that has to wait must not hold up what is already decided.
		if value := control.Encode(s); !bytes.Equal(value, written) {
			if err := writer.Commit(ctx, &kgo.Record{Topic: name.Control(), Key: []byte("state"), Value: value, Headers: []kgo.RecordHeader{kafka.EpochHeader(c.epoch)}}); err != nil {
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

func (c *Coordinator) receive(ctx context.Context, s *control.State, facts board.Facts, inbox *kgo.Client) error {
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
		if s.Inbox, c.epoch = record.Offset+1, record.LeaderEpoch; m.Barrier != 0 {
			c.surveyed = time.Time{}
			c.Leader.Board.LookAtCatalog()
		}
	}
	return nil
}
