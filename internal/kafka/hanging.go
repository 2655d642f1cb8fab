package kafka

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Kafka 4.4 was seen to count a transaction as ended without writing its marker
// to partitions that had no leader just then, as during a broker's shutdown.
// The transaction then hangs there, until the same producer's next marker
// commits or aborts it, whatever became of it elsewhere. So a Writer begins no
// transaction while one hangs, and ends that one alike in all its partitions.

// open returns the partitions in which this producer has a transaction open.
func (w *Writer) open(ctx context.Context, partitions kadm.TopicsSet) (open []kadm.DescribedProducer, err error) {
	id, _, err := w.client.ProducerID(ctx)
	if err != nil || len(partitions) == 0 {
		return nil, err
	}
	request := kmsg.NewPtrDescribeProducersRequest()
	for _, topic := range partitions.Sorted() {
		request.Topics = append(request.Topics, kmsg.DescribeProducersRequestTopic{Topic: topic.Topic, Partitions: topic.Partitions})
	}
	response, err := request.RequestWith(ctx, w.client)
	if err != nil {
		return nil, err
	}
	for _, topic := range response.Topics {
		for _, partition := range topic.Partitions {
			if err := kerr.ErrorForCode(partition.ErrorCode); err != nil {
				return nil, fmt.Errorf("%s[%d]: %w", topic.Topic, partition.Partition, err)
			}
			for _, p := range partition.ActiveProducers {
				if p.ProducerID == id && p.CurrentTxnStartOffset >= 0 {
					open = append(open, kadm.DescribedProducer{Topic: topic.Topic, Partition: partition.Partition,
						ProducerID: id, ProducerEpoch: int16(p.ProducerEpoch), LastTimestamp: p.LastTimestamp})
				}
			}
		}
	}
	return open, nil
}

// endHanging commits a hanging transaction if some partition shows it as committed, and
// else aborts it, as nobody can have seen it. It does so with a transaction that has no records.
func (w *Writer) endHanging(ctx context.Context, partitions kadm.TopicsSet, hanging []kadm.DescribedProducer) error {
	end := kmsg.NewPtrEndTxnRequest()
	for _, topic := range partitions.Sorted() {
		for _, partition := range topic.Partitions {
			committed, err := w.committedIn(ctx, topic.Topic, partition, hanging[0])
			if err != nil {
				return err
			}
			end.Commit = end.Commit || committed
		}
	}
	add := kmsg.NewPtrAddPartitionsToTxnRequest()
	id, epoch, err := w.client.ProducerID(ctx)
	if err != nil {
		return err
	}
	add.TransactionalID, add.ProducerID, add.ProducerEpoch = w.id, id, epoch
	end.TransactionalID, end.ProducerID, end.ProducerEpoch = w.id, id, epoch
	for _, h := range hanging {
		i := slices.IndexFunc(add.Topics, func(t kmsg.AddPartitionsToTxnRequestTopic) bool { return t.Topic == h.Topic })
		if i < 0 {
			i, add.Topics = len(add.Topics), append(add.Topics, kmsg.AddPartitionsToTxnRequestTopic{Topic: h.Topic})
		}
		add.Topics[i].Partitions = append(add.Topics[i].Partitions, h.Partition)
	}
	// If the transaction is a later holder's, and not hanging, the broker refuses this.
	added, err := add.RequestWith(ctx, w.client)
	if err != nil {
		return err
	}
	for _, topic := range added.Topics {
		for _, partition := range topic.Partitions {
			if err := kerr.ErrorForCode(partition.ErrorCode); err != nil {
				return fmt.Errorf("ending the open transaction of %s[%d]: %w", topic.Topic, partition.Partition, err)
			}
		}
	}
	ended, err := end.RequestWith(context.WithoutCancel(ctx), w.client)
	if err != nil {
		return err
	}
	return kerr.ErrorForCode(ended.ErrorCode)
}

// committedIn reports whether the hanging transaction's records are the producer's last in a partition, and committed there.
func (w *Writer) committedIn(ctx context.Context, topic string, partition int32, h kadm.DescribedProducer) (committed bool, err error) {
	starts, startErr := Starts(ctx, w.client, topic)
	stable, stableErr := StableEnds(ctx, w.client, topic)
	if err := errors.Join(startErr, stableErr); err != nil {
		return false, err
	}
	const markers = 16 // more than can follow the last record
	end := stable[topic][partition]
	err = w.config.Read(ctx, topic, partition, max(starts[topic][partition], end-markers), end, func(records []*kgo.Record, _ int64) error {
		for _, r := range records {
			brokersTime := r.Attrs.TimestampType() == 1
			committed = committed || r.ProducerID == h.ProducerID && r.ProducerEpoch == h.ProducerEpoch && (brokersTime || r.Timestamp.UnixMilli() == h.LastTimestamp)
		}
		return nil
	})
	return committed, err
}
