// Follow keeps a copy of the view in memory, and prints its size as it changes.
//
//	go run ./examples/follow localhost:9092 quadfeed.changesets
package main

import (
	"context"
	"fmt"
	"log"
	"os"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/feed"
)

func main() {
	if len(os.Args) != 3 {
		log.Fatal("usage: follow BROKER TOPIC")
	}
	quads := map[string]bool{}
	log.Fatal(feed.Follow(context.Background(), os.Args[2], nil, func(c feed.Changeset) error {
		for _, quad := range c.Removed {
			delete(quads, quad)
		}
		for _, quad := range c.Added {
			quads[quad] = true
		}
		_, err := fmt.Println(c.Subject, "changed; the view has", len(quads), "quads")
		return err
	}, kgo.SeedBrokers(os.Args[1])))
}
