package feed_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/feed"
	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

// publish writes changesets at offsets 0, 2 and 4, and aborts the one at 2.
func publish(t *testing.T) (broker, topic string, admin *kadm.Client) {
	broker, topic = kafkatest.Real(t).Addr, kafkatest.Name()
	client, err := kgo.NewClient(kgo.SeedBrokers(broker), kgo.TransactionalID(topic), kgo.DefaultProduceTopic(topic), kgo.AllowAutoTopicCreation())
	testenv.Must(t, err)
	t.Cleanup(client.Close)
	one, two := "<x:s> <x:p> \"one\u2028line\" .\n", "<x:s> <x:p> \"two\" .\n"
	for i, c := range []changeset.Changeset{
		{Subject: "<x:s>", Added: one + two},
		{Subject: "<x:aborted>", Added: "<x:aborted> <x:p> <x:o> .\n"},
		{Subject: "<x:s>", Removed: one},
	} {
		testenv.Must(t, client.BeginTransaction())
		testenv.Must(t, client.ProduceSync(t.Context(), &kgo.Record{Value: changeset.AppendJSON(nil, c)}).FirstErr())
		testenv.Must(t, client.EndTransaction(t.Context(), i != 1))
	}
	return broker, topic, kadm.NewClient(client)
}

func TestFollowResumesAndNeverSkips(t *testing.T) {
	broker, topic, admin := publish(t)
	first := func(from map[int32]int64) error {
		ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
		defer cancel()
		return feed.Follow(ctx, topic, from, func(c feed.Changeset) error { return fmt.Errorf("offset %d", c.Offset) }, kgo.SeedBrokers(broker))
	}
	if err := first(map[int32]int64{0: 1}); err.Error() != "offset 4" {
		t.Errorf("from offset 1, got %v, want offset 4", err)
	}
	var before kadm.Offsets
	before.AddOffset(topic, 0, 2, -1)
	_, err := admin.DeleteRecords(t.Context(), before)
	testenv.Must(t, err)
	for _, from := range []map[int32]int64{nil, {0: 1}, {0: 99}, {0: 2, 7: 0}} {
		if err := first(from); !errors.Is(err, feed.ErrExpired) {
			t.Errorf("from %v, got %v, want ErrExpired", from, err)
		}
	}
}

func TestExampleConsumers(t *testing.T) {
	broker, topic, _ := publish(t)
	script, binary := filepath.Join(shared.Root(), "examples", "python", "consumer.py"), filepath.Join(t.TempDir(), "follow")
	testenv.Run(t, exec.Command("go", "build", "-o", binary, "../examples/follow"))
	for _, cmd := range []*exec.Cmd{exec.Command(storetest.Python(t), script, broker, topic), exec.Command(binary, broker, topic)} {
		var consumer *testenv.Process
		consumer = testenv.NewProcess(t, testenv.AfterTest(t), cmd, func(context.Context) error {
			if !strings.Contains(consumer.Dir.Log(), "<x:s> changed; the view has 2 quads\n<x:s> changed; the view has 1 quads\n") {
				return errors.New("not the expected output")
			}
			return nil
		})
		consumer.Start(t)
	}

	source, err := os.ReadFile(script)
	testenv.Must(t, err)
	docs, err := os.ReadFile(filepath.Join(shared.Root(), "docs", "subscribers.md"))
	testenv.Must(t, err)
	if !strings.Contains(string(docs), string(source)) {
		t.Error("docs/subscribers.md does not show the Python consumer as it is")
	}
}
