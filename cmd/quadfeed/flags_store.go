package main

import (
	"time"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/processor"
)

// addWriteFlags adds all that describes a store to write to.
func addWriteFlags(flags *pflag.FlagSet, store *processor.Store) {
	secretVar(flags, &store.SPARQL, "sparql", "`URL` of the store's SPARQL Update endpoint")
	secretVar(flags, &store.Patch, "patch", "`URL` of the store's RDF Patch endpoint")
	secretVar(flags, &store.Query, "sparql-query", "`URL` of the store's SPARQL query endpoint, to keep a bookmark there and mend a store that lost data")
	secretVar(flags, &store.Upload, "upload", "`URL` at which the store takes N-Quads by the Graph Store Protocol, for a faster first load")
	addStoreFlags(flags, store)
	flags.BoolVar(&store.SkipRefused, "skip-refused", false, "log a quad that the store refuses, and go on without it")
	flags.IntVar(&store.BatchQuads, "batch-quads", 5000, "the most quads in one request")
	flags.DurationVar(&store.RequestTimeout, "request-timeout", 2*time.Minute, "how long one request may take")
}

// checkWriteFlags refuses zeros, which the packages take for the default.
func checkWriteFlags(store processor.Store) error {
	if store.BatchQuads < 1 || store.RequestTimeout <= 0 {
		return usage.Errorf("--batch-quads and --request-timeout must be more than 0")
	}
	return nil
}

// addStoreFlags adds all that describes a store but its URL.
func addStoreFlags(flags *pflag.FlagSet, store *processor.Store) {
	flags.StringVar(&store.User, "store-user", "", "user for the store")
	secretVar(flags, &store.Password, "store-password", "password for the store")
	flags.BoolVar(&store.Digest, "store-digest", false, "authenticate to the store by HTTP Digest, not Basic")
	secretVar(flags, &store.Token, "store-token", "bearer token for the store")
	addTermsFlags(flags, store)
}

func addTermsFlags(flags *pflag.FlagSet, terms *processor.Store) {
	flags.StringVar(&terms.Graph, "target-graph", "", "`IRI` of the store's graph for the quads of the default graph")
	flags.StringVar(&terms.SkolemBase, "skolem-base", "",
		"turn a blank node into this `IRI` and its label (over SPARQL, default "+changeset.DefaultSkolemBase+")")
}
