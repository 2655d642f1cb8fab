package topology

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/engine/audit"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology/internal/worker"
)

// WorkerOptions describe a worker. All workers of a feed need the same View, Form and Output.
type WorkerOptions struct {
	View     processor.View
	Form     processor.Form
	Feed     Feed
	Source   Source
	Debezium Debezium
	Output   Output

	// StateDir holds the worker's copy of the ledger. Each worker needs its own. The default is one in the user's cache directory.
	StateDir string
	// RefreshEvery, if set, is how often to read again the rules that can change with no event.
	RefreshEvery time.Duration
	// AuditEvery is the period in which all that was published is compared with the view. The default is a day. A negative one means never.
	AuditEvery time.Duration
	// Cuts, if set, is how often to publish a point at which the changesets add up to the view of one snapshot.
	// All workers must then read the same server, and know the primary.
	Cuts time.Duration
	// TakeOver brings back a mapping that was replaced, or moves the feed to another database.
	TakeOver bool
	// SessionTimeout is the time after which a silent worker's partitions move to others. The default is 15 s.
	SessionTimeout time.Duration

	StatusPage processor.StatusPage
	// OnStart, if set, is called once the mapping is compiled and the feed's topics exist.
	OnStart func()
	// FirstLoad, if set, is told of the first load's steps a few times a second, and of 0 of 0 at its end.
	FirstLoad func(done, total int)
	Log       *slog.Logger
}

// Run runs a worker, which creates the feed's topics and makes the first load once capture is live.
// It outlasts every fault that can pass. When ctx ends, it finishes its batches, leaves its groups and returns nil.
func Run(ctx context.Context, o WorkerOptions) (err error) {
	config := worker.Config{Partitions: o.Output.Partitions, Replication: o.Output.ReplicationFactor, RefreshEvery: o.RefreshEvery, AuditEvery: audit.Period(o.AuditEvery), Cuts: o.Cuts,
		TakeOver: o.TakeOver, SessionTimeout: cmp.Or(o.SessionTimeout, 15*time.Second), Log: orDiscard(o.Log)}
	var stopServing func()
	config.Monitor, stopServing = monitor.Serve(monitor.Site(o.StatusPage), config.Log)
	defer stopServing()
	if config.Form, err = changeset.ParseForm(o.Form); err != nil {
		return err
	}
	schemas, err := o.Output.open()
	if err != nil {
		return err
	}
	if config.Decoder, err = o.Debezium.decoder(schemas); err != nil {
		return err
	}
	if config.Source, err = compiler.Open(ctx, compiler.View(o.View), worker.Connections()); err != nil {
		return err
	}
	defer config.Source.DB.Close()
	primary, err := replica.OpenPrimary(ctx, o.Source.Primary, o.View.Database)
	if err != nil {
		return err
	}
	defer primary.Close()
	if o.Cuts < 0 || o.Cuts > 0 && primary.DB == nil {
		return usage.Errorf("--cuts needs an interval above 0, and --primary where --database is a standby")
	}
	conn, err := o.Feed.connect(ctx, o.Source)
	if err != nil {
		return err
	}
	defer conn.Close()

	config.Primary, config.Source.Publications = primary.DB, replica.PublicationsOf(string(conn.Name), o.Source.Publication)
	compiled, err := config.Source.Compile(ctx)
	if err != nil {
		return err
	}
	if err := check.AtStart(config.Log, check.Input{Plan: compiled.Plan, Server: compiled.Server, Primary: primary.Facts, Refreshes: o.RefreshEvery > 0}, check.Publication); err != nil {
		return err
	}
	if config.Encoder, err = o.Output.encoder(ctx, schemas, conn.Name, o.View.Mapping); err != nil {
		return err
	}
	w, err := worker.New(ctx, conn, config, compiled)
	if err != nil {
		return err
	}
	cache, err := openCache(o.StateDir, conn.Name, config.Log)
	if err != nil {
		return err
	}
	config.Log.Info("worker started", "feed", conn.Name, "rules", len(compiled.Plan.Rules), "state_dir", cache.StateDir)
	if o.OnStart != nil {
		o.OnStart()
	}
	defer w.Board.FollowFirstLoad(ctx, o.FirstLoad)()
	return w.Run(ctx, cache)
}

// openCache opens the ledger cache in the state directory. The default is the
// first of the feed's directories that no other worker on this machine is using.
func openCache(dir string, feed kafka.FeedName, log *slog.Logger) (*ledger.Cache, error) {
	if dir != "" {
		return ledger.Open(dir, log)
	}
	root, err := os.UserCacheDir()
	if err != nil {
		return nil, usage.Errorf("there is no cache directory (%v): give --state-dir", err)
	}
	for n := 1; ; n++ {
		if cache, err := ledger.Open(filepath.Join(root, "quadfeed", "state", string(feed), fmt.Sprint(n)), log); !errors.Is(err, ledger.ErrInUse) {
			return cache, err
		}
	}
}
