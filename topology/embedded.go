package topology

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kfake"
	"golang.org/x/sync/errgroup"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/topology/internal/capture"
)

// Embed runs capture, an in-memory broker and a worker in this process, calls use, and takes it all down when either ends.
func Embed(ctx context.Context, o WorkerOptions, use func(context.Context, WorkerOptions) error) (err error) {
	slot, log := "quadfeed_watch_"+strings.ToLower(rand.Text()[:10]), orDiscard(o.Log)
	source, err := compiler.Open(ctx, compiler.View(o.View), 1)
	if err != nil {
		return err
	}
	defer source.DB.Close()
	primary, err := replica.OpenPrimary(ctx, o.Source.Primary, o.View.Database)
	if err != nil {
		return err
	} else if primary.DB == nil {
		return errors.New("--database is a standby, and capture needs the primary: give --primary")
	}
	defer primary.Close()
	source.Publications = replica.Publications{Names: []string{slot}}
	compiled, err := source.Compile(ctx)
	if err != nil {
		return err
	}
	if err := check.AtStart(log, check.Input{Plan: compiled.Plan, Server: compiled.Server, Primary: primary.Facts, Refreshes: o.RefreshEvery > 0}, check.NoIdentity); err != nil {
		return err
	}
	// Publishing a table with no replica identity would make its writes fail.
	unidentified, polled := check.Unidentified(compiled.Plan), []schema.Name{}
	for _, table := range unidentified {
		polled = append(polled, table.Name)
	}
	if len(polled) > 0 {
		o.RefreshEvery = cmp.Or(o.RefreshEvery, 2*time.Second)
		log.Warn("tables with no replica identity are polled instead of captured", "tables", polled, "every", o.RefreshEvery)
	}
	captured := slices.DeleteFunc(slices.Clone(compiled.Plan.Tables), func(t *schema.Relation) bool { return slices.Contains(unidentified, t) })
	if o.StateDir, err = os.MkdirTemp("", "quadfeed-state-"); err != nil {
		return err
	}
	defer func() { err = errors.Join(err, os.RemoveAll(o.StateDir)) }()
	cluster, err := kfake.NewCluster(kfake.NumBrokers(1))
	if err != nil {
		return fmt.Errorf("starting the embedded broker: %w", err)
	}
	defer cluster.Close()
	o.Feed, o.Output = Feed{Brokers: cluster.ListenAddrs()}, Output{Partitions: 1}
	o.Source = Source{Primary: cmp.Or(o.Source.Primary, o.View.Database), Slot: slot, Publication: slot}
	capturing, err := capture.Start(ctx, capture.Config{PrimaryURL: o.Source.Primary, Kafka: kafka.Config{Brokers: o.Feed.Brokers}.Options(), Prefix: o.Source.prefix(),
		Slot: slot, Publication: slot, Tables: captured, Partitions: 1, Temporary: true, Log: log})
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, capturing.Close()) }()
	at, err := primary.DB.Reach(ctx, replica.Position{})
	if err != nil {
		return err
	}
	if _, err := source.DB.Reach(ctx, at); errors.Is(err, replica.ErrHistoryChanged) {
		return errors.New("--database is not a replica of --primary: the two must be one database")
	} else if err != nil {
		return err
	}
	running, stop := context.WithCancel(ctx)
	defer stop()
	parts, running := errgroup.WithContext(running)
	o.OnStart = func() { parts.Go(func() error { defer stop(); return use(running, o) }) }
	parts.Go(func() error { return capturing.Run(running) })
	parts.Go(func() error { return run(running, o, polled) })
	return parts.Wait()
}
