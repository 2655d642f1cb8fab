package feed_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/feed"
	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
)

func TestFollowCuts(t *testing.T) {
	broker := kafkatest.Fake(t, kfake.SeedTopics(2, "f.changesets", "none.changesets"), kfake.SeedTopics(1, "f.cuts")).ListenAddrs()[0]
	client, err := kgo.NewClient(kgo.SeedBrokers(broker), kgo.RecordPartitioner(kgo.ManualPartitioner()))
	testenv.Must(t, err)
	defer client.Close()
	produce := func(topic string, partition int32, value []byte) {
		testenv.Must(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: topic, Partition: partition, Value: value}).FirstErr())
	}
	// Partition 0 is far ahead of the first cut, by more than a reader holds.
	long := strings.Repeat("a", 100_000)
	for i, partition := range append([]int32{1, 1}, make([]int32, 40)...) {
		produce("f.changesets", partition, changeset.AppendJSON(nil, changeset.Changeset{Subject: "<x:s>", Added: fmt.Sprintf("<x:s> <x:p> \"%d%s\" .\n", i, long)}))
	}
	for _, record := range []string{`{"cut":1,"offsets":{"1":1}}`, `{"cut":3,"offsets":{"0":1,"1":2}}`, `{"cut":4,"offsets":{"0":39,"1":2}}`} {
		produce("f.cuts", 0, []byte(record))
	}
	follow := func(topic string, from map[int32]int64, atLast func() error) (seen []string, err error) {
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		defer cancel()
		count := 0
		err = feed.FollowCuts(ctx, topic, from, func(feed.Changeset) error { count++; return nil }, func(c feed.Cut) error {
			if seen = append(seen, fmt.Sprintf("cut %d after %d", c.Number, count)); c.Number == 4 {
				return atLast()
			}
			return nil
		}, kgo.SeedBrokers(broker))
		return seen, err
	}
	seen, err := follow("f.changesets", nil, func() error { return io.EOF })
	if want := []string{"cut 1 after 1", "cut 3 after 3", "cut 4 after 41"}; !slices.Equal(seen, want) || !errors.Is(err, io.EOF) {
		t.Errorf("got %v and %v, want %v", seen, err, want)
	}
	seen, err = follow("f.changesets", map[int32]int64{0: 5, 1: 2}, func() error { produce("f.cuts", 0, []byte(`{"off":true}`)); return nil })
	if want := []string{"cut 4 after 34"}; !slices.Equal(seen, want) || !errors.Is(err, feed.ErrNoCuts) {
		t.Errorf("got %v and %v, want %v and ErrNoCuts", seen, err, want)
	}
	if _, err := follow("none.changesets", nil, nil); !errors.Is(err, feed.ErrNoCuts) {
		t.Errorf("with no topic of cuts, got %v", err)
	}
}
