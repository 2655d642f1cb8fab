package main

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"golang.org/x/sync/errgroup"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/topology"
	"github.com/quadfeed/quadfeed/internal/topology/capture"
)

// embedded is capture, an in-memory broker and a worker in this process, for watch and demo. It leaves nothing behind.
type embedded struct {
	source       *compiler.Source
	primary      primaryServer
	primaryURL   string
	form         changeset.Form
	refreshEvery time.Duration
	log          *slog.Logger
	site         *site

	// These are set while it runs.
	feed   *topology.Feed
	worker *topology.Worker
}

// runEmbedded starts the pipeline, calls use, and takes it all down when either ends.
func (a *app) runEmbedded(ctx context.Context, e *embedded, use func(context.Context) error) (err error) {
	slot := "quadfeed_watch_" + strings.ToLower(rand.Text()[:10])
	e.source.Publications = replica.Publications{Names: []string{slot}}
	compiled, err := e.source.Compile(ctx)
	if err != nil {
		return err
	}
	input := check.Input{Plan: compiled.Plan, Server: compiled.Server, Primary: e.primary.facts, Refreshes: e.refreshEvery > 0}
	if err := check.AtStart(a.log, input, check.NoIdentity); err != nil {
		return err
	}
	config := topology.Config{Source: e.source, Primary: e.primary.db, Form: e.form, Decoder: debezium.NewDecoder(debezium.Options{}),
		Partitions: 1, RefreshEvery: e.refreshEvery, Log: e.log, Observer: e.site.observer()}
	captured := a.setAsideUnidentified(compiled, &config)
	if config.Encoder, err = changeset.NewEncoder(ctx, changeset.JSON, changeset.Options{}); err != nil {
		return err
	}
	stateDir, err := os.MkdirTemp("", "quadfeed-state-")
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(stateDir)) }()

	broker, err := kfake.NewCluster(kfake.NumBrokers(1))
	if err != nil {
		return fmt.Errorf("starting the embedded broker: %w", err)
	}
	defer broker.Close()
	address := topology.Address{Kafka: kafka.Config{Brokers: broker.ListenAddrs()}, Name: "quadfeed", SourcePrefix: "cdc", Slot: slot}
	if e.feed, err = topology.Connect(ctx, address); err != nil {
		return err
	}
	defer e.feed.Close()
	capturing, err := capture.Start(ctx, capture.Config{PrimaryURL: e.primaryURL, Kafka: address.Kafka.Options(), Prefix: address.SourcePrefix,
		Slot: slot, Publication: slot, Tables: captured, Partitions: 1, Temporary: true, Log: e.log})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, capturing.Close()) }()
	if compiled, err = e.compileBehindPrimary(ctx); err != nil {
		return err
	}
	if e.worker, err = topology.NewWorker(ctx, e.feed, config, compiled); err != nil {
		return err
	}
	cache, err := ledger.Open(stateDir, e.log)
	if err != nil {
		return err
	}

	e.site.watch(e.worker)
	running, stop := context.WithCancel(ctx)
	defer stop()
	parts, running := errgroup.WithContext(running)
	parts.Go(func() error { return capturing.Run(running) })
	parts.Go(func() error { return e.worker.Run(running, cache) })
	parts.Go(func() error { defer stop(); return use(running) })
	return parts.Wait()
}

// compileBehindPrimary compiles once the replica shows the new publication.
func (e *embedded) compileBehindPrimary(ctx context.Context) (*compiler.Compiled, error) {
	at, err := e.primary.db.Reach(ctx, replica.Position{})
	if err != nil {
		return nil, err
	}
	if _, err := e.source.DB.Reach(ctx, at); errors.Is(err, replica.ErrHistoryChanged) {
		return nil, errors.New("--database is not a replica of --primary: the two must be one database")
	} else if err != nil {
		return nil, err
	}
	return e.source.Compile(ctx)
}

// setAsideUnidentified returns the tables to capture. Publishing the others would make their writes fail, so they are polled.
func (a *app) setAsideUnidentified(compiled *compiler.Compiled, config *topology.Config) []*schema.Relation {
	unidentified := check.Unidentified(compiled.Plan)
	for _, table := range unidentified {
		config.Polled = append(config.Polled, table.Name)
	}
	if len(unidentified) > 0 {
		config.RefreshEvery = cmp.Or(config.RefreshEvery, defaultWatchRefresh)
		a.log.Warn("tables with no replica identity are polled instead of captured", "tables", config.Polled, "every", config.RefreshEvery)
	}
	return slices.DeleteFunc(slices.Clone(compiled.Plan.Tables), func(t *schema.Relation) bool { return slices.Contains(unidentified, t) })
}

func (e *embedded) changesets() follow.Topic {
	return follow.Topic{Name: e.feed.Name.Changesets(), Kafka: e.feed.Kafka.Options()}
}
