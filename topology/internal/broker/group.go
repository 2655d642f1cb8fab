package broker

import (
	"context"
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

// AwaitGroup waits until a consumer group has committed some offsets.
func (f *Conn) AwaitGroup(ctx context.Context, group string, offsets kafka.Offsets) error {
	return supervisor.Poll(ctx, func() (bool, error) {
		committed, err := kafka.Committed(ctx, f.Client, group)
		return err == nil && committed.Behind(offsets) == 0, err
	})
}
