package broker

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/status"
)

// Status asks Kafka, and the primary if that is not nil, how the feed stands. It changes nothing.
func (f *Conn) Status(ctx context.Context, primary *replica.DB) (status.Feed, error) {
	l, err := f.Layout(ctx)
	if err != nil {
		return status.Feed{}, err
	}
	s, _, err := f.ReadState(ctx)
	if err != nil {
		return status.Feed{}, err
	}
	report, err := f.status(ctx, s, l, primary)
	if err == nil && primary != nil {
		report.Slot, err = f.SlotStatus(ctx, primary)
	}
	return report, err
}

// StatusOf is Status without the slot, for a state that is already at hand.
func (f *Conn) StatusOf(ctx context.Context, s *control.State, l control.Layout) (status.Feed, error) {
	return f.status(ctx, cmp.Or(s, &control.State{}), l, nil)
}

func (f *Conn) status(ctx context.Context, s *control.State, l control.Layout, primary *replica.DB) (status.Feed, error) {
	report := status.Of(string(f.Name), l.Partitions, s)
	events, err := f.Sources(ctx, s)
	if err != nil {
		return report, err
	}
	if report.Trouble, err = f.Trouble(ctx, s, primary); err != nil {
		return report, err
	}
	if report.EventBacklog, err = f.backlog(ctx, f.ResolveGroup(), events...); err != nil {
		return report, err
	}
	if report.MarkBacklog, err = f.backlog(ctx, f.RenderGroup(), f.Name.Marks()); err != nil {
		return report, err
	}
	report.Workers, err = f.members(ctx)
	return report, err
}

// backlog counts the records that the topics still hold and the group has not committed.
func (f *Conn) backlog(ctx context.Context, group string, topics ...string) (int64, error) {
	// The ends come first, so that what is written and read between the calls is no backlog.
	ends, err := kafka.Ends(ctx, f.Client, topics...)
	if err != nil {
		return 0, err
	}
	starts, err := kafka.Starts(ctx, f.Client, topics...)
	if err != nil {
		return 0, err
	}
	reached, err := kafka.Committed(ctx, f.Client, group)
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

func (f *Conn) members(ctx context.Context) ([]status.Member, error) {
	groups, err := kadm.NewClient(f.Client).DescribeGroups(ctx, f.RenderGroup())
	group := groups[f.RenderGroup()]
	if err = cmp.Or(err, group.Err); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return nil, fmt.Errorf("describing group %s: %w", f.RenderGroup(), err)
	}
	members := []status.Member{}
	for _, m := range group.Members {
		member := status.Member{ID: m.MemberID, Host: strings.TrimPrefix(m.ClientHost, "/"), Partitions: []int32{}}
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
