package connector_test

import (
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/topology/internal/capture"
	"github.com/quadfeed/quadfeed/topology/internal/registry"
)

// variant is one way to send the samples.
type variant struct {
	// format is schemas, schemaless, avro or capture.
	format                          string
	time, decimal, binary, interval string
	settings                        map[string]string
	// registry is the path of the API that serves its schemas.
	registry string
	// untold withholds the modes from the decoder.
	untold bool
	prefix string
}

func (r rig) variants() []variant {
	exact := map[string]string{"value.converter.replace.null.with.default": "false", "include.unknown.datatypes": "true"}
	var all []variant
	for _, v := range []variant{
		{time: "adaptive", decimal: "precise", binary: "bytes", interval: "numeric"}, // Debezium's defaults.
		{time: "microseconds", decimal: "string", binary: "bytes", interval: "string", settings: exact},
		{time: "adaptive_time_microseconds", decimal: "double", binary: "hex", interval: "string"},
		{time: "connect", decimal: "precise", binary: "base64", interval: "numeric", settings: map[string]string{"value.converter.decimal.format": "NUMERIC"}},
		{time: "nanoseconds", decimal: "precise", binary: "base64-url-safe", interval: "string", settings: exact},
		{time: "isostring", decimal: "string", binary: "hex", interval: "numeric", settings: exact},
		{time: "structured", decimal: "double", binary: "base64", interval: "string"},
	} {
		for _, v.format = range []string{"schemas", "schemaless"} {
			all = append(all, v)
		}
	}
	const v2 = "/apis/registry/v2"
	return append(all,
		variant{format: "avro", time: "adaptive", decimal: "precise", binary: "bytes", interval: "numeric", registry: v2, settings: r.registry.Avro()},
		variant{format: "avro", time: "connect", decimal: "double", binary: "hex", interval: "string", registry: v2, settings: r.registry.Avro("headers.enabled", "false")},
		variant{format: "avro", time: "microseconds", decimal: "string", binary: "bytes", interval: "string", settings: r.registry.Avro("headers.enabled", "false", "as-confluent", "true")},
	)
}

func (v variant) String() string {
	name := strings.Join([]string{v.format, v.time, v.decimal, v.binary, v.interval}, ",")
	if v.untold {
		name += ",untold"
	}
	return name
}

// testValues sends every sample through every mode, in an initial snapshot,
// streamed, and in an incremental snapshot. PostgreSQL judges what is decoded.
func (r rig) testValues(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, sampleTables()+insertSamples(0)+toastedTable()+`CREATE TABLE signals (id text PRIMARY KEY, type text, data text)`)
	j := &judge{db: db, verdicts: map[[3]string]bool{}, tables: map[string]*schema.Relation{
		"plain": relation(t, db, "plain"), "defaulted": relation(t, db, "defaulted"),
	}}
	toasted := relation(t, db, "toasted")
	variants := r.variants()
	for i, v := range variants {
		settings := map[string]string{
			"time.precision.mode": v.time, "decimal.handling.mode": v.decimal, "binary.handling.mode": v.binary, "interval.handling.mode": v.interval,
			"value.converter": "org.apache.kafka.connect.json.JsonConverter", "value.converter.schemas.enable": fmt.Sprint(v.format != "schemaless"),
			"signal.data.collection": "public.signals",
		}
		variants[i].prefix = r.register(t, db, settings, v.settings)
	}
	db.Exec(t, insertSamples(100)+`UPDATE toasted SET small = 1`)
	db.Exec(t, `INSERT INTO signals VALUES ('1', 'execute-snapshot', '{"data-collections": ["public.plain"],
		"additional-conditions": [{"data-collection": "public.plain", "filter": "id < 100"}]}')`)
	for _, v := range variants {
		var messages []debezium.Message
		t.Run(v.String(), func(t *testing.T) {
			messages = r.read(t, v.prefix, holdsSamples(5*sampleRows+2))
			r.judgeToasted(t, v, messages, toasted)
			r.judgeAll(t, j, v, messages, map[debezium.Op]int{debezium.Snapshot: 2 * sampleRows, debezium.Insert: 2 * sampleRows, debezium.Backfill: sampleRows})
		})
		if v.untold = true; messages != nil {
			t.Run(v.String(), func(t *testing.T) {
				r.judgeToasted(t, v, messages, toasted)
				r.judgeAll(t, j, v, messages, nil)
			})
		}
	}

	t.Run("capture", func(t *testing.T) {
		// The stream must not depend on the database's settings.
		db.Exec(t, strings.ReplaceAll(`ALTER DATABASE @ SET DateStyle = 'SQL, DMY'; ALTER DATABASE @ SET IntervalStyle = sql_standard;
			ALTER DATABASE @ SET extra_float_digits = -3; ALTER DATABASE @ SET TimeZone = 'Asia/Kolkata'`, "@", schema.Quote(db.Name)))
		name := kafkatest.Name()
		c, err := capture.Start(t.Context(), capture.Config{
			PrimaryURL: db.PrimaryURL, Kafka: []kgo.Opt{kgo.SeedBrokers(r.broker.Addr)},
			Prefix: name, Slot: name, Publication: name, Tables: slices.Collect(maps.Values(j.tables)),
		})
		testenv.Must(t, err)
		defer func() { testenv.Must(t, c.Close()) }()
		go func() { _ = c.Run(t.Context()) }()
		db.Exec(t, "ALTER DATABASE "+schema.Quote(db.Name)+" RESET ALL")
		db.Exec(t, insertSamples(200))
		messages := r.read(t, name, holdsSamples(2*sampleRows+1))
		r.judgeAll(t, j, variant{format: "capture", untold: true}, messages, map[debezium.Op]int{debezium.Snapshot: 1, debezium.Insert: 2 * sampleRows})
	})
}

