package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Status is how a whole feed stands. Its JSON is a contract with users.
type Status struct {
	Feed       string `json:"feed"`
	Partitions int32  `json:"partitions"`
	Generation int64  `json:"generation"`
	Rules      int    `json:"rules"`
	// Live says that the generation has begun, which it does once capture is live.
	Live bool `json:"live"`

	// EventBacklog counts the events that are not resolved, and MarkBacklog the records of marks that are not rendered.
	EventBacklog int64 `json:"event_backlog"`
	MarkBacklog  int64 `json:"mark_backlog"`
	// Slot is nil unless the primary is known and has it.
	Slot *SlotStatus `json:"slot"`

	// Sweeps counts those that have begun. Sweep is the one under way, and NextSweep has the reasons for another.
	Sweeps    int64        `json:"sweeps"`
	Sweep     *SweepStatus `json:"sweep"`
	NextSweep []string     `json:"next_sweep"`

	Workers []Member `json:"workers"`
}

// SlotStatus describes capture's replication slot.
type SlotStatus struct {
	Name   string `json:"name"`
	Active bool   `json:"active"`
	// BehindBytes is the log that capture has not confirmed.
	BehindBytes int64 `json:"behind_bytes"`
}

// SweepStatus is a sweep's progress, in steps: its scan tasks, then one for each partition.
type SweepStatus struct {
	Number    int64    `json:"number"`
	Reasons   []string `json:"reasons"`
	StartedMS int64    `json:"started_ms"`
	Done      int      `json:"done"`
	Total     int      `json:"total"`
}

// Member is a worker, as the render group knows it.
type Member struct {
	ID         string  `json:"id"`
	Host       string  `json:"host"`
	Partitions []int32 `json:"partitions"`
}

// Status asks Kafka, and the primary if that is not nil, how the feed stands. It changes nothing.
func (f *Feed) Status(ctx context.Context, primary *replica.DB) (Status, error) {
	l, err := f.layout(ctx)
	if err != nil {
		return Status{}, err
	}
	s, _, err := f.readState(ctx)
	if err != nil {
		return Status{}, err
	}
	status, err := f.status(ctx, s, l)
	if err == nil && primary != nil {
		status.Slot, err = f.slotStatus(ctx, primary)
	}
	return status, err
}

func (f *Feed) status(ctx context.Context, s *state, l layout) (Status, error) {
	status := Status{Feed: string(f.Name), Partitions: l.Partitions, Generation: s.Generation.Number, Rules: len(s.Generation.Rules),
		Live: s.Generation.Floor != nil, Sweeps: s.Sweeps, Sweep: s.sweepStatus(), NextSweep: []string{}}
	if s.Pending != nil {
		status.NextSweep = append(status.NextSweep, s.Pending.Reasons...)
	}
	events, _, err := f.sourceTopics(ctx)
	if err != nil {
		return status, fmt.Errorf("listing topics: %w", err)
	}
	if status.EventBacklog, err = f.backlog(ctx, f.resolveGroup(), events...); err != nil {
		return status, err
	}
	if status.MarkBacklog, err = f.backlog(ctx, f.renderGroup(), f.Name.Marks()); err != nil {
		return status, err
	}
	status.Workers, err = f.members(ctx)
	return status, err
}

func (s *state) sweepStatus() *SweepStatus {
	if s == nil || s.Running == nil {
		return nil
	}
	r := s.Running
	total := len(r.Tasks) + int(s.Layout.Partitions)
	return &SweepStatus{Number: r.Number, Reasons: r.Reasons, StartedMS: r.TimeMS, Done: total - len(r.Unscanned) - len(r.Unchecked), Total: total}
}

// backlog counts the records that the topics still hold and the group has not committed.
func (f *Feed) backlog(ctx context.Context, group string, topics ...string) (int64, error) {
	// The ends come first, so that what is written and read between the calls is no backlog.
	ends, err := kafka.Ends(ctx, f.client, topics...)
	if err != nil {
		return 0, err
	}
	starts, err := kafka.Starts(ctx, f.client, topics...)
	if err != nil {
		return 0, err
	}
	reached, err := kafka.Committed(ctx, f.client, group)
	if err != nil {
		return 0, err
	}
	for topic, partitions := range starts {
		for partition, start := range partitions {
			reached.Set(topic, partition, max(start, reached[topic][partition]))
		}
	}
	return reached.Behind(ends), nil
}

func (f *Feed) members(ctx context.Context) ([]Member, error) {
	groups, err := kadm.NewClient(f.client).DescribeGroups(ctx, f.renderGroup())
	group := groups[f.renderGroup()]
	if err = cmp.Or(err, group.Err); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return nil, fmt.Errorf("describing group %s: %w", f.renderGroup(), err)
	}
	members := []Member{}
	for _, m := range group.Members {
		member := Member{ID: m.MemberID, Host: strings.TrimPrefix(m.ClientHost, "/"), Partitions: []int32{}}
		if assigned, ok := m.Assigned.AsConsumer(); ok {
			for _, topic := range assigned.Topics {
				member.Partitions = append(member.Partitions, topic.Partitions...)
			}
		}
		slices.Sort(member.Partitions)
		members = append(members, member)
	}
	return members, nil
}

func (f *Feed) slotStatus(ctx context.Context, primary *replica.DB) (*SlotStatus, error) {
	end, err := primary.Received(ctx)
	if err != nil {
		return nil, fmt.Errorf("asking the primary for its position: %w", err)
	}
	slot, err := f.slot(ctx, primary)
	if err != nil && f.Slot != "" {
		// That the named slot is gone is an answer, even where others remain.
		_, err = primary.Slots(ctx)
	}
	if slot == nil {
		return nil, err
	}
	return &SlotStatus{Name: slot.Name, Active: slot.Active, BehindBytes: int64(end - min(end, slot.Confirmed))}, nil
}
