package main

import (
	"cmp"
	"context"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/topology/sink"
	"github.com/quadfeed/quadfeed/internal/usage"
)

func init() { commands = append(commands, newApply) }

type applyFlags struct {
	kafka                  kafkaFlags
	options                sink.Options
	sparql, patch, offsets string
	bootstrap              bool
}

func newApply(a *app) *cobra.Command {
	var f applyFlags
	cmd := &cobra.Command{
		Use:   "apply",
		Short: "Keep a graph store equal to the view",
		Long:  "Sends the changesets to a store, and waits for one that is down. Start it several times to share the work.",
		Example: "  quadfeed apply --brokers localhost:9092 --sparql http://localhost:7878/update\n" +
			"  quadfeed apply --brokers localhost:9092 --patch http://localhost:3030/music/patch --bootstrap",
		RunE: func(cmd *cobra.Command, _ []string) error { return a.applyChangesets(cmd.Context(), f) },
	}
	flags, o := cmd.Flags(), &f.options
	f.kafka.add(flags)
	secretVar(flags, &f.sparql, "sparql", "`URL` of the store's SPARQL Update endpoint")
	secretVar(flags, &f.patch, "patch", "`URL` of the store's RDF Patch endpoint")
	addStoreFlags(flags, &o.Store)
	flags.StringVar(&o.Group, "group", "", "consumer group that holds the store's offsets (default one named after the URL)")
	flags.BoolVar(&f.bootstrap, "bootstrap", false, "load the published state first, unless the group has offsets")
	flags.StringVar(&f.offsets, "offsets", "", "go on from the offsets in this `file`, which dump wrote")
	flags.BoolVar(&o.Reset, "reset", false, "forget the group's offsets first, for a store that has been emptied")
	flags.BoolVar(&o.UntilEnd, "until-end", false, "exit once all that the topic holds now is applied")
	flags.BoolVar(&o.SkipRefused, "skip-refused", false, "log a quad that the store refuses, and go on without it")
	flags.IntVar(&o.BatchQuads, "batch-quads", sink.DefaultBatchQuads, "the most quads in one request")
	flags.DurationVar(&o.RequestTimeout, "request-timeout", sink.DefaultRequestTimeout, "how long one request may take")
	return cmd
}

// addStoreFlags adds all that describes a store but its URL.
func addStoreFlags(flags *pflag.FlagSet, store *sink.Store) {
	flags.StringVar(&store.Auth.User, "store-user", "", "user for the store")
	secretVar(flags, &store.Auth.Password, "store-password", "password for the store")
	flags.BoolVar(&store.Auth.Digest, "store-digest", false, "authenticate to the store by HTTP Digest, not Basic")
	secretVar(flags, &store.Auth.Token, "store-token", "bearer token for the store")
	addTermsFlags(flags, &store.Terms)
}

func addTermsFlags(flags *pflag.FlagSet, terms *sink.Terms) {
	flags.StringVar(&terms.Graph, "target-graph", "", "`IRI` of the store's graph for the quads of the default graph")
	flags.StringVar(&terms.SkolemBase, "skolem-base", "",
		"turn a blank node into this `IRI` and its label (over SPARQL, default "+changeset.DefaultSkolemBase+")")
}

func (a *app) applyChangesets(ctx context.Context, f applyFlags) error {
	o := f.options
	o.Store.URL, o.Store.Patch, o.Log = cmp.Or(f.sparql, f.patch), f.patch != "", a.log
	switch {
	case (f.sparql == "") == (f.patch == ""):
		return usage.Errorf("give either --sparql or --patch")
	case f.bootstrap && f.offsets != "":
		return usage.Errorf("give --bootstrap or --offsets, not both")
	case o.BatchQuads < 1 || o.RequestTimeout <= 0:
		return usage.Errorf("--batch-quads and --request-timeout must be more than 0")
	}
	if err := o.Store.Check(); err != nil {
		return usage.Wrap(err)
	}
	feed, err := f.kafka.connect(ctx, nil)
	if err != nil {
		return err
	}
	defer feed.Close()
	o.Topic = changesetsOf(feed)
	if f.offsets != "" {
		if o.From, err = sink.ReadOffsets(f.offsets, o.Topic.Name); err != nil {
			return err
		}
	}
	if f.bootstrap {
		o.Bootstrap = func(ctx context.Context, each func(string, []byte) error) (map[int32]int64, error) {
			return feed.Dump(ctx, nil, each)
		}
	}
	return sink.Apply(ctx, o)
}
