package topology_test

import (
	"context"
	"log"
	"os"
	"os/signal"

	"golang.org/x/sync/errgroup"

	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
	"github.com/quadfeed/quadfeed/topology"
)

// One process captures a database's changes, turns them into changesets, and keeps a store current.
func Example() {
	mapping, err := r2rml.Read("music.ttl")
	if err != nil {
		log.Fatal(err)
	}
	view := processor.View{Mapping: mapping, Database: "postgres://localhost/music"}
	feed := topology.Feed{Brokers: []string{"localhost:9092"}, Name: "music"}

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt)
	defer stop()
	parts, ctx := errgroup.WithContext(ctx)
	parts.Go(func() error { return topology.Capture(ctx, topology.CaptureOptions{View: view, Feed: feed}) })
	parts.Go(func() error { return topology.Run(ctx, topology.WorkerOptions{View: view, Feed: feed}) })
	parts.Go(func() error {
		return topology.Apply(ctx, topology.ApplyOptions{Feed: feed, Store: processor.Store{SPARQL: "http://localhost:7878/update"}})
	})
	if err := parts.Wait(); err != nil {
		log.Print(err)
	}
}
