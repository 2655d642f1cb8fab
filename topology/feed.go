package topology

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"regexp"
	"strings"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/usage"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
)

// Feed says where a feed's topics are.
type Feed struct {
	// Brokers are given as host:port.
	Brokers []string
	// Name starts the names of the feed's topics and groups. The default is "quadfeed".
	Name string
	// TLS is nil for plain text.
	TLS *tls.Config
	// SASL is PLAIN, SCRAM-SHA-256, SCRAM-SHA-512 or OAUTHBEARER, or empty for no authentication.
	// For OAUTHBEARER, User and Password are the client's ID and secret.
	SASL, User, Password string
	OAuth                OAuth
	// Compression is snappy, lz4, zstd, gzip or none. The default is snappy.
	Compression string
}

// OAuth says where OAUTHBEARER gets its tokens, by the client credentials grant.
type OAuth struct {
	TokenURL string
	Scopes   []string
	// Extensions go to the broker with each token.
	Extensions map[string]string
	// TLS is for the token endpoint, and nil for the default.
	TLS *tls.Config
}

// Source says where a feed's change events come from.
type Source struct {
	// Primary is the URL of the server that takes writes. The default is the view's database, if that is a primary.
	Primary string
	// Prefix is Debezium's topic.prefix. The default is "cdc".
	Prefix string
	// Topics is a regular expression for the events' topics, if they are rerouted. The default is all that start with the prefix.
	Topics string
	// Slot and Publication are capture's. They are named after the feed by default, or else a likely one is picked.
	Slot, Publication string
}

func parseName(name string) (kafka.FeedName, error) {
	parsed, err := kafka.ParseFeedName(cmp.Or(name, "quadfeed"))
	if err != nil {
		return "", usage.Errorf("--name: %w", err)
	}
	return parsed, nil
}

func (f Feed) config() (config kafka.Config, name kafka.FeedName, err error) {
	if name, err = parseName(f.Name); err != nil {
		return config, "", err
	}
	config = kafka.Config{Brokers: f.Brokers, TLS: f.TLS}
	if config.Compression, err = kafka.Compression(cmp.Or(f.Compression, "snappy")); err != nil {
		return config, "", usage.Errorf("--kafka-compression: %w", err)
	}
	switch bearer := strings.EqualFold(f.SASL, "OAUTHBEARER"); {
	case len(f.Brokers) == 0:
		return config, "", usage.Errorf("--brokers is required")
	case bearer && (f.OAuth.TokenURL == "" || f.User == ""):
		return config, "", usage.Errorf("OAUTHBEARER needs --kafka-token-url, and the client's ID and secret as --kafka-user and --kafka-password")
	case bearer:
		oauth := kafka.OAuth{TokenURL: f.OAuth.TokenURL, ClientID: f.User, Secret: f.Password, Scopes: f.OAuth.Scopes, Extensions: f.OAuth.Extensions, TLS: f.OAuth.TLS}
		if config.SASL, err = oauth.Mechanism(); err != nil {
			return config, "", usage.Errorf("--kafka-token-url: %w", err)
		}
	case f.OAuth.TokenURL != "":
		return config, "", usage.Errorf("--kafka-token-url needs --kafka-sasl OAUTHBEARER")
	case f.SASL != "":
		if config.SASL, err = kafka.SASL(f.SASL, f.User, f.Password); err != nil {
			return config, "", usage.Errorf("--kafka-sasl: %w", err)
		}
	case f.User != "":
		return config, "", usage.Errorf("--kafka-user needs --kafka-sasl")
	}
	return config, name, nil
}

// connect reaches the brokers. The feed need not exist yet.
func (f Feed) connect(ctx context.Context, s Source) (_ *broker.Conn, err error) {
	address := broker.Address{SourcePrefix: s.prefix(), Slot: s.Slot}
	if address.Kafka, address.Name, err = f.config(); err != nil {
		return nil, err
	}
	if _, err := kafka.ParseFeedName(address.SourcePrefix); err != nil {
		return nil, usage.Errorf("--source-prefix: %w", err)
	}
	if s.Topics != "" {
		if address.SourceTopics, err = regexp.Compile(s.Topics); err != nil {
			return nil, usage.Errorf("--source-topics: %w", err)
		}
	}
	return broker.Connect(ctx, address)
}

func (s Source) prefix() string { return cmp.Or(s.Prefix, "cdc") }

// named fills in the slot and the publication that are named after the feed.
func (s Source) named(feed kafka.FeedName) Source {
	s.Slot, s.Publication = cmp.Or(s.Slot, replica.SlotName(string(feed))), cmp.Or(s.Publication, replica.SlotName(string(feed)))
	return s
}

func orDiscard(log *slog.Logger) *slog.Logger { return cmp.Or(log, slog.New(slog.DiscardHandler)) }
