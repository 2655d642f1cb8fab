package kafka

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
)

// Batch follows some records that are being produced on a client that others may share.
type Batch struct {
	client  *kgo.Client
	promise func(*kgo.Record, error)

	mu      sync.Mutex
	pending int
	idle    chan struct{}
	err     error
}

// NewBatch starts an empty batch.
func NewBatch(client *kgo.Client) *Batch {
	b := &Batch{client: client, idle: make(chan struct{}, 1)}
	b.promise = b.acknowledge
	return b
}

// Produce sends a record. It blocks while the client's buffer is full.
func (b *Batch) Produce(ctx context.Context, record *kgo.Record) {
	b.mu.Lock()
	b.pending++
	b.mu.Unlock()
	b.client.Produce(ctx, record, b.promise)
}

func (b *Batch) acknowledge(record *kgo.Record, err error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if err != nil && b.err == nil {
		b.err = fmt.Errorf("writing to %s: %w", record.Topic, err)
		if errors.Is(err, kerr.UnsupportedCompressionType) || errors.Is(err, kerr.UnsupportedForMessageFormat) {
			b.err = fmt.Errorf("%w: try another --kafka-compression", b.err)
		}
	}
	if b.pending--; b.pending == 0 {
		select {
		case b.idle <- struct{}{}:
		default:
		}
	}
}

// Wait returns once every record is acknowledged, with the first failure. Unlike
// the client's own calls, it gives up when ctx ends even if a request is under way.
func (b *Batch) Wait(ctx context.Context) error {
	for {
		b.mu.Lock()
		pending, err := b.pending, b.err
		b.mu.Unlock()
		if pending == 0 {
			return err
		}
		select {
		case <-b.idle:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
