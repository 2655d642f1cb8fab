package follow

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/cut"
)

// ErrNoCuts means that a feed's workers make no cuts.
var ErrNoCuts = errors.New("the feed has no cuts")

// Cuts tells whether a feed has cuts. It is for one goroutine.
type Cuts struct {
	topic  Topic
	client *kgo.Client
	log    *slog.Logger

	end    int64 // of the topic, when last was read
	last   *cutRecord
	denied bool
}

// A cutRecord is a cut, or says that there are no more.
type cutRecord struct {
	cut.Point
	Off bool `json:"off"`
}

// Cuts returns the cuts that go with the changesets. They must be closed.
func (t Topic) Cuts(log *slog.Logger) (*Cuts, error) {
	client, err := kgo.NewClient(t.Kafka...)
	return &Cuts{topic: Topic{strings.TrimSuffix(t.Name, ".changesets") + ".cuts", t.Kafka}, client: client, log: log}, err
}

// Close drops the connection.
func (c *Cuts) Close() { c.client.Close() }

// On reports whether cuts are being made. The first may be yet to come.
func (c *Cuts) On(ctx context.Context) (bool, error) {
	_, err := c.Last(ctx)
	if errors.Is(err, ErrNoCuts) {
		return false, nil
	}
	return err == nil, err
}

// Last returns the latest cut, nil before the first, or ErrNoCuts.
func (c *Cuts) Last(ctx context.Context) (*cut.Point, error) {
	admin := kadm.NewClient(c.client)
	end, err := c.offset(admin.ListCommittedOffsets(ctx, c.topic.Name))
	switch {
	case errors.Is(err, kerr.TopicAuthorizationFailed):
		if !c.denied {
			c.log.Warn("not allowed to read the feed's cuts, if it has any, so going on without them", "topic", c.topic.Name)
		}
		c.denied = true
		return nil, fmt.Errorf("%w that may be read: %s: %s", ErrNoCuts, c.topic.Name, kerr.TopicAuthorizationFailed.Message)
	case errors.Is(err, kerr.UnknownTopicOrPartition):
		return nil, fmt.Errorf("%w: start its workers with --cuts", ErrNoCuts)
	case err != nil:
		return nil, err
	}
	if end != c.end {
		start, err := c.offset(admin.ListStartOffsets(ctx, c.topic.Name))
		if err != nil {
			return nil, err
		}
		var last *cutRecord
		// The topic may end in any number of markers and aborted records.
		for to, window := end, int64(16); last == nil && to > start; to, window = to-window, 8*window {
			if last, err = c.lastBetween(ctx, max(start, to-window), to); err != nil {
				return nil, err
			}
		}
		c.end, c.last = end, last
	}
	switch {
	case c.last == nil:
		return nil, nil
	case c.last.Off:
		return nil, fmt.Errorf("%w: they were turned off", ErrNoCuts)
	}
	return &c.last.Point, nil
}

func (c *Cuts) offset(listed kadm.ListedOffsets, err error) (int64, error) {
	if err = cmp.Or(err, listed.Error()); err != nil {
		return 0, fmt.Errorf("%s: %w", c.topic.Name, err)
	}
	o, ok := listed.Lookup(c.topic.Name, 0)
	if !ok {
		return 0, kerr.UnknownTopicOrPartition
	}
	return o.Offset, nil
}

// consumer starts at the topic's first record if the offset has expired: a missed cut only merges with the next.
func (c *Cuts) consumer(from int64) (*kgo.Client, error) {
	return c.topic.NewClient(kgo.ConsumeResetOffset(kgo.NewOffset().AtStart()),
		kgo.ConsumePartitions(map[string]map[int32]kgo.Offset{c.topic.Name: {0: kgo.NewOffset().At(from)}}))
}

func (c *Cuts) lastBetween(ctx context.Context, from, to int64) (last *cutRecord, err error) {
	client, err := c.consumer(from)
	if err != nil {
		return nil, err
	}
	defer client.Close()
	for from < to {
		records, err := pollFor(ctx, client, 30*time.Second, 0)
		if err != nil || len(records) == 0 {
			return nil, cmp.Or(err, fmt.Errorf("no answer from the topic %s", c.topic.Name))
		}
		cuts, err := c.decode(records)
		if err != nil {
			return nil, err
		}
		if from = records[len(records)-1].Offset + 1; len(cuts) > 0 {
			last = &cuts[len(cuts)-1]
		}
	}
	return last, nil
}

func (c *Cuts) decode(records []*kgo.Record) (cuts []cutRecord, err error) {
	for _, r := range records {
		if r.Attrs.IsControl() {
			continue
		}
		var record cutRecord
		if err := json.Unmarshal(r.Value, &record); err != nil || !record.Off && record.Cut <= 0 {
			return nil, fmt.Errorf("%w at offset %d of %s: it is no cut", ErrUnreadable, r.Offset, c.topic.Name)
		}
		cuts = append(cuts, record)
	}
	return cuts, nil
}

// since returns a consumer that starts no later than the last cut and, but for clocks that differ by much, than a point.
func (c *Cuts) since(ctx context.Context, p cut.Point) (*kgo.Client, error) {
	if p.TimeMS == 0 {
		return c.consumer(0)
	}
	from, err := c.offset(kadm.NewClient(c.client).ListOffsetsAfterMilli(ctx, max(0, p.TimeMS-time.Minute.Milliseconds()), c.topic.Name))
	if err != nil {
		return nil, err
	}
	return c.consumer(max(0, min(from, c.end-1000)))
}
