package main

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"
	"strings"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/topology"
)

// kafkaFlags say how to reach the brokers, and which feed to use there.
type kafkaFlags struct {
	brokers              []string
	name                 string
	useTLS               bool
	ca, cert, key        string
	sasl, user, password string
	tokenURL, tokenCA    string
	scopes, extensions   []string
	compression          string
}

func addNameFlag(flags *pflag.FlagSet, name *string) {
	flags.StringVar(name, "name", "quadfeed", "the feed's name, which starts the names of its topics")
}

// addOptional adds the flags for a command that can do without brokers.
func (k *kafkaFlags) addOptional(flags *pflag.FlagSet) {
	flags.StringSliceVar(&k.brokers, "brokers", nil, "Kafka brokers, as `host:port`, with commas between them")
	addNameFlag(flags, &k.name)
	flags.BoolVar(&k.useTLS, "kafka-tls", false, "connect to Kafka over TLS; --kafka-ca and --kafka-cert imply it")
	flags.StringVar(&k.ca, "kafka-ca", "", "PEM `file` of the authorities to trust for Kafka (default the system's)")
	flags.StringVar(&k.cert, "kafka-cert", "", "PEM `file` of the client certificate for Kafka")
	flags.StringVar(&k.key, "kafka-key", "", "PEM `file` of that certificate's key")
	flags.StringVar(&k.sasl, "kafka-sasl", "", "SASL `mechanism`: PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER")
	flags.StringVar(&k.user, "kafka-user", "", "SASL user, or the client's ID for OAUTHBEARER")
	secretVar(flags, &k.password, "kafka-password", "SASL password, or the client's secret for OAUTHBEARER")
	flags.StringVar(&k.tokenURL, "kafka-token-url", "", "`URL` of the OAuth token endpoint, for OAUTHBEARER")
	flags.StringVar(&k.tokenCA, "kafka-token-ca", "", "PEM `file` of the authorities to trust for that endpoint (default the system's)")
	flags.StringSliceVar(&k.scopes, "kafka-token-scopes", nil, "OAuth `scopes` to ask for, with commas between them")
	flags.StringSliceVar(&k.extensions, "kafka-sasl-extensions", nil, "what the broker wants with a token, as `key=value`, with commas between them")
	flags.StringVar(&k.compression, "kafka-compression", "snappy", "`codec` of what is written to Kafka: snappy, lz4, zstd, gzip or none")
}

func (k *kafkaFlags) add(flags *pflag.FlagSet) {
	k.addOptional(flags)
	require(flags, "brokers")
}

func (k *kafkaFlags) feed() (feed topology.Feed, err error) {
	if err := checkFeedName(k.name); err != nil {
		return feed, err
	}
	feed = topology.Feed{Name: k.name, SASL: k.sasl, User: k.user, Password: k.password, Compression: k.compression}
	if feed.OAuth, err = k.oauth(); err != nil {
		return feed, err
	}
	for _, broker := range k.brokers {
		feed.Brokers = append(feed.Brokers, strings.TrimSpace(broker))
	}
	if k.useTLS || k.ca != "" || k.cert != "" {
		if feed.TLS, err = loadTLS(k.ca, k.cert, k.key); err != nil {
			return feed, usage.Errorf("Kafka's TLS settings: %w", err)
		}
	}
	return feed, nil
}

func (k *kafkaFlags) oauth() (o topology.OAuth, err error) {
	o = topology.OAuth{TokenURL: k.tokenURL, Scopes: k.scopes, Extensions: map[string]string{}}
	for _, extension := range k.extensions {
		key, value, paired := strings.Cut(strings.TrimSpace(extension), "=")
		if o.Extensions[key] = value; !paired || key == "" {
			return o, usage.Errorf("--kafka-sasl-extensions: write each as key=value")
		}
	}
	if o.TLS, err = loadTLS(k.tokenCA, "", ""); err != nil {
		return o, usage.Errorf("--kafka-token-ca: %w", err)
	}
	return o, nil
}

// checkFeedName refuses a name that Kafka would, even the empty one, which the packages take for the default.
func checkFeedName(name string) error {
	if _, err := kafka.ParseFeedName(name); err != nil {
		return usage.Errorf("--name: %w", err)
	}
	return nil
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
	topology.Output
	registryCA string
}

func addReplicationFlag(flags *pflag.FlagSet, factor *int16) {
	flags.Int16Var(factor, "replication-factor", 0, "replicas of the topics that are created (default the broker's)")
}

func (o *outputFlags) add(flags *pflag.FlagSet) {
	flags.StringVar(&o.Format, "format", string(changeset.JSON), "changesets as json, avro, rdf-patch, sparql-update or jsonld")
	flags.Int32Var(&o.Partitions, "partitions", 0, fmt.Sprintf("partitions of a new feed, fixed from then on (default %d)", kafka.DefaultPartitions))
	addReplicationFlag(flags, &o.ReplicationFactor)
	flags.StringVar(&o.Registry.URL, "registry", "", "schema registry `URL`, for Avro events or changesets")
	flags.StringVar(&o.Registry.User, "registry-user", "", "user for the schema registry")
	secretVar(flags, &o.Registry.Password, "registry-password", "password for the schema registry")
	flags.StringVar(&o.registryCA, "registry-ca", "", "PEM `file` of the authorities to trust for the registry (default the system's)")
}

func (o *outputFlags) output() (output topology.Output, err error) {
	if output = o.Output; output.Registry.URL != "" {
		if output.Registry.TLS, err = loadTLS(o.registryCA, "", ""); err != nil {
			return output, usage.Errorf("--registry-ca: %w", err)
		}
	}
	return output, nil
}
