// Package kafka holds what every part of the topology needs of Kafka: how to
// connect, the feed's topics, and reading a partition up to a known end.
package kafka

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/sasl"
	"github.com/twmb/franz-go/pkg/sasl/plain"
	"github.com/twmb/franz-go/pkg/sasl/scram"
)

// Config says how to reach a cluster.
type Config struct {
	Brokers []string
	// TLS is nil for plain text.
	TLS *tls.Config
	// SASL is nil for no authentication.
	SASL sasl.Mechanism
	// Compression is nil for snappy.
	Compression *kgo.CompressionCodec
	// Unacknowledged, if set, follows what the clients write.
	Unacknowledged *Unacknowledged
}

// Compression returns the codec of that name.
func Compression(name string) (*kgo.CompressionCodec, error) {
	codec, known := map[string]kgo.CompressionCodec{"none": kgo.NoCompression(), "gzip": kgo.GzipCompression(),
		"snappy": kgo.SnappyCompression(), "lz4": kgo.Lz4Compression(), "zstd": kgo.ZstdCompression()}[strings.ToLower(name)]
	if !known {
		return nil, fmt.Errorf("unknown compression %q: use snappy, lz4, zstd, gzip or none", name)
	}
	return &codec, nil
}

// SASL returns the mechanism of that name, if it is one that takes a password. See OAuth for the other.
func SASL(mechanism, user, password string) (sasl.Mechanism, error) {
	switch strings.ToUpper(mechanism) {
	case "PLAIN":
		return plain.Auth{User: user, Pass: password}.AsMechanism(), nil
	case "SCRAM-SHA-256":
		return scram.Auth{User: user, Pass: password}.AsSha256Mechanism(), nil
	case "SCRAM-SHA-512":
		return scram.Auth{User: user, Pass: password}.AsSha512Mechanism(), nil
	}
	return nil, fmt.Errorf("unknown SASL mechanism %q: use PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER", mechanism)
}

// Options returns the options that every client needs, followed by more.
func (c Config) Options(more ...kgo.Opt) []kgo.Opt {
	options := []kgo.Opt{
		kgo.SeedBrokers(c.Brokers...), kgo.ClientID("quadfeed"), kgo.DisableClientMetrics(),
		// A leader that is cut off from the controller gives its readers no error, and no new record.
		kgo.MetadataMinAge(100 * time.Millisecond), kgo.MetadataMaxAge(5 * time.Second),
		kgo.ProducerBatchCompression(*cmp.Or(c.Compression, new(kgo.SnappyCompression()))),
		kgo.RetryBackoffFn(func(tries int) time.Duration { return min(20*time.Millisecond<<min(tries, 8), 2*time.Second) }),
	}
	if c.TLS != nil {
		options = append(options, kgo.DialTLSConfig(c.TLS))
	}
	if c.SASL != nil {
		options = append(options, kgo.SASL(c.SASL))
	}
	if c.Unacknowledged != nil {
		options = append(options, kgo.WithHooks(c.Unacknowledged))
	}
	return append(options, more...)
}

// Client returns a client that reads only what is committed, never skips
// offsets that have expired, and writes each record to the partition that it names.
// It sees transaction markers, so that a reader can tell when it has reached an end offset.
func (c Config) Client(more ...kgo.Opt) (*kgo.Client, error) {
	return kgo.NewClient(c.Options(append([]kgo.Opt{
		kgo.FetchIsolationLevel(kgo.ReadCommitted()), kgo.KeepControlRecords(), kgo.ConsumeResetOffset(kgo.NoResetOffset().AtStart()),
		kgo.FetchMaxBytes(4 << 20), kgo.FetchMaxWait(time.Second),
		kgo.RecordPartitioner(kgo.ManualPartitioner()), kgo.ProducerLinger(0), kgo.MaxBufferedRecords(1 << 20),
	}, more...)...)...)
}

// Connect returns a client once a broker has answered it. Its errors say what to do.
func (c Config) Connect(ctx context.Context, more ...kgo.Opt) (*kgo.Client, error) {
	client, err := c.Client(more...)
	if err != nil {
		return nil, fmt.Errorf("the Kafka settings cannot be used: %w", err)
	}
	ctx, cancel := context.WithTimeout(ctx, 15*time.Second)
	defer cancel()
	if err := client.Ping(ctx); err != nil {
		client.Close()
		return nil, fmt.Errorf("cannot reach Kafka at %s (%w): %s", strings.Join(c.Brokers, ","), err, advice(err))
	}
	return client, nil
}

func advice(err error) string {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case errors.Is(err, ErrNoToken):
		return "check --kafka-token-url, and that --kafka-user and --kafka-password are the client's ID and secret"
	case errors.Is(err, kerr.SaslAuthenticationFailed) || errors.Is(err, kerr.UnsupportedSaslMechanism):
		return "check --kafka-sasl, --kafka-user and --kafka-password"
	case untrusted:
		return "check --kafka-ca, and that the certificate names this host"
	case errors.Is(err, io.EOF) || strings.Contains(strings.ToLower(err.Error()), "tls"):
		return "check that --kafka-tls, --kafka-cert and --kafka-sasl match the listener"
	}
	return "check that it is running, and --brokers"
}
