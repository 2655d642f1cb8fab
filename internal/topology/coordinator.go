package topology

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// coordinator is the one writer of the control topic. Its state holds its offset
// in the inbox, so each message is taken in exactly once.
type coordinator struct {
	*Worker
	*state
	// unannounced says that the generation is not committed yet.
	unannounced bool
}

func (w *Worker) coordinate(ctx context.Context) error {
	name := w.feed.Name
	writer, err := w.feed.Kafka.OpenWriter(ctx, name.Control(), kafka.Partition{Topic: name.Control()})
	if err != nil {
		return err
	}
	defer writer.Close()
	s, _, err := w.feed.readState(ctx)
	if err != nil {
		return err
	}
	c, written := &coordinator{Worker: w, state: s}, encodeControl(s)
	if err := c.resume(ctx); err != nil {
		return err
	}
	inbox, err := w.feed.Kafka.Client(kafka.ConsumeAt(name.Inbox(), 0, s.Inbox))
	if err != nil {
		return err
	}
	defer inbox.Close()
	for {
		v := w.board.get()
		// A step that has to wait must not hold up what is already decided.
		stepErr := c.step(ctx, v.plan)
		if value := encodeControl(s); !bytes.Equal(value, written) {
			if err := writer.Commit(ctx, &kgo.Record{Topic: name.Control(), Key: []byte("state"), Value: value}); err != nil {
				return err
			}
			written = value
			if stepErr == nil {
				continue
			}
		}
		if isFatal(stepErr) {
			return stepErr
		} else if stepErr != nil && ctx.Err() == nil {
			w.waits.note("coordinator", "a fault to pass: "+stepErr.Error())
		}
		if err := c.receive(ctx, v, inbox); err != nil {
			return err
		}
	}
}

// resume deals with what Kafka may have lost while there was no coordinator.
func (c *coordinator) resume(ctx context.Context) error {
	name := c.feed.Name
	if err := c.feed.checkLayout(c.layout, c.Layout); err != nil {
		return err
	}
	if c.Layout.Partitions == 0 {
		c.Layout = c.layout
		ends, err := kafka.Ends(ctx, c.feed.client, name.Ledger())
		if err != nil {
			return err
		}
		if (kafka.Offsets{}).Behind(ends) > 0 {
			// The control topic is new but the ledger is not. Count on from numbers that its checkpoints cannot hold.
			c.Generation.Number, c.Sweeps = time.Now().UnixMilli(), time.Now().UnixMilli()
			c.pending("the control topic was lost").Retire = true
		}
	}
	starts, err := kafka.Starts(ctx, c.feed.client, name.Inbox())
	if err != nil {
		return err
	}
	if start := starts[name.Inbox()][0]; c.Inbox < start {
		c.Inbox = start
		c.request(&request{All: true, Reason: "messages in " + name.Inbox() + " have expired"})
	}
	return nil
}

func (c *coordinator) receive(ctx context.Context, v view, inbox *kgo.Client) error {
	wake, stop := v.untilChanged(ctx)
	defer stop()
	wake, cancel := context.WithTimeout(wake, 250*time.Millisecond)
	defer cancel()
	fetches := inbox.PollFetches(wake)
	if err := errors.Join(ctx.Err(), kafka.FetchError(fetches)); err != nil {
		return err
	}
	for record := range fetches.RecordsAll() {
		var m message
		err := decodeControl(record.Topic, record.Value, &m)
		if isNewerFormat(err) {
			return err
		} else if err != nil {
			m = message{Request: &request{All: true, Reason: "a message in " + record.Topic + " cannot be read"}}
		}
		c.take(&m)
		c.Inbox = record.Offset + 1
		if m.Barrier != 0 {
			c.wakePlanner()
		}
		if m.Propose != nil && c.Generation.Floor == nil {
			c.unannounced = true
		}
	}
	return nil
}

