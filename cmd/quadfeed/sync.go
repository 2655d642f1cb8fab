package main

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
)

func init() { commands = append(commands, newSync) }

type syncFlags struct {
	mapping      mappingFlags
	http         httpFlags
	options      processor.SyncOptions
	form         string
	maxWaiting   int64
	asJSON, drop bool
}

// add adds the flags that sync and watch share.
func (s *syncFlags) add(flags *pflag.FlagSet, refreshEvery time.Duration) {
	s.mapping.add(flags)
	secretVar(flags, &s.options.Primary, "primary", "the primary's PostgreSQL `URL` (default --database)")
	addFormFlag(flags, &s.form)
	addRefreshFlag(flags, &s.options.RefreshEvery, refreshEvery)
	addJSONFlag(flags, &s.asJSON)
	s.http.add(flags, "")
}

func newSync(a *app) *cobra.Command {
	var s syncFlags
	o := &s.options
	cmd := &cobra.Command{
		Use:   "sync",
		Short: "Keep a graph store equal to the view, in one process and with no Kafka",
		Long: `Loads the view into a store, and then follows each change. The store never shows half a transaction.
With no store, it prints the changesets. It creates a publication and a replication slot, which
holds the primary's log while sync is stopped: run sync --drop if you stop for good.`,
		Example: "  quadfeed sync --mapping music.ttl --database postgres://localhost/music --sparql http://localhost:7878/update\n" +
			"  quadfeed sync --database postgres://localhost/music --drop",
		RunE: func(cmd *cobra.Command, _ []string) error {
			if s.drop {
				o.View.Database, o.Log = s.mapping.database, a.log
				return processor.DropSync(cmd.Context(), *o)
			}
			switch {
			case len(s.mapping.files) == 0:
				return usage.Errorf("--mapping is needed, except with --drop")
			case s.maxWaiting < 1 || s.maxWaiting > 1<<40:
				return usage.Errorf("--max-waiting must be a number of MiB, and more than 0")
			}
			if err := checkWriteFlags(o.Store); err != nil {
				return err
			}
			o.MaxWaiting, o.AuditEvery = s.maxWaiting<<20, givenAudit(o.AuditEvery)
			if o.UntilEnd {
				return a.sync(cmd.Context(), &s)
			}
			return untilStopped(cmd.Context(), a.sync(cmd.Context(), &s))
		},
	}
	flags := cmd.Flags()
	s.add(flags, 0)
	optionalWithDrop(flags.Lookup("mapping"))
	addWriteFlags(flags, &o.Store)
	addAuditFlag(flags, &o.AuditEvery)
	flags.BoolVar(&o.Adopt, "adopt", false, "start from what the store holds, and send only the difference; it needs --sparql-query")
	flags.StringVar(&o.Name, "name", "quadfeed", "the feed's name, after which its slot, publication and state directory are named")
	flags.StringVar(&o.Slot, "slot", "", "the replication slot (default named after the feed)")
	flags.StringVar(&o.Publication, "publication", "", "the publication (default named after the feed)")
	flags.StringVar(&o.StateDir, "state-dir", "", "`directory` for the record of what was sent (default ~/.local/state/quadfeed/NAME)")
	flags.Int64Var(&s.maxWaiting, "max-waiting", 1024, "`MiB` of changesets that may wait on disk for the store; later changes wait in the slot")
	flags.BoolVar(&o.UntilEnd, "until-end", false, "exit once all that is committed now is delivered")
	flags.BoolVar(&o.TakeOver, "take-over", false, "bring back a mapping that was replaced, or move the feed to another database")
	flags.BoolVar(&s.drop, "drop", false, "remove the slot, the publication that sync made, and the state directory")
	return cmd
}

// optionalWithDrop leaves it to the command to require a flag.
func optionalWithDrop(flag *pflag.Flag) {
	delete(flag.Annotations, requiredAnnotation)
	flag.Usage = strings.Replace(flag.Usage, "(required)", "(required, except with --drop)", 1)
}

func addAuditFlag(flags *pflag.FlagSet, every *time.Duration) {
	flags.DurationVar(every, "audit-every", 24*time.Hour, "the period in which all that was published is compared with the view and mended; 0 for never")
}

// givenAudit converts --audit-every, as the packages take 0 for the default.
func givenAudit(every time.Duration) time.Duration { return cmp.Or(every, -1) }

func (a *app) sync(ctx context.Context, s *syncFlags) error {
	defer limitMemory()()
	line, err := a.newLoadLine()
	if err != nil {
		return err
	}
	o := s.options
	if o.FirstLoad, o.Log = line.firstLoad(), a.log; o.Temporary {
		o.Log = a.quietLog()
		o.OnStart = func() { a.log.Info("watching: the first load comes first, then each change; Ctrl-C stops") }
	}
	if o.Form, err = givenForm(s.form); err != nil {
		return err
	}
	if o.View, err = s.mapping.view(); err != nil {
		return err
	}
	if o.StatusPage, err = a.statusPage(s.http); err != nil {
		return err
	}
	if !isTerminal(a.stdout) {
		line = nil // Changesets do not cross it.
	}
	if o.Store.SPARQL == "" && o.Store.Patch == "" && o.Store.Query == "" && o.Store.Upload == "" {
		printer := &bulkPrinter{app: a, asJSON: s.asJSON, prefixes: o.View.Mapping.Prefixes, line: line}
		o.Handle, o.Flush = printer.print, printer.flush
	}
	return processor.Sync(ctx, o)
}
