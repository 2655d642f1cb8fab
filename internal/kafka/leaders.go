package kafka

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"golang.org/x/sync/errgroup"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
)

// A broker that is cut off from the controller goes on answering as the leader of its
// partitions, with offsets that fall ever further behind. It does not know that it is wrong.
// But a write under a newer leader has reached most replicas, so one of any majority does.

const (
	// witnessPatience is how long a broker may take to give its view of the cluster.
	witnessPatience = 5 * time.Second
	// leaderPatience is how long a question is repeated while leaders change.
	leaderPatience = 20 * time.Second
)

// Describe returns the topics as the best informed of their replicas know them. Each has its own error:
// TopicAuthorizationFailed whether or not it exists, and UnknownTopicOrPartition if no broker knows of it.
func Describe(ctx context.Context, client *kgo.Client, topics ...string) (kadm.TopicDetails, error) {
	details := kadm.TopicDetails{}
	if len(topics) == 0 {
		return details, nil
	}
	first, err := client.RequestCachedMetadata(ctx, metadataRequest(topics), 0)
	if err != nil {
		return nil, fmt.Errorf("listing topics: %w", err)
	}
	merge(details, first)
	answered := map[int32]bool{}
	witnesses := slices.DeleteFunc(slices.Clone(first.Brokers), func(b kmsg.MetadataResponseBroker) bool {
		return len(first.Brokers) == 1 || !needsWitness(details, answered, b.NodeID)
	})
	views := askEach(ctx, client, witnesses, topics)
	for range witnesses {
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case v := <-views:
			if v.metadata != nil {
				answered[v.broker] = true
				merge(details, v.metadata)
			}
		}
		if !slices.ContainsFunc(witnesses, func(b kmsg.MetadataResponseBroker) bool { return needsWitness(details, answered, b.NodeID) }) {
			break
		}
	}
	return details, nil
}

func metadataRequest(topics []string) *kmsg.MetadataRequest {
	request := kmsg.NewPtrMetadataRequest()
	for _, topic := range topics {
		request.Topics = append(request.Topics, kmsg.MetadataRequestTopic{Topic: &topic})
	}
	return request
}

// view is what one broker says. Its metadata is nil if it has not answered.
type view struct {
	broker   int32
	metadata *kmsg.MetadataResponse
}

// askEach delivers one view for each broker. The caller need not wait for them all.
func askEach(ctx context.Context, client *kgo.Client, brokers []kmsg.MetadataResponseBroker, topics []string) <-chan view {
	views := make(chan view, len(brokers))
	for _, b := range brokers {
		go func() {
			// To cancel a request is to close a connection that others are using.
			ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), witnessPatience)
			defer cancel()
			metadata, _ := metadataRequest(topics).RequestWith(ctx, client.Broker(int(b.NodeID))) // A broker that is down has no view.
			views <- view{b.NodeID, metadata}
		}()
	}
	return views
}

// needsWitness reports whether a broker's view may still be needed.
func needsWitness(details kadm.TopicDetails, answered map[int32]bool, broker int32) bool {
	if answered[broker] {
		return false
	}
	for _, topic := range details {
		if kerr.IsRetriable(topic.Err) {
			return true
		}
		for _, p := range topic.Partitions {
			heard := 0
			for _, replica := range p.Replicas {
				if answered[replica] {
					heard++
				}
			}
			if len(p.Replicas) > 1 && 2*heard <= len(p.Replicas) && slices.Contains(p.Replicas, broker) {
				return true
			}
		}
	}
	return false
}

// merge keeps the newest that is known of each partition.
func merge(details kadm.TopicDetails, metadata *kmsg.MetadataResponse) {
	for _, t := range metadata.Topics {
		if t.Topic == nil {
			continue
		}
		detail, known := details[*t.Topic]
		if !known || detail.Err != nil {
			detail = kadm.TopicDetail{Topic: *t.Topic, ID: t.TopicID, Err: kerr.ErrorForCode(t.ErrorCode), Partitions: kadm.PartitionDetails{}}
			details[detail.Topic] = detail
		}
		for _, p := range t.Partitions {
			if old, known := detail.Partitions[p.Partition]; detail.ID == t.TopicID && (!known || p.LeaderEpoch >= old.LeaderEpoch) {
				detail.Partitions[p.Partition] = kadm.PartitionDetail{Topic: detail.Topic, Partition: p.Partition,
					Leader: p.Leader, LeaderEpoch: p.LeaderEpoch, Replicas: p.Replicas, ISR: p.ISR}
			}
		}
	}
}

// errNoAnswer marks the failure of a request to one broker, which the next leader may answer.
var errNoAnswer = errors.New("no answer from the leader")

// askLeaders calls ask for each leader of the topics' partitions, all at once, and starts over while they change.
// only may be nil for all partitions.
func askLeaders(ctx context.Context, client *kgo.Client, topics []string, only func(kadm.PartitionDetail) bool, ask func(kmsg.Requestor, []kadm.PartitionDetail) error) error {
	for began, pause := time.Now(), 20*time.Millisecond; ; pause = min(2*pause, time.Second) {
		details, err := Describe(ctx, client, topics...)
		if err != nil {
			return err
		}
		led := map[int32][]kadm.PartitionDetail{}
		for _, topic := range details.Sorted() {
			if topic.Err != nil {
				return fmt.Errorf("topic %s: %w", topic.Topic, topic.Err)
			}
			for _, p := range topic.Partitions.Sorted() {
				if only == nil || only(p) {
					led[p.Leader] = append(led[p.Leader], p)
				}
			}
		}
		var asking errgroup.Group
		for leader, partitions := range led {
			asking.Go(func() error {
				if leader < 0 {
					return partitionError(partitions[0].Topic, partitions[0].Partition, kerr.LeaderNotAvailable.Code)
				}
				return ask(oneBroker{client.Broker(int(leader))}, partitions)
			})
		}
		if err := asking.Wait(); err == nil || !MayPass(err) || time.Since(began) > leaderPatience {
			return err
		}
		if err := supervisor.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

type oneBroker struct{ *kgo.Broker }

// Request implements kmsg.Requestor.
func (b oneBroker) Request(ctx context.Context, request kmsg.Request) (kmsg.Response, error) {
	response, err := b.Broker.Request(ctx, request)
	if _, refused := errors.AsType[*kerr.Error](err); err != nil && !refused && ctx.Err() == nil && !errors.Is(err, kgo.ErrClientClosed) {
		err = fmt.Errorf("%w: %w", errNoAnswer, err)
	}
	return response, err
}

func partitionError(topic string, partition int32, code int16) error {
	if err := kerr.ErrorForCode(code); err != nil {
		return fmt.Errorf("%s: %w", Partition{topic, partition}, err)
	}
	return nil
}
