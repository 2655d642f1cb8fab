package broker

import (
	"context"
	"errors"
	"maps"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
)

// JoinGroup returns a member of a consumer group that commits only when told to.
// leave leaves the group if the broker answers soon, and closes the client.
func (f *Conn) JoinGroup(group string, sessionTimeout time.Duration, more ...kgo.Opt) (client *kgo.Client, leave func(), err error) {
	alive, abandon := context.WithCancel(context.Background())
	client, err = f.Kafka.Client(append(more, kgo.WithContext(alive), kgo.ConsumerGroup(group), kgo.DisableAutoCommit(), kgo.SessionTimeout(sessionTimeout),
		kgo.HeartbeatInterval(min(500*time.Millisecond, sessionTimeout/4)), kgo.RebalanceTimeout(2*sessionTimeout))...)
	if err != nil {
		abandon()
		return nil, nil, err
	}
	return client, func() {
		defer time.AfterFunc(supervisor.StopGrace+5*time.Second, abandon).Stop()
		client.CloseAllowingRebalance()
		abandon()
	}, nil
}

// errGoneBack says that awaited records are lost. Whoever starts over waits for those that take their place.
var errGoneBack = errors.New("Kafka has lost records that were awaited") //nolint:staticcheck // It starts with a name.

// AwaitGroup waits until a consumer group has committed some offsets.
func (f *Conn) AwaitGroup(ctx context.Context, group string, offsets kafka.Offsets) error {
	awaited, checked := offsets.Places(), time.Now()
	return supervisor.Poll(ctx, func() (bool, error) {
		committed, err := kafka.CommittedPlaces(ctx, f.Client, group)
		if err != nil {
			return false, err
		}
		if committed.Offsets().Behind(offsets) == 0 {
			// A place among records that were lost says nothing of those that have their offsets now.
			maps.DeleteFunc(committed, func(p kafka.Partition, _ kafka.Place) bool { return awaited[p].Offset == 0 })
			lost, err := kafka.Lost(ctx, f.Client, committed)
			return len(lost) == 0, err
		}
		if time.Since(checked) < lookEvery {
			return false, nil
		}
		checked = time.Now()
		lost, err := kafka.Lost(ctx, f.Client, awaited)
		if len(lost) > 0 {
			err = errGoneBack
		}
		return false, err
	})
}
