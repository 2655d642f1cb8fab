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
	Leader     leader.Leader
	Supervisor *supervisor.Supervisor
	// Cuts is how often to make one, or 0 for never. Replication is for their topic.
	Cuts        time.Duration
	Replication int16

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
	writer, s, err := c.takeLock(ctx, c.Cuts > 0)
	if err != nil {
		return err
	}
	defer writer.Close()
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
	edits := c.startProgress(ctx)
	defer edits.stop()
	for announced := s.Generation.Number; ; {
		facts := c.Leader.Board.Get()
		if facts.Plan != nil && time.Since(c.surveyed) > surveyEvery {
			if err := c.Conn.SurveySources(ctx, s, facts.Plan.Plan.Tables); err != nil {
				return err
			}
			c.surveyed = time.Now()
		}
		records, committed := edits.apply(s)
		// Older workers must be stopped, by a generation's commit, before its floor is taken.
		var stepErr error
		if s.Generation.Number == announced {
			stepper := c.Leader
			if edits.cutting.Load() {
				stepper.RefreshEvery, stepper.Pace = 0, control.AtOnce
			} else if s.Pin != nil {
				stepper.Pace = control.NotNow
			}
			stepErr = stepper.Step(ctx, s, facts.Plan)
		}
		// A step that has to wait must not hold up what is already decided.
		if value := control.Encode(s); !bytes.Equal(value, written) {
			if err := writer.Commit(ctx, append(records, &kgo.Record{Topic: name.Control(), Key: []byte("state"), Value: value, Headers: []kgo.RecordHeader{kafka.EpochHeader(c.epoch)}})...); err != nil {
				return err
			}
			committed()
			if written, announced = value, s.Generation.Number; stepErr == nil {
				continue
			}
		}
		if committed(); supervisor.IsFatal(stepErr) {
			return stepErr
		} else if stepErr != nil && ctx.Err() == nil {
			c.Leader.Waits.Note("coordinator", "a fault to pass: "+stepErr.Error())
		}
		if err := c.receive(ctx, s, facts, inbox); err != nil {
			return err
		}
	}
}

// takeLock returns the writer of the control topic, and of the cuts if they are on or have to be turned off.
func (c *Coordinator) takeLock(ctx context.Context, withCuts bool) (*kafka.Writer, *control.State, error) {
	name := c.Conn.Name
	var others []kafka.Partition
	if withCuts {
		// The last cut must outlast an idle feed.
		kept := map[string]string{"cleanup.policy": "delete", "retention.ms": "-1", "retention.bytes": "268435456", "segment.bytes": "67108864"}
		if _, err := (kafka.Creator{Client: c.Conn.Client, Replication: c.Replication, Log: c.Leader.Log}).Ensure(ctx, kafka.Topic{Name: name.Cuts(), Partitions: 1, Config: kept}); err != nil {
			return nil, nil, err
		}
		others = []kafka.Partition{{Topic: name.Cuts()}}
	}
	writer, err := c.Conn.Kafka.OpenWriter(ctx, name.Control(), kafka.Partition{Topic: name.Control()}, others...)
	if err != nil {
		return nil, nil, err
	}
	s, err := broker.DecodeState(writer.Last)
	if err == nil && (withCuts || s.Pin == nil) {
		return writer, s, nil
	}
	if writer.Close(); err != nil {
		return nil, nil, err
	}
	return c.takeLock(ctx, true)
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
