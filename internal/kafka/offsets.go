package kafka

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Partition names one partition of a topic.
type Partition struct {
	Topic  string
	Number int32
}

func (p Partition) String() string { return fmt.Sprintf("%s[%d]", p.Topic, p.Number) }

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

// question is what ListOffsets is asked: a time or one of its special values, at an isolation level.
type question struct {
	time      int64
	isolation int8
}

var (
	atStart     = question{time: -2}
	atEnd       = question{time: -1}
	atStableEnd = question{time: -1, isolation: 1}
	atNewest    = question{time: -3}
)

// Starts returns the oldest offsets that the topics still hold.
func Starts(ctx context.Context, client *kgo.Client, topics ...string) (Offsets, error) {
	return list(ctx, client, atStart, topics, nil)
}

// Ends returns the offsets after all that is written, whether or not its transaction has ended.
func Ends(ctx context.Context, client *kgo.Client, topics ...string) (Offsets, error) {
	return list(ctx, client, atEnd, topics, nil)
}

// StableEnds returns the offsets up to which a read_committed reader can go now.
func StableEnds(ctx context.Context, client *kgo.Client, topics ...string) (Offsets, error) {
	return list(ctx, client, atStableEnd, topics, nil)
}

// Newest returns the time of the topics' newest record, or the zero time if they hold none. It needs no right to read them.
func Newest(ctx context.Context, client *kgo.Client, topics ...string) (newest time.Time, err error) {
	err = listEach(ctx, client, atNewest, topics, nil, func(_ kadm.PartitionDetail, answer kmsg.ListOffsetsResponseTopicPartition) {
		if at := time.UnixMilli(answer.Timestamp); answer.Timestamp > 0 && at.After(newest) {
			newest = at
		}
	})
	return newest, err
}

func list(ctx context.Context, client *kgo.Client, q question, topics []string, only func(kadm.PartitionDetail) bool) (Offsets, error) {
	offsets := Offsets{}
	err := listEach(ctx, client, q, topics, only, func(p kadm.PartitionDetail, answer kmsg.ListOffsetsResponseTopicPartition) {
		offsets.Set(p.Topic, p.Partition, answer.Offset)
	})
	if err != nil {
		return nil, err
	}
	return offsets, nil
}

// listEach yields each partition's answer from its true leader. A later answer replaces an earlier one.
func listEach(ctx context.Context, client *kgo.Client, q question, topics []string, only func(kadm.PartitionDetail) bool, yield func(kadm.PartitionDetail, kmsg.ListOffsetsResponseTopicPartition)) error {
	var yielding sync.Mutex
	err := askLeaders(ctx, client, topics, only, func(leader kmsg.Requestor, partitions []kadm.PartitionDetail) error {
		answers, err := q.ask(ctx, leader, partitions)
		if err != nil {
			return err
		}
		yielding.Lock()
		defer yielding.Unlock()
		for _, p := range partitions {
			yield(p, answers[Partition{p.Topic, p.Partition}])
		}
		return nil
	})
	if err != nil {
		return fmt.Errorf("listing offsets: %w", err)
	}
	return nil
}

func (q question) ask(ctx context.Context, to kmsg.Requestor, partitions []kadm.PartitionDetail) (map[Partition]kmsg.ListOffsetsResponseTopicPartition, error) {
	request, index := kmsg.NewPtrListOffsetsRequest(), map[string]int{}
	request.IsolationLevel = q.isolation
	for _, p := range partitions {
		i, listed := index[p.Topic]
		if !listed {
			i, request.Topics = len(request.Topics), append(request.Topics, kmsg.ListOffsetsRequestTopic{Topic: p.Topic})
			index[p.Topic] = i
		}
		asked := kmsg.NewListOffsetsRequestTopicPartition()
		asked.Partition, asked.CurrentLeaderEpoch, asked.Timestamp = p.Partition, p.LeaderEpoch, q.time
		request.Topics[i].Partitions = append(request.Topics[i].Partitions, asked)
	}
	response, err := request.RequestWith(ctx, to)
	if err != nil {
		return nil, err
	}
	answers := map[Partition]kmsg.ListOffsetsResponseTopicPartition{}
	for _, topic := range response.Topics {
		for _, answer := range topic.Partitions {
			if err := partitionError(topic.Topic, answer.Partition, answer.ErrorCode); err != nil {
				return nil, err
			}
			answers[Partition{topic.Topic, answer.Partition}] = answer
		}
	}
	if len(answers) < len(partitions) {
		return nil, errNoAnswer
	}
	return answers, nil
}

// Committed returns a consumer group's offsets.
func Committed(ctx context.Context, client *kgo.Client, group string) (Offsets, error) {
	places, err := CommittedPlaces(ctx, client, group)
	return places.Offsets(), err
}

// CommittedPlaces returns a consumer group's offsets with their epochs.
func CommittedPlaces(ctx context.Context, client *kgo.Client, group string) (Places, error) {
	fetched, err := kadm.NewClient(client).FetchOffsets(ctx, group)
	if err == nil {
		err = fetched.Error()
	}
	if err != nil && !errors.Is(err, kerr.GroupIDNotFound) {
		return nil, fmt.Errorf("reading the offsets of group %s: %w", group, err)
	}
	places := Places{}
	fetched.Each(func(o kadm.OffsetResponse) {
		if o.At >= 0 {
			places[Partition{o.Topic, o.Partition}] = Place{o.At, o.LeaderEpoch}
		}
	})
	return places, nil
}

// CommitOffsets commits for the client's group.
func CommitOffsets(ctx context.Context, client *kgo.Client, offsets Offsets) error {
	return CommitPlaces(ctx, client, offsets.Places())
}

// CommitPlaces commits for the client's group, with the epochs.
func CommitPlaces(ctx context.Context, client *kgo.Client, places Places) (err error) {
	commit := map[string]map[int32]kgo.EpochOffset{}
	for p, place := range places {
		if commit[p.Topic] == nil {
			commit[p.Topic] = map[int32]kgo.EpochOffset{}
		}
		commit[p.Topic][p.Number] = kgo.EpochOffset{Epoch: place.Epoch, Offset: place.Offset}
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
