package coordinator

import (
	"context"
	"fmt"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
)

// transport answers the leader from Kafka.
type transport struct {
	*broker.Conn
	primary *replica.DB
}

// MarkEnds implements leader.Transport.
func (t transport) MarkEnds(ctx context.Context) (map[int32]int64, error) {
	ends, err := kafka.Ends(ctx, t.Client, t.Name.Marks())
	return ends[t.Name.Marks()], err
}

// MissingCapture implements leader.Transport.
func (t transport) MissingCapture(ctx context.Context, s *control.State) (missing string, certain bool, err error) {
	missing, certain, err = t.missingEvents(ctx, s.Anchored)
	if err == nil && missing == "" && s.Sweeps == 0 {
		err = t.startResolveGroup(ctx)
	}
	return missing, certain, err
}

func (t transport) missingEvents(ctx context.Context, anchored bool) (missing string, certain bool, err error) {
	if anchored {
		return "", true, nil
	}

	events, heartbeats, err := t.ListSources(ctx)
	if err != nil {
		return "", false, err
	}
	ends, err := kafka.Ends(ctx, t.Client, append(events, heartbeats...)...)
	if err != nil {
		return "", false, err
	}
	arrived := (kafka.Offsets{}).Behind(ends) > 0
	if t.primary == nil {
		if !arrived {
			missing = fmt.Sprintf("a first event or heartbeat with prefix %s: start quadfeed capture or Debezium, or check --source-prefix", t.SourcePrefix)
		}
		return missing, false, nil
	}
	slots, err := t.Slots(ctx, t.primary)
	if len(slots) == 0 {
		return t.MissingSlot(), false, err
	}
	return "", arrived || slots[0].Name == t.SlotName(), nil
}

// startResolveGroup commits the source topics' oldest offsets. Events that
// expired before the first load would otherwise look lost, and call for another.
func (t transport) startResolveGroup(ctx context.Context) error {
	events, _, err := t.ListSources(ctx)
	if err != nil || len(events) == 0 {
		return err
	}
	admin := kadm.NewClient(t.Client)
	starts, err := admin.ListStartOffsets(ctx, events...)
	if err != nil {
		return err
	}
	_, _ = admin.CommitOffsets(ctx, t.ResolveGroup(), starts.Offsets()) // A failure costs one sweep at most.
	return nil
}
