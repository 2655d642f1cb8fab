package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/topology"
	"github.com/quadfeed/quadfeed/internal/usage"
)

func init() { commands = append(commands, newRun) }

type runFlags struct {
	mapping        mappingFlags
	kafka          kafkaFlags
	source         sourceFlags
	output         outputFlags
	http           httpFlags
	decoder        debezium.Options
	form, stateDir string
	config         topology.Config
}

func newRun(a *app) *cobra.Command {
	var r runFlags
	cmd := &cobra.Command{
		Use:   "run",
		Short: "Run a worker: read change events, and publish changesets",
		Long: `Runs a worker, which creates the feed's topics and makes the first load once capture is live.
To scale, start more. SIGTERM lets it finish its batch and leave its groups.`,
		Example: "  quadfeed run --mapping music.ttl --database postgres://replica/music --primary postgres://primary/music --brokers localhost:9092",
		RunE: func(cmd *cobra.Command, _ []string) error {
			return untilStopped(cmd.Context(), a.runWorker(cmd.Context(), &r))
		},
	}
	flags := cmd.Flags()
	r.mapping.add(flags)
	r.kafka.add(flags)
	r.source.add(flags)
	r.output.add(flags)
	r.http.add(flags, "")
	addDecoderFlags(flags, &r.decoder)
	addFormFlag(flags, &r.form)
	addRefreshFlag(flags, &r.config.RefreshEvery, 0)
	flags.StringVar(&r.stateDir, "state-dir", "", "`directory` for the ledger cache, one for each worker (default one in the user's cache directory)")
	flags.BoolVar(&r.config.TakeOver, "take-over", false, "bring back a mapping that was replaced, or move the feed to another database")
	flags.DurationVar(&r.config.SessionTimeout, "session-timeout", 15*time.Second, "time after which a silent worker's partitions move to others")
	return cmd
}

func addRefreshFlag(flags *pflag.FlagSet, every *time.Duration, byDefault time.Duration) {
	flags.DurationVar(every, "refresh-every", byDefault, "how often to sweep the rules that can change with no event")
}

// workerMemory is what the collector aims to stay under, unless GOMEMLIMIT says otherwise.
const workerMemory = 368 << 20

func (a *app) runWorker(ctx context.Context, r *runFlags) (err error) {
	if os.Getenv("GOMEMLIMIT") == "" {
		defer debug.SetMemoryLimit(debug.SetMemoryLimit(workerMemory))
	}
	line, err := a.newLoadLine()
	if err != nil {
		return err
	}
	config := r.config
	config.Log, config.Partitions, config.Replication = a.log, r.output.partitions, r.output.replication
	if config.Form, err = parseForm(r.form); err != nil {
		return err
	}
	if err := r.output.validate(); err != nil {
		return err
	}
	if config.Decoder, err = r.newDecoder(); err != nil {
		return err
	}
	site, err := a.serve(r.http)
	if err != nil {
		return err
	}
	defer site.close()
	site.announce(a.log)
	config.Observer = site.observer()
	if config.Source, err = r.mapping.open(ctx, topology.WorkerConnections()); err != nil {
		return err
	}
	defer config.Source.DB.Close()
	primary, err := r.source.openPrimary(ctx, r.mapping.database)
	if err != nil {
		return err
	}
	defer primary.close()
	feed, err := r.kafka.connect(ctx, &r.source)
	if err != nil {
		return err
	}
	defer feed.Close()

	config.Primary, config.Source.Publications = primary.db, r.source.publications(feed.Name)
	compiled, err := config.Source.Compile(ctx)
	if err != nil {
		return err
	}
	if err := check.AtStart(a.log, check.Input{Plan: compiled.Plan, Server: compiled.Server, Primary: primary.facts, Refreshes: config.RefreshEvery > 0}, check.Publication); err != nil {
		return err
	}
	if config.Encoder, err = r.output.encoder(ctx, feed.Name, compiled.Plan.Mapping.Prefixes); err != nil {
		return err
	}
	worker, err := topology.NewWorker(ctx, feed, config, compiled)
	if err != nil {
		return err
	}
	cache, err := a.openCache(r.stateDir, feed.Name)
	if err != nil {
		return err
	}
	a.log.Info("worker started", "feed", feed.Name, "rules", len(compiled.Plan.Rules), "state_dir", cache.StateDir)
	site.watch(worker)
	defer line.follow(ctx, worker)()
	return worker.Run(ctx, cache)
}

func (r *runFlags) newDecoder() (*debezium.Decoder, error) {
	if err := r.decoder.Validate(); err != nil {
		return nil, usage.Wrap(err)
	}
	registry, err := r.output.registry()
	if registry != nil {
		r.decoder.Registry = registry
	}
	return debezium.NewDecoder(r.decoder), err
}

// openCache opens the ledger cache in the state directory. The default is the
// first of the feed's directories that no other worker on this machine is using.
func (a *app) openCache(dir string, feed kafka.Feed) (*ledger.Cache, error) {
	if dir != "" {
		return ledger.Open(dir, a.log)
	}
	root, err := os.UserCacheDir()
	if err != nil {
		return nil, usage.Errorf("there is no cache directory (%v): give --state-dir", err)
	}
	for n := 1; ; n++ {
		if cache, err := ledger.Open(filepath.Join(root, "quadfeed", "state", string(feed), fmt.Sprint(n)), a.log); !errors.Is(err, ledger.ErrInUse) {
			return cache, err
		}
	}
}
