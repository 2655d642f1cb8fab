package main

import (
	"context"
	"os"
	"runtime/debug"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/topology"
)

func init() { commands = append(commands, newRun) }

type runFlags struct {
	mapping mappingFlags
	kafka   kafkaFlags
	source  sourceFlags
	output  outputFlags
	http    httpFlags
	form    string
	options topology.WorkerOptions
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
	addDecoderFlags(flags, &r.options.Debezium)
	addFormFlag(flags, &r.form)
	addRefreshFlag(flags, &r.options.RefreshEvery, 0)
	addAuditFlag(flags, &r.options.AuditEvery)
	addCutsFlag(flags, &r.options.Cuts)
	flags.StringVar(&r.options.StateDir, "state-dir", "", "`directory` for the ledger cache, one for each worker (default one in the user's cache directory)")
	flags.BoolVar(&r.options.TakeOver, "take-over", false, "bring back a mapping that was replaced, or move the feed to another database")
	flags.DurationVar(&r.options.SessionTimeout, "session-timeout", 15*time.Second, "time after which a silent worker's partitions move to others")
	return cmd
}

func addRefreshFlag(flags *pflag.FlagSet, every *time.Duration, byDefault time.Duration) {
	flags.DurationVar(every, "refresh-every", byDefault, "how often to read again the rules that can change with no event")
}

func addCutsFlag(flags *pflag.FlagSet, every *time.Duration) {
	flags.DurationVar(every, "cuts", 0, "how often workers publish a cut, a point at which no transaction is half shown (default never)")
}

// workerMemory is what the collector aims to stay under, unless GOMEMLIMIT says otherwise.
const workerMemory = 368 << 20

// limitMemory holds until restore is called.
func limitMemory() (restore func()) {
	if os.Getenv("GOMEMLIMIT") != "" {
		return func() {}
	}
	before := debug.SetMemoryLimit(workerMemory)
	return func() { debug.SetMemoryLimit(before) }
}

func (a *app) runWorker(ctx context.Context, r *runFlags) (err error) {
	defer limitMemory()()
	line, err := a.newLoadLine()
	if err != nil {
		return err
	}
	o := r.options
	o.Source, o.AuditEvery, o.FirstLoad, o.Log = r.source.source(), givenAudit(o.AuditEvery), line.firstLoad(), a.log
	if o.Form, err = givenForm(r.form); err != nil {
		return err
	}
	if o.Output, err = r.output.output(); err != nil {
		return err
	}
	if o.Feed, err = r.kafka.feed(); err != nil {
		return err
	}
	if o.View, err = r.mapping.view(); err != nil {
		return err
	}
	if o.StatusPage, err = a.statusPage(r.http); err != nil {
		return err
	}
	return topology.Run(ctx, o)
}
