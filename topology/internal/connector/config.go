// Package connector writes the Debezium configuration that a mapping needs, and
// audits running connectors against it.
package connector

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/schema"
)

const (
	// PasswordVariable is the variable of the Connect worker's environment that holds the
	// database's password. The worker needs Kafka's EnvVarConfigProvider under the name env.
	PasswordVariable = "DEBEZIUM_PASSWORD"

	postgresClass = "io.debezium.connector.postgresql.PostgresConnector"
	jsonConverter = "org.apache.kafka.connect.json.JsonConverter"
)

// Options describes the connector that the workers rely on.
type Options struct {
	Name, Prefix, Slot, Publication string
	// DatabaseURL is the primary's. Its password is not used.
	DatabaseURL string
	// Tables are as the mapping names them.
	Tables []*schema.Relation
	// PublishesGenerated says that the publication exists, with schema.PublishGenerated.
	PublishesGenerated bool
	// Decoder is what the workers have been told of the connector. Only Audit reads it.
	Decoder debezium.Options
}

var sslMode = regexp.MustCompile(`[?&\s]sslmode\s*=\s*'?([a-z-]+)`)

// Config returns the body for Kafka Connect's PUT /connectors/NAME/config.
func Config(o Options) (map[string]string, error) {
	if o.Name == "" || o.Prefix == "" || o.Slot == "" || o.Publication == "" {
		return nil, errors.New("a connector needs a name, a topic prefix, a slot and a publication")
	}
	database, err := parseURL(o.DatabaseURL)
	if err != nil {
		return nil, err
	}
	tables, err := includeList(o)
	if err != nil {
		return nil, err
	}
	if strings.HasPrefix(database.Host, "/") {
		database.Host = "localhost" // The JDBC driver has no Unix sockets.
	}
	config := map[string]string{
		"name":              o.Name,
		"connector.class":   postgresClass,
		"plugin.name":       "pgoutput",
		"database.hostname": database.Host,
		"database.port":     strconv.Itoa(int(database.Port)),
		"database.user":     database.User,
		"database.password": "${env:" + PasswordVariable + "}",
		"database.dbname":   database.Database,

		"topic.prefix":                              o.Prefix,
		"topic.creation.default.partitions":         "-1",
		"topic.creation.default.replication.factor": "-1",
		"slot.name":                   o.Slot,
		"publication.name":            o.Publication,
		"publication.autocreate.mode": "filtered",
		"table.include.list":          tables,

		// Workers load the view from the replica, so a snapshot would only make them do it twice.
		"snapshot.mode":        "no_data",
		"skipped.operations":   "none",
		"tombstones.on.delete": "false",
		// A slot that was lost and made again must stop the connector, not hide a gap.
		"offset.mismatch.strategy": "trust_offset",
		// Only a heartbeat carries the position of a commit that made no event, such as the barrier's.
		"heartbeat.interval.ms":       "1000",
		"message.prefix.exclude.list": ".*",

		"decimal.handling.mode":     "string",
		"interval.handling.mode":    "string",
		"time.precision.mode":       "microseconds",
		"include.unknown.datatypes": "true",

		// With schemas, events say how to read them, whatever the workers' flags. They compress well.
		"key.converter":                             jsonConverter,
		"key.converter.schemas.enable":              "false",
		"value.converter":                           jsonConverter,
		"value.converter.schemas.enable":            "true",
		"value.converter.replace.null.with.default": "false",
		"producer.override.compression.type":        "lz4",
	}
	standard, _ := replica.StandardURL(o.DatabaseURL) // It has been parsed above.
	if mode := sslMode.FindStringSubmatch(" " + standard); mode != nil {
		config["database.sslmode"] = mode[1]
	}
	return config, nil
}

func parseURL(url string) (*pgconn.Config, error) {
	config, err := replica.ParseURL(url)
	if err != nil {
		return nil, err
	}
	database := &config.Config
	database.Database = cmp.Or(database.Database, database.User)
	return database, nil
}

// includeList names partitions but not their parent. The connector would drop the events of a later
// partition in silence; with that one missing from the publication too, workers stop and say so.
func includeList(o Options) (string, error) {
	var patterns []string
	for _, t := range capturable(o.Tables) {
		patterns = append(patterns, pattern(t.Name))
	}
	if len(patterns) == 0 {
		return "", errors.New("the mapping reads no table that a connector could capture")
	}
	// Debezium keeps the options of a publication that exists, and makes a new one with none.
	if err := schema.RefuseToPublish(capturable(o.Tables), o.PublishesGenerated); err != nil {
		return "", err
	}
	return strings.Join(patterns, ","), nil
}

// capturable returns the tables that hold the rows and make events, sorted and each once.
func capturable(tables []*schema.Relation) []*schema.Relation {
	var all []*schema.Relation
	for _, t := range tables {
		all = append(all, t.Stores()...)
	}
	all = slices.DeleteFunc(all, func(t *schema.Relation) bool { return !t.MakesEvents() })
	slices.SortFunc(all, func(a, b *schema.Relation) int { return cmp.Compare(a.Name.SQL(), b.Name.SQL()) })
	return slices.CompactFunc(all, func(a, b *schema.Relation) bool { return a.Name == b.Name })
}

// pattern matches one table. Punctuation is written in hex, since the list is
// split at commas, trimmed, and searched for ${variables} before it is compiled.
func pattern(name schema.Name) string {
	var b strings.Builder
	for _, r := range name.String() {
		switch {
		case r == '.':
			b.WriteString(`\.`)
		case r == '_' || r > unicode.MaxASCII || unicode.IsLetter(r) || unicode.IsDigit(r):
			b.WriteRune(r)
		default:
			fmt.Fprintf(&b, `\x%02X`, r)
		}
	}
	return b.String()
}
