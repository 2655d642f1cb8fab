package main

import (
	"github.com/spf13/pflag"

	"github.com/quadfeed/quadfeed/topology"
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

func (s *sourceFlags) source() topology.Source {
	return topology.Source{Primary: s.primary, Prefix: s.prefix, Topics: s.topics, Slot: s.slot, Publication: s.publication}
}

func addDecoderFlags(flags *pflag.FlagSet, options *topology.Debezium) {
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
