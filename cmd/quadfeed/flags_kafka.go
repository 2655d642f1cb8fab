package main

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/topology"
	"github.com/quadfeed/quadfeed/internal/topology/registry"
	"github.com/quadfeed/quadfeed/internal/usage"
)

// kafkaFlags say how to reach the brokers, and which feed to use there.
type kafkaFlags struct {
	brokers              []string
	name                 string
	useTLS               bool
	ca, cert, key        string
	sasl, user, password string
}

func addNameFlag(flags *pflag.FlagSet, name *string) {
	flags.StringVar(name, "name", "quadfeed", "the feed's name, which starts the names of its topics")
}

func parseName(name string) (kafka.Feed, error) {
	feed, err := kafka.ParseFeed(name)
	if err != nil {
		return "", usage.Errorf("--name: %w", err)
	}
	return feed, nil
}

// addOptional adds the flags for a command that can do without brokers.
func (k *kafkaFlags) addOptional(flags *pflag.FlagSet) {
	flags.StringSliceVar(&k.brokers, "brokers", nil, "Kafka brokers, as `host:port`, with commas between them")
	addNameFlag(flags, &k.name)
	flags.BoolVar(&k.useTLS, "kafka-tls", false, "connect to Kafka over TLS; --kafka-ca and --kafka-cert imply it")
	flags.StringVar(&k.ca, "kafka-ca", "", "PEM `file` of the authorities to trust for Kafka (default the system's)")
	flags.StringVar(&k.cert, "kafka-cert", "", "PEM `file` of the client certificate for Kafka")
	flags.StringVar(&k.key, "kafka-key", "", "PEM `file` of that certificate's key")
	flags.StringVar(&k.sasl, "kafka-sasl", "", "SASL `mechanism`: PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512")
	flags.StringVar(&k.user, "kafka-user", "", "SASL user")
	secretVar(flags, &k.password, "kafka-password", "SASL password")
}

func (k *kafkaFlags) add(flags *pflag.FlagSet) {
	k.addOptional(flags)
	require(flags, "brokers")
}

func (k *kafkaFlags) config() (config kafka.Config, feed kafka.Feed, err error) {
	if feed, err = parseName(k.name); err != nil {
		return config, "", err
	}
	for _, broker := range k.brokers {
		config.Brokers = append(config.Brokers, strings.TrimSpace(broker))
	}
	if k.useTLS || k.ca != "" || k.cert != "" {
		if config.TLS, err = loadTLS(k.ca, k.cert, k.key); err != nil {
			return config, "", usage.Errorf("Kafka's TLS settings: %w", err)
		}
	}
	if k.sasl == "" && k.user != "" {
		return config, "", usage.Errorf("--kafka-user needs --kafka-sasl")
	} else if k.sasl != "" {
		if config.SASL, err = kafka.SASL(k.sasl, k.user, k.password); err != nil {
			return config, "", usage.Errorf("--kafka-sasl: %w", err)
		}
	}
	return config, feed, nil
}

// connect reaches a feed. source is nil for a command that has no use for the events.
func (k *kafkaFlags) connect(ctx context.Context, source *sourceFlags) (*topology.Feed, error) {
	config, name, err := k.config()
	if err != nil {
		return nil, err
	}
	address := topology.Address{Kafka: config, Name: name}
	if source != nil {
		if err := source.fill(&address); err != nil {
			return nil, err
		}
	}
	return topology.Connect(ctx, address)
}

func loadTLS(ca, cert, key string) (*tls.Config, error) {
	config := &tls.Config{MinVersion: tls.VersionTLS12}
	if ca != "" {
		pem, err := os.ReadFile(ca)
		if err != nil {
			return nil, err
		}
		if config.RootCAs = x509.NewCertPool(); !config.RootCAs.AppendCertsFromPEM(pem) {
			return nil, fmt.Errorf("%s holds no PEM certificate", ca)
		}
	}
	if cert != "" {
		if key == "" {
			key = cert
		}
		pair, err := tls.LoadX509KeyPair(cert, key)
		if err != nil {
			return nil, fmt.Errorf("%s and %s: %w", cert, key, err)
		}
		config.Certificates = []tls.Certificate{pair}
	}
	return config, nil
}

// outputFlags shape the topics and records that a command publishes.
type outputFlags struct {
	format      string
	partitions  int32
	replication int16

	registryURL, registryUser, registryPassword, registryCA string
}

func (o *outputFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&o.format, "format", string(changeset.JSON), "changesets as json, avro, rdf-patch, sparql-update or jsonld")
	flags.Int32Var(&o.partitions, "partitions", 0, fmt.Sprintf("partitions of a new feed, fixed from then on (default %d)", topology.DefaultPartitions))
	flags.Int16Var(&o.replication, "replication-factor", 0, "replicas of the topics that are created (default the broker's)")
	flags.StringVar(&o.registryURL, "registry", "", "schema registry `URL`, for Avro events or changesets")
	flags.StringVar(&o.registryUser, "registry-user", "", "user for the schema registry")
	secretVar(flags, &o.registryPassword, "registry-password", "password for the schema registry")
	flags.StringVar(&o.registryCA, "registry-ca", "", "PEM `file` of the authorities to trust for the registry (default the system's)")
}

func (o *outputFlags) validate() error {
	format, err := changeset.ParseFormat(o.format)
	switch {
	case err != nil:
		return usage.Errorf("--format: %w", err)
	case format == changeset.Avro && o.registryURL == "":
		return usage.Errorf("--format avro needs --registry")
	case o.partitions < 0 || o.replication < 0:
		return usage.Errorf("--partitions and --replication-factor cannot be negative")
	}
	return nil
}

// registry returns nil if none is configured.
func (o *outputFlags) registry() (*registry.Client, error) {
	if o.registryURL == "" {
		return nil, nil
	}
	config, err := loadTLS(o.registryCA, "", "")
	if err != nil {
		return nil, usage.Errorf("--registry-ca: %w", err)
	}
	client, err := registry.New(registry.Config{URL: o.registryURL, User: o.registryUser, Password: o.registryPassword, TLS: config})
	if err != nil {
		return nil, usage.Errorf("--registry: %w", err)
	}
	return client, nil
}

// topicRegistry registers schemas under the subject that other clients expect for a topic's values.
type topicRegistry struct {
	client *registry.Client
	topic  string
}

func (r topicRegistry) Register(ctx context.Context, schema string) (int, error) {
	return r.client.Register(ctx, r.topic+"-value", schema)
}

func (o *outputFlags) encoder(ctx context.Context, feed kafka.Feed, prefixes map[string]string) (*changeset.Encoder, error) {
	client, err := o.registry()
	if err != nil {
		return nil, err
	}
	return changeset.NewEncoder(ctx, changeset.Format(o.format), changeset.Options{Prefixes: prefixes, Registry: topicRegistry{client, feed.Changesets()}})
}
