package kafka

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
)

// Writer writes transactions under one transactional ID, which works as a lock:
// opening a Writer aborts what an earlier holder has not committed, and fails
// all that it tries later. So what the new holder then reads is complete, and
// stays so until it writes.
//
// After any error the outcome is unknown. Close the Writer, open another, and read again.
type Writer struct {
	config Config
	client *kgo.Client
	id     string
	// stamp is the time of the last transaction. Its records share it, and no other's do.
	stamp time.Time
}

// Partition names one partition of a topic.
type Partition struct {
	Topic  string
	Number int32
}

// OpenWriter takes the lock. The partitions are all those that its holders write to.
func (c Config) OpenWriter(ctx context.Context, id string, partitions ...Partition) (*Writer, error) {
	// The linger only batches a transaction's records: Commit flushes at once.
	client, err := c.Client(kgo.TransactionalID(id), kgo.TransactionTimeout(time.Minute), kgo.ProducerLinger(time.Second))
	if err != nil {
		return nil, err
	}
	w := &Writer{config: c, client: client, id: id}
	set := kadm.TopicsSet{}
	for _, p := range partitions {
		set.Add(p.Topic, p.Number)
	}
	hanging, err := w.open(ctx, set)
	if err == nil && len(hanging) == 0 {
		return w, nil
	}
	defer w.Close()
	if err == nil {
		if err = w.endHanging(ctx, set, hanging); err == nil {
			return c.OpenWriter(ctx, id, partitions...)
		}
	}
	return nil, fmt.Errorf("taking transactional ID %s: %w", id, err)
}

// markerPatience is how long a commit may take to reach its partitions.
const markerPatience = 10 * time.Second

// Commit writes the records, all or none, and sets their offsets. It returns once readers can see them.
func (w *Writer) Commit(ctx context.Context, records ...*kgo.Record) error {
	if err := w.client.BeginTransaction(); err != nil {
		return fmt.Errorf("beginning a transaction: %w", err)
	}
	w.stamp = time.UnixMilli(max(time.Now().UnixMilli(), w.stamp.UnixMilli()+1))
	batch, written := NewBatch(w.client), kadm.TopicsSet{}
	for _, record := range records {
		record.Timestamp = w.stamp
		written.Add(record.Topic, record.Partition)
		batch.Produce(ctx, record)
	}
	if err := errors.Join(w.client.Flush(ctx), batch.Wait(ctx)); err != nil {
		return err
	}
	if err := w.client.EndTransaction(ctx, kgo.TryCommit); err != nil {
		return fmt.Errorf("committing a transaction: %w", err)
	}
	// If a marker is lost, the next transaction's would decide this one too.
	for began, pause := time.Now(), time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		if err := supervisor.Sleep(ctx, pause); err != nil {
			return err
		}
		switch open, err := w.open(ctx, written); {
		case err != nil:
			return fmt.Errorf("confirming a commit: %w", err)
		case len(open) == 0:
			return nil
		case time.Since(began) > markerPatience:
			return fmt.Errorf("a commit has not reached %s[%d]", open[0].Topic, open[0].Partition)
		}
	}
}

// Close leaves an open transaction for the next holder, or the broker, to abort.
func (w *Writer) Close() { w.client.Close() }
