package kafka

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
)

// MayPass reports whether an error is one that a broker gives while it starts, stops or hands over.
func MayPass(err error) bool {
	_, network := errors.AsType[net.Error](err)
	return network || kerr.IsRetriable(err) || kgo.IsRetryableBrokerErr(err) || errors.Is(err, io.EOF) || errors.Is(err, errNoAnswer)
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
	return c.read(ctx, Partition{topic, partition}, from, to, kgo.ReadCommitted(), func(records []*kgo.Record, next int64) error {
		return yield(slices.DeleteFunc(records, func(r *kgo.Record) bool { return r.Attrs.IsControl() }), next)
	})
}

// read yields the transactions' markers too.
func (c Config) read(ctx context.Context, p Partition, from, to int64, level kgo.IsolationLevel, yield func(records []*kgo.Record, next int64) error) error {
	if from >= to {
		return nil
	}
	client, err := c.Client(ConsumeAt(p.Topic, p.Number, from), kgo.FetchIsolationLevel(level))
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
			if next = min(record.Offset+1, to); record.Offset < to {
				records = append(records, record)
			}
		}
		if err := yield(records, next); err != nil {
			return err
		}
	}
	return nil
}

// ReadLast returns a partition's last committed record, or nil, and the stable end.
func (c Config) ReadLast(ctx context.Context, client *kgo.Client, p Partition) (last *kgo.Record, end int64, err error) {
	only := among(Places{p: {}})
	starts, err := list(ctx, client, atStart, []string{p.Topic}, only)
	if err != nil {
		return nil, 0, err
	}
	ends, err := list(ctx, client, atStableEnd, []string{p.Topic}, only)
	if err != nil {
		return nil, 0, err
	}
	start, end := starts[p.Topic][p.Number], ends[p.Topic][p.Number]
	for back, from := int64(8), end; last == nil && from > start && err == nil; back *= 8 {
		from = max(start, end-back)
		err = c.Read(ctx, p.Topic, p.Number, from, end, func(records []*kgo.Record, _ int64) error {
			if len(records) > 0 {
				last = records[len(records)-1]
			}
			return nil
		})
	}
	return last, end, err
}

// ConsumeAt makes a client read one partition from an offset, and fail if that has expired.
func ConsumeAt(topic string, partition int32, offset int64) kgo.Opt {
	return kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{topic: {partition: kgo.NoResetOffset().At(offset)}})
}