// step moves the generation and its sweeps on as far as it can.
func (c *coordinator) step(ctx context.Context, p *plan) error {
	if c.unannounced {
		c.unannounced = false
		return nil // Older workers must be stopped, by this generation's commit, before its floor is taken.
	}
	if p == nil || !c.Generation.same(&p.generation) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	if c.Generation.Floor == nil {
		if err := c.takeFloor(ctx, p.Plan); err != nil || c.Generation.Floor == nil {
			return err
		}
	}
	if c.Barrier <= p.checked.LSN {
		c.Barrier = 0
	} else {
		time.AfterFunc(10*time.Millisecond, c.wakePlanner)
	}
	c.refresh(p.Plan)
	if err := c.advanceSweep(ctx); err != nil {
		return err
	}
	if c.Running == nil && c.Pending != nil {
		if err := c.beginSweep(ctx, p.Plan); err != nil {
			return err
		}
	}
	switch {
	case c.Pending != nil || c.Barrier != 0:
	case c.Running != nil:
		c.Running.Covers = c.Inbox
	default:
		c.Settled = c.Inbox
	}
	return nil
}

// refresh asks for a sweep of the rules that can change with no event, when one is due.
func (c *coordinator) refresh(plan *rule.Plan) {
	if c.RefreshEvery == 0 || time.Since(time.UnixMilli(c.RefreshedMS)) < c.RefreshEvery {
		return
	}
	r := &request{Reason: "--refresh-every"}
	for _, candidate := range plan.Rules {
		polled := slices.ContainsFunc(candidate.Routes, func(route *rule.Route) bool { return slices.Contains(c.Polled, route.Table.Name) })
		if polled || len(candidate.Group.Source.Skeleton.Untraceable) > 0 {
			r.Rules = append(r.Rules, candidate.ID)
		}
	}
	if len(r.Rules) > 0 {
		c.RefreshedMS = time.Now().UnixMilli()
		c.request(r)
	}
}

func (c *coordinator) beginSweep(ctx context.Context, plan *rule.Plan) error {
	rules := c.Pending.rules(plan, scanRule)
	if len(rules) == 0 && !c.Pending.Retire {
		c.Pending = nil
		return nil
	}
	now, err := c.now(ctx)
	if err != nil {
		return err
	}
	tasks, err := resolve.PlanScans(ctx, c.Source.DB, rule.Scans(rules))
	if err != nil {
		return err
	}
	c.Sweeps++
	s := &sweep{need: *c.Pending, Number: c.Sweeps, TimeMS: time.Now().UnixMilli(), Covers: c.Settled, Tasks: tasks}
	s.Fence = c.Generation.Floor.Including(s.Fence).Including(now)
	for i := range tasks {
		s.Unscanned = append(s.Unscanned, i)
	}
	for partition := range c.layout.Partitions {
		s.Unchecked = append(s.Unchecked, partition)
	}
	if !slices.Contains(s.Rules, skipRule) {
		// Where a rule is only scanned, its entries may be as old as the floor.
		if c.SweptAll = s.Fence.LSN; slices.Contains(s.Rules, scanRule) {
			c.SweptAll = c.Generation.Floor.LSN
		}
	}
	c.Running, c.Pending = s, nil
	c.Log.Info("sweep begins", "sweep", s.Number, "rules", len(rules), "tasks", len(tasks), "why", strings.Join(s.Reasons, "; "))
	return nil
}

func (c *coordinator) advanceSweep(ctx context.Context) error {
	s := c.Running
	switch {
	case s == nil || len(s.Unscanned) > 0:
	case s.After == nil:
		ends, err := kafka.Ends(ctx, c.feed.client, c.feed.Name.Marks())
		if err != nil {
			return err
		}
		s.After = ends[c.feed.Name.Marks()]
	case len(s.Unchecked) == 0:
		c.Settled, c.Running = s.Covers, nil
		c.Log.Info("sweep is done", "sweep", s.Number, "took", time.Since(time.UnixMilli(s.TimeMS)).Round(time.Millisecond))
	}
	return nil
}
