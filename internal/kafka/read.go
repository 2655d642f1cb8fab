package kafka

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Offsets has an offset for each partition of some topics.
type Offsets map[string]map[int32]int64

// Set stores one offset.
func (o Offsets) Set(topic string, partition int32, offset int64) {
	if o[topic] == nil {
		o[topic] = map[int32]int64{}
	}
	o[topic][partition] = offset
}

// Behind returns the number of records by which these offsets fall short of others. A missing offset is 0.
func (o Offsets) Behind(others Offsets) (records int64) {
	for topic, partitions := range others {
		for partition, offset := range partitions {
			records += max(0, offset-o[topic][partition])
		}
	}
	return records
}

// Starts returns the oldest offsets that the topics still hold.
func Starts(ctx context.Context, client *kgo.Client, topics ...string) (Offsets, error) {
	return list(ctx, kadm.NewClient(client).ListStartOffsets, topics)
}

// Ends returns the offsets after all that is written, whether or not its transaction has ended.
func Ends(ctx context.Context, client *kgo.Client, topics ...string) (Offsets, error) {
	return list(ctx, kadm.NewClient(client).ListEndOffsets, topics)
}

// StableEnds returns the offsets up to which a read_committed reader can go now.
func StableEnds(ctx context.Context, client *kgo.Client, topics ...string) (Offsets, error) {
	return list(ctx, kadm.NewClient(client).ListCommittedOffsets, topics)
}

func list(ctx context.Context, ask func(context.Context, ...string) (kadm.ListedOffsets, error), topics []string) (Offsets, error) {
	offsets := Offsets{}
	if len(topics) == 0 {
		return offsets, nil // kadm would list every topic.
	}
	listed, err := ask(ctx, topics...)
	if err != nil {
		return nil, fmt.Errorf("listing offsets: %w", err)
	}
	for topic, partitions := range listed {
		for partition, at := range partitions {
			if at.Err != nil {
				return nil, fmt.Errorf("listing the offsets of %s: %w", topic, at.Err)
			}
			offsets.Set(topic, partition, at.Offset)
		}
	}
	return offsets, nil
}

// Committed returns a consumer group's offsets.
func Committed(ctx context.Context, client *kgo.Client, group string) (Offsets, error) {
	fetched, err := kadm.NewClient(client).FetchOffsets(ctx, group)
	if err == nil {
		err = fetched.Error()
	}
	if err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return nil, fmt.Errorf("reading the offsets of group %s: %w", group, err)
	}
	offsets := Offsets{}
	fetched.Each(func(o kadm.OffsetResponse) {
		if o.At >= 0 {
			offsets.Set(o.Topic, o.Partition, o.At)
		}
	})
	return offsets, nil
}

// MayPass reports whether an error is one that a broker gives while it starts, stops or hands over.
func MayPass(err error) bool {
	_, network := errors.AsType[net.Error](err)
	return network || kerr.IsRetriable(err) || kgo.IsRetryableBrokerErr(err) || errors.Is(err, io.EOF)
}

// FetchError returns the first error of a poll, other than the end of the poll's own context.
func FetchError(fetches kgo.Fetches) error {
	for _, failure := range fetches.Errors() {
		if failure.Topic != "" {
			return fmt.Errorf("reading %s[%d]: %w", failure.Topic, failure.Partition, failure.Err)
		} else if !errors.Is(failure.Err, context.Canceled) && !errors.Is(failure.Err, context.DeadlineExceeded) {
			return failure.Err
		}
	}
	return nil
}

// Read yields the committed records of one partition in [from, to), a fetch at
// a time, with the offset that follows them. It waits for open transactions to end.
func (c Config) Read(ctx context.Context, topic string, partition int32, from, to int64, yield func(records []*kgo.Record, next int64) error) error {
	if from >= to {
		return nil
	}
	client, err := c.Client(ConsumeAt(topic, partition, from))
	if err != nil {
		return err
	}
	defer client.Close()
	for next := from; next < to; {
		fetches := client.PollFetches(ctx)
		if err := errors.Join(ctx.Err(), FetchError(fetches)); err != nil {
			return err
		}
		var records []*kgo.Record
		for record := range fetches.RecordsAll() {
			if next = min(record.Offset+1, to); record.Offset < to && !record.Attrs.IsControl() {
				records = append(records, record)
			}
		}
		if err := yield(records, next); err != nil {
			return err
		}
	}
	return nil
}

// ConsumeAt makes a client read one partition from an offset, and fail if that has expired.
func ConsumeAt(topic string, partition int32, offset int64) kgo.Opt {
	return kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: {partition: kgo.NoResetOffset().At(offset)}})
}

// CommitOffsets commits for the client's group.
func CommitOffsets(ctx context.Context, client *kgo.Client, offsets Offsets) (err error) {
	commit := map[string]map[int32]kgo.EpochOffset{}
	for topic, partitions := range offsets {
		for partition, offset := range partitions {
			if commit[topic] == nil {
				commit[topic] = map[int32]kgo.EpochOffset{}
			}
			commit[topic][partition] = kgo.EpochOffset{Epoch: -1, Offset: offset}
		}
	}
	client.CommitOffsetsSync(ctx, commit, func(_ *kgo.Client, _ *kmsg.OffsetCommitRequest, response *kmsg.OffsetCommitResponse, failure error) {
		if err = failure; err != nil {
			return
		}
		for _, topic := range response.Topics {
			for _, partition := range topic.Partitions {
				if err == nil {
					err = kerr.ErrorForCode(partition.ErrorCode)
				}
			}
		}
	})
	if err != nil {
		return fmt.Errorf("committing offsets: %w", err)
	}
	return nil
}
