package topology

import (
	"cmp"
	"context"
	"crypto/tls"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/r2rml"
	"github.com/quadfeed/quadfeed/topology/internal/registry"
)

// Output shapes the topics and records that are published.
type Output struct {
	// Format is json, which is the default, avro, rdf-patch, sparql-update or jsonld.
	Format string
	// Partitions is for a new feed, and is fixed from then on. It is the most workers that can render it. The default is 8.
	Partitions int32
	// ReplicationFactor is for the topics that are created. The default is the broker's.
	ReplicationFactor int16
	// Registry is needed for Avro, in events or in changesets.
	Registry Registry
}

// Registry says how to reach a schema registry.
type Registry struct {
	URL, User, Password string
	// TLS is nil for the system's settings.
	TLS *tls.Config
}

// open checks the settings, and returns the registry's client if there is one.
func (o Output) open() (*registry.Client, error) {
	format, err := changeset.ParseFormat(string(o.format()))
	switch {
	case err != nil:
		return nil, usage.Errorf("--format: %w", err)
	case format == changeset.Avro && o.Registry.URL == "":
		return nil, usage.Errorf("--format avro needs --registry")
	case o.Partitions < 0 || o.ReplicationFactor < 0:
		return nil, usage.Errorf("--partitions and --replication-factor cannot be negative")
	case o.Registry.URL == "":
		return nil, nil
	}
	client, err := registry.New(registry.Config{URL: o.Registry.URL, User: o.Registry.User, Password: o.Registry.Password, TLS: o.Registry.TLS})
	if err != nil {
		return nil, usage.Errorf("--registry: %w", err)
	}
	return client, nil
}

func (o Output) format() changeset.Format { return cmp.Or(changeset.Format(o.Format), changeset.JSON) }

func (o Output) encoder(ctx context.Context, client *registry.Client, feed kafka.FeedName, m *r2rml.Mapping) (*changeset.Encoder, error) {
	return changeset.NewEncoder(ctx, o.format(), changeset.Options{Prefixes: m.Prefixes, Registry: topicRegistry{client, feed.Changesets()}})
}

// topicRegistry registers schemas under the subject that other clients expect for a topic's values.
type topicRegistry struct {
	client *registry.Client
	topic  string
}

func (r topicRegistry) Register(ctx context.Context, schema string) (int, error) {
	return r.client.Register(ctx, r.topic+"-value", schema)
}
