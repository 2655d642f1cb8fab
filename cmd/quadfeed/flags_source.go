package main

import (
	"cmp"
	"context"
	"fmt"
	"regexp"

	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/topology"
	"github.com/quadfeed/quadfeed/internal/usage"
)

// sourceFlags say where events come from.
type sourceFlags struct {
	primary           string
	prefix, topics    string
	slot, publication string
}

func (s *sourceFlags) add(flags *pflag.FlagSet) {
	secretVar(flags, &s.primary, "primary", "the primary's PostgreSQL `URL` (default --database)")
	flags.StringVar(&s.prefix, "source-prefix", "cdc", "Debezium's topic.prefix")
	flags.StringVar(&s.topics, "source-topics", "", "`pattern` of the events' topics, if they are rerouted (default all that start with the prefix)")
	flags.StringVar(&s.slot, "slot", "", "capture's replication slot (default the only one, or the one named after the feed)")
	flags.StringVar(&s.publication, "publication", "", "capture's publication (default the one named after the feed, or Debezium's, or any)")
}

func (s *sourceFlags) fill(address *topology.Address) (err error) {
	if _, err := kafka.ParseFeed(s.prefix); err != nil {
		return usage.Errorf("--source-prefix: %w", err)
	}
	address.SourcePrefix, address.Slot = s.prefix, s.slot
	if s.topics != "" {
		if address.SourceTopics, err = regexp.Compile(s.topics); err != nil {
			return usage.Errorf("--source-topics: %w", err)
		}
	}
	return nil
}

func (s *sourceFlags) slotName(feed kafka.Feed) string {
	return cmp.Or(s.slot, topology.SlotName(feed))
}

func (s *sourceFlags) publicationName(feed kafka.Feed) string {
	return cmp.Or(s.publication, topology.SlotName(feed))
}

func (s *sourceFlags) publications(feed kafka.Feed) replica.Publications {
	if s.publication != "" {
		return replica.Publications{Names: []string{s.publication}}
	}
	return replica.Publications{Names: []string{topology.SlotName(feed), "dbz_publication"}, OrAny: true}
}

// primaryServer is a connection to the primary. Its fields are nil if only a standby is known.
type primaryServer struct {
	db    *replica.DB
	facts *replica.Server
}

func (p primaryServer) close() {
	if p.db != nil {
		p.db.Close()
	}
}

// openPrimary connects to --primary, or else to the database if that is a primary.
func (s *sourceFlags) openPrimary(ctx context.Context, database string) (primaryServer, error) {
	db, err := replica.Open(ctx, cmp.Or(s.primary, database), 2)
	if err != nil {
		return primaryServer{}, err
	}
	facts, err := db.Server(ctx)
	if err == nil && !facts.Standby {
		return primaryServer{db, &facts}, nil
	}
	db.Close()
	if err == nil && s.primary != "" {
		err = fmt.Errorf("--primary is a standby: give the URL of the server that takes writes")
	}
	return primaryServer{}, err
}

func addDecoderFlags(flags *pflag.FlagSet, options *debezium.Options) {
	const when = ", if events are JSON without schemas"
	flags.StringVar(&options.DecimalMode, "decimal-mode", "", "Debezium's decimal.handling.mode"+when)
	flags.StringVar(&options.TimeMode, "time-mode", "", "Debezium's time.precision.mode"+when)
	flags.StringVar(&options.BinaryMode, "binary-mode", "", "Debezium's binary.handling.mode")
	flags.StringVar(&options.IntervalMode, "interval-mode", "", "Debezium's interval.handling.mode"+when)
	flags.StringVar(&options.Placeholder, "placeholder", "", "Debezium's unavailable.value.placeholder, if it is not the default")
}

// addDatabaseAsPrimary is for commands that need only the primary, which defaults to --database as it does elsewhere.
func addDatabaseAsPrimary(flags *pflag.FlagSet, database *string) {
	secretVar(flags, database, "database", "PostgreSQL `URL` to use if --primary is not given")
}
