package pinned

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/kafka"
)

// Ack is what a stage says of a partition, in the metadata of its committed offset: that it knows of a pin, that its reads
// from before are over, and that on this pin it has done all that it can before Through. The offset itself may be further back.
type Ack struct {
	Pin, Through int64
}

const ackFormat = "quadfeed pin %d through %d"

// WithAcks has the commits that are made under the context carry the acks.
func WithAcks(ctx context.Context, acks map[kafka.Partition]Ack) context.Context {
	return kgo.PreCommitFnContext(ctx, func(request *kmsg.OffsetCommitRequest) error {
		for _, topic := range request.Topics {
			for i, p := range topic.Partitions {
				if ack := acks[kafka.Partition{Topic: topic.Topic, Number: p.Partition}]; ack.Pin != 0 {
					topic.Partitions[i].Metadata = new(fmt.Sprintf(ackFormat, ack.Pin, ack.Through))
				}
			}
		}
		return nil
	})
}

// Lacking returns a partition in which a group has yet to reach the ends on a pin, or nil. With all, every partition must have acked the pin.
func Lacking(ctx context.Context, client *kgo.Client, group string, ends kafka.Offsets, pin int64, all bool) (*kafka.Partition, error) {
	committed, err := kadm.NewClient(client).FetchOffsets(ctx, group)
	if err = cmp.Or(err, committed.Error()); err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return nil, fmt.Errorf("reading the offsets of group %s: %w", group, err)
	}
	for topic, partitions := range ends {
		for number, end := range partitions {
			at := committed[topic][number]
			var ack Ack
			_, _ = fmt.Sscanf(at.Metadata, ackFormat, &ack.Pin, &ack.Through) // Other metadata acks nothing.
			acked := pin != 0 && ack.Pin == pin
			if all && !acked || max(at.At, 0) < end && (!acked || ack.Through < end) {
				return &kafka.Partition{Topic: topic, Number: number}, nil
			}
		}
	}
	return nil, nil
}
