package feed_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/feed"
)

const value = `{"subject": "<urn:track:1>",
	"removed": "<urn:track:1> <urn:title> \"This Girl\" .\n",
	"added": "<urn:track:1> <urn:title> \"Melody\" .\n",
	"lsn": "0/16B3748", "ts_ms": 1700000000000}`

func ExampleDecode() {
	c, err := feed.Decode("application/json", []byte(value))
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(c.Subject, c.LSN, c.Time.UTC())
	// Output: <urn:track:1> 0/16B3748 2023-11-14 22:13:20 +0000 UTC
}

func ExampleFollow() {
	broker, stop := startBroker()
	defer stop()

	enough := errors.New("enough")
	err := feed.Follow(context.Background(), "quadfeed.changesets", nil, func(c feed.Changeset) error {
		fmt.Println("remove", c.Removed)
		fmt.Println("add", c.Added)
		fmt.Println("resume from", map[int32]int64{c.Partition: c.Offset + 1})
		return enough
	}, kgo.SeedBrokers(broker))
	if !errors.Is(err, enough) {
		log.Fatal(err)
	}
	// Output:
	// remove [<urn:track:1> <urn:title> "This Girl" .]
	// add [<urn:track:1> <urn:title> "Melody" .]
	// resume from map[0:1]
}

// startBroker stands in for Kafka and quadfeed, with a topic of one changeset.
func startBroker() (addr string, stop func()) {
	cluster := kfake.MustCluster(kfake.SeedTopics(1, "quadfeed.changesets"))
	client, err := kgo.NewClient(kgo.SeedBrokers(cluster.ListenAddrs()...))
	if err != nil {
		log.Fatal(err)
	}
	defer client.Close()
	record := &kgo.Record{Topic: "quadfeed.changesets", Value: []byte(value)}
	if err := client.ProduceSync(context.Background(), record).FirstErr(); err != nil {
		log.Fatal(err)
	}
	return cluster.ListenAddrs()[0], cluster.Close
}
