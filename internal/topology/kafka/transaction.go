package kafka

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
)

// Writer writes transactions under one transactional ID, which works as a lock:
// opening a Writer aborts what an earlier holder has not committed, and fails
// all that it tries later. So what the new holder then reads is complete, and
// stays so until it writes.
//
// After any error the outcome is unknown. Close the Writer, open another, and read again.
type Writer struct {
	client *kgo.Client
}

// OpenWriter takes the lock.
func (c Config) OpenWriter(ctx context.Context, id string) (*Writer, error) {
	// The linger only batches a transaction's records: Commit flushes at once.
	client, err := c.Client(kgo.TransactionalID(id), kgo.TransactionTimeout(time.Minute), kgo.ProducerLinger(time.Second))
	if err != nil {
		return nil, err
	}
	if _, _, err := client.ProducerID(ctx); err != nil {
		client.Close()
		return nil, fmt.Errorf("taking transactional ID %s: %w", id, err)
	}
	return &Writer{client}, nil
}

// Commit writes the records, all or none, and sets their offsets.
func (w *Writer) Commit(ctx context.Context, records ...*kgo.Record) error {
	if err := w.client.BeginTransaction(); err != nil {
		return fmt.Errorf("beginning a transaction: %w", err)
	}
	batch := NewBatch(w.client)
	for _, record := range records {
		batch.Produce(ctx, record)
	}
	if err := errors.Join(w.client.Flush(ctx), batch.Wait(ctx)); err != nil {
		return err
	}
	if err := w.client.EndTransaction(ctx, kgo.TryCommit); err != nil {
		return fmt.Errorf("committing a transaction: %w", err)
	}
	return nil
}

// Close leaves an open transaction for the next holder, or the broker, to abort.
func (w *Writer) Close() { w.client.Close() }

func isUnknownGroup(err error) bool { return errors.Is(err, kerr.GroupIDNotFound) }
