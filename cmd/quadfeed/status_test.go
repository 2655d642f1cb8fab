package main

import (
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology"
)

func TestStatusAsText(t *testing.T) {
	report := topology.Status{
		Feed: "music", Partitions: 2, Generation: 3, Rules: 24, Live: true, EventBacklog: 7, MarkBacklog: 1,
		Slot:          &topology.SlotStatus{Name: "music", BehindBytes: 512},
		Sweep:         &topology.SweepStatus{Number: 4, Reasons: []string{"first load"}, StartedMS: 40_000, Done: 3, Total: 9},
		Workers:       []topology.Member{{Host: "192.0.2.1", Partitions: []int32{0, 1}}},
		LastChangeset: &topology.LastChangeset{WrittenMS: 98_000, LagMS: new(int64(35))},
		Rejects:       100, MoreRejects: true,
		LatestRejects: []processor.Reject{{Row: "table shop", Cause: "a bad \x1b[2J value", TimeMS: 90_000}},
	}
	const want = `feed     music: generation 3, 24 rules, 2 partitions
backlog  7 events, 1 records of subjects to read again
lag      35ms for the last changeset, 2s ago
slot     music: NOT ACTIVE, 512 bytes behind
sweeps   number 4 has done 3 of 9 steps in 1m0s: first load
rejects  100 or more
         10s ago, table shop: a bad \u001B[2J value
workers  1
         192.0.2.1 renders [0 1]
`
	if got := statusText(report, time.UnixMilli(100_000)); got != want {
		t.Errorf("got:\n%s", got)
	}
}

func TestStatusNeedsNoWorker(t *testing.T) {
	t.Parallel()
	broker := kafkatest.Fake(t, kfake.SeedTopics(1, "cdc.public.shop", "idle.changesets", "idle.rejects", "idle.marks", "idle.ledger", "idle.control", "idle.inbox")).ListenAddrs()[0]
	client, err := kgo.NewClient(kgo.SeedBrokers(broker))
	testenv.Must(t, err)
	defer client.Close()
	testenv.Must(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: "cdc.public.shop"}, &kgo.Record{Topic: "cdc.public.shop"},
		&kgo.Record{Topic: "idle.rejects", Value: []byte(`{"kind":"event","cause":"why","event":"eA=="}`)}).FirstErr())

	var out, errs strings.Builder
	const want = `{"feed":"idle","partitions":1,"generation":0,"rules":0,"live":false,"trouble":["a worker: start quadfeed run"],"event_backlog":2,"mark_backlog":0,"slot":null,"sweeps":0,"sweep":null,` +
		`"next_sweep":[],"workers":[],"published_ms":0,"last_changeset":null,"rejects":1,"more_rejects":false,"latest_rejects":[{"kind":"event","cause":"why","ts_ms":0}]}` + "\n"
	if code := run(t.Context(), []string{"status", "--brokers", broker, "--name", "idle", "--json"}, &out, &errs); code != 0 || out.String() != want {
		t.Errorf("exit %d: %s%s", code, &out, &errs)
	}
	if code := run(t.Context(), []string{"status", "--brokers", broker, "--name", "other"}, &out, &errs); code != 1 || !strings.Contains(errs.String(), "--name") {
		t.Errorf("for a feed that does not exist, exit %d: %s", code, &errs)
	}
}
