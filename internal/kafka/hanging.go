package kafka

import (
	"context"
	"fmt"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
)

// Kafka 4.4 was seen to count a transaction as ended without writing its marker
// to partitions that had no leader just then, as during a broker's shutdown.
// The transaction then hangs there, until the same producer's next marker
// commits or aborts it, whatever became of it elsewhere. So a Writer begins no
// transaction while one hangs, and ends that one alike in all its partitions.
//
// That takes two requests, and a crash between them aborts what hung. If it was
// committed elsewhere, the transaction is now torn. Its records are still in
// the log, so the next Writer writes them again.

// mend ends a transaction that hangs, or completes one that is torn. If it has done either, the Writer is spent.
func (w *Writer) mend(ctx context.Context, tails map[Partition]*tail) (mended bool, err error) {
	var proofs []*part
	for _, t := range tails {
		if parts := t.of(w.producer); len(parts) > 0 && parts[0].outcome == committed {
			proofs = append(proofs, parts[0])
		}
	}
	var hanging []Partition
	commit, torn := true, map[Partition]*part{}
	for at, t := range tails {
		for _, p := range t.of(w.producer) {
			// With no proof of its commit, nobody can have seen a transaction.
			owed := slices.ContainsFunc(proofs, p.belongsWith)
			if p.outcome == open {
				hanging, commit = append(hanging, at), commit && owed
			} else if p.outcome == aborted && owed && torn[at] == nil {
				torn[at] = p
			}
		}
	}
	switch {
	case len(hanging) > 0:
		return true, w.endHanging(ctx, hanging, commit)
	case len(torn) > 0:
		return true, w.writeAgain(ctx, torn)
	}
	return false, nil
}

// belongsWith reports whether this is a whole part of the same transaction as a committed one, of the same producer.
func (p *part) belongsWith(proof *part) bool {
	const brokersTime = 1
	switch {
	case p.Stamp != 0 || proof.Stamp != 0:
		return p.Stamp == proof.Stamp && p.Last
	// The first release gave a transaction's records one time, and no label.
	case p.last.Attrs.TimestampType() != brokersTime && proof.last.Attrs.TimestampType() != brokersTime:
		return p.last.Timestamp.Equal(proof.last.Timestamp)
	}
	// A transaction's markers follow all its records, and come before any of the next one's.
	return p.outcome == open && p.last.ProducerEpoch == proof.last.ProducerEpoch && proof.endedMS > p.last.Timestamp.UnixMilli()
}

// endHanging writes a marker to the partitions, with a transaction that has no records.
func (w *Writer) endHanging(ctx context.Context, hanging []Partition, commit bool) error {
	id, epoch, err := w.client.ProducerID(ctx)
	if err != nil {
		return err
	}
	add, end := kmsg.NewPtrAddPartitionsToTxnRequest(), kmsg.NewPtrEndTxnRequest()
	add.TransactionalID, add.ProducerID, add.ProducerEpoch = w.lock.ID, id, epoch
	end.TransactionalID, end.ProducerID, end.ProducerEpoch, end.Commit = w.lock.ID, id, epoch, commit
	for _, h := range hanging {
		i := slices.IndexFunc(add.Topics, func(t kmsg.AddPartitionsToTxnRequestTopic) bool { return t.Topic == h.Topic })
		if i < 0 {
			i, add.Topics = len(add.Topics), append(add.Topics, kmsg.AddPartitionsToTxnRequestTopic{Topic: h.Topic})
		}
		add.Topics[i].Partitions = append(add.Topics[i].Partitions, h.Number)
	}
	// If the transaction is a later holder's, and not hanging, the broker refuses this.
	added, err := add.RequestWith(ctx, w.client)
	if err != nil {
		return err
	}
	for _, topic := range added.Topics {
		for _, partition := range topic.Partitions {
			if err := partitionError(topic.Topic, partition.Partition, partition.ErrorCode); err != nil {
				return fmt.Errorf("ending the open transaction of %w", err)
			}
		}
	}
	ended, err := end.RequestWith(context.WithoutCancel(ctx), w.client)
	if err != nil {
		return err
	}
	return kerr.ErrorForCode(ended.ErrorCode)
}

// writeAgain commits copies of aborted parts. They keep their labels, and so remain parts of their transaction.
func (w *Writer) writeAgain(ctx context.Context, torn map[Partition]*part) error {
	var copies []*kgo.Record
	for at, p := range torn {
		err := w.config.read(ctx, at, p.first, p.last.Offset+1, kgo.ReadUncommitted(), func(records []*kgo.Record, _ int64) error {
			for _, r := range records {
				if r.ProducerID == w.producer {
					copies = append(copies, &kgo.Record{Topic: r.Topic, Partition: r.Partition, Key: r.Key, Value: r.Value, Headers: r.Headers, Timestamp: r.Timestamp})
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
	}
	return w.transact(ctx, kgo.TryCommit, copies)
}