func holdsSamples(n int) func([]debezium.Message) bool {
	return func(messages []debezium.Message) bool {
		count := 0
		for _, m := range messages {
			if strings.HasSuffix(m.Topic, ".plain") || strings.HasSuffix(m.Topic, ".defaulted") || strings.HasSuffix(m.Topic, ".toasted") {
				count++
			}
		}
		return count >= n
	}
}

func (r rig) decoder(t *testing.T, v variant) *debezium.Decoder {
	client, err := registry.New(registry.Config{URL: r.registry.URL + v.registry})
	testenv.Must(t, err)
	options := debezium.Options{Registry: client}
	if !v.untold {
		options.TimeMode, options.DecimalMode, options.BinaryMode, options.IntervalMode = v.time, v.decimal, v.binary, v.interval
	}
	testenv.Must(t, options.Validate())
	return debezium.NewDecoder(options)
}

func (r rig) judgeAll(t *testing.T, j *judge, v variant, messages []debezium.Message, wantOps map[debezium.Op]int) {
	decoder := r.decoder(t, v)
	ops := map[debezium.Op]int{}
	for _, m := range messages {
		event, err := decoder.Decode(t.Context(), m)
		testenv.Must(t, err)
		table := j.tables[event.Table.Name]
		if table == nil {
			continue
		}
		ops[event.Op]++
		if (event.TxID != 0) != (event.Op == debezium.Insert) || event.LSN == 0 && event.Op != debezium.Backfill || event.TimeMS == 0 {
			t.Errorf("%s has TxID %d, LSN %d and time %d", event.Op, event.TxID, event.LSN, event.TimeMS)
		}
		if !event.After.Present() {
			continue
		}
		id, err := strconv.Atoi(event.After.Value(table.Column("id")).Text)
		testenv.Must(t, err)
		for _, s := range samples {
			c, stored := table.Column(s.column), s.value(id%100)
			got := event.After.Value(c)
			if !j.allows(t, c, id%100, got) {
				t.Errorf("%s of %s.%s: %q was read as %+v", event.Op, table.Name.Name, s.column, stored, got)
			}
			if got.State == debezium.Unknown && table.Name.Name == "plain" && event.Op == debezium.Insert && v.mustKnow(s, stored) {
				t.Errorf("%s.%s: %q should be known", table.Name.Name, s.column, stored)
			}
		}
	}
	if wantOps != nil && !maps.Equal(ops, wantOps) {
		t.Errorf("got operations %v, want %v", ops, wantOps)
	}
}

// judge asks PostgreSQL whether a decoded value is true to the stored one.
type judge struct {
	db       *pgtest.DB
	tables   map[string]*schema.Relation
	verdicts map[[3]string]bool
}

func (j *judge) allows(t *testing.T, c *schema.Column, row int, got debezium.Value) bool {
	column, text := schema.Quote(c.Name), literal(got.Text)
	var test string
	switch {
	case got.Unscaled:
		test = fmt.Sprintf("%s::numeric = %s", text, column)
	case got.State == debezium.Unknown:
		return true
	case got.State == debezium.Null:
		test = column + "::text IS NULL"
	case c.Type.Verbatim():
		test = fmt.Sprintf("%s = %s::text", text, column)
	default:
		// Comparing as text also tells 1.5 from 1.50, -0 from 0, and a month from 30 days.
		test = fmt.Sprintf("format('%%L', %s::%s) = format('%%L', %s)", text, c.Type.SQL, column)
	}
	if got.MaybeNull {
		test += " OR " + column + "::text IS NULL"
	}
	key := [3]string{c.Name, strconv.Itoa(row), test}
	verdict, ok := j.verdicts[key]
	if !ok {
		if err := j.db.QueryRow(fmt.Sprintf("SELECT (%s) IS TRUE FROM plain WHERE id = %d", test, row)).Scan(&verdict); err != nil {
			t.Error(err)
		}
		j.verdicts[key] = verdict
	}
	return verdict
}
