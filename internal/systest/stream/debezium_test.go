package stream

import (
	"fmt"
	"maps"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/registrytest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/topology"
)

// Each typed column makes a subject, and joins the table to itself.
var typedColumns = []string{"price", "amount", "day", "at", "zoned", "clock", "bytes", "span"}

const typedSchema = `CREATE TABLE typed (id int PRIMARY KEY, price numeric(8, 2), amount numeric, day date, at timestamp, zoned timestamptz, clock time, bytes bytea, span interval);
ALTER TABLE typed REPLICA IDENTITY FULL;
CREATE FUNCTION sample(id int, n int) RETURNS typed LANGUAGE sql AS $$ SELECT id, n - 2.25, n * -1.500, date '1969-12-29' + n, timestamp '1960-01-01 10:00:00.123456' + n * interval '1 day',
  timestamptz '2020-02-03 04:05:06.5+02' + n * interval '1 hour', time '08:00:00.000001' + n * interval '1 second', int4send(-n), n * interval '1 month 2 days 3.5 seconds' $$;
INSERT INTO typed SELECT (sample(i, i % 3)).* FROM generate_series(1, 4) i;
CREATE TABLE item (id int PRIMARY KEY, name text, size int); ALTER TABLE item ALTER name SET STORAGE EXTERNAL;
INSERT INTO item VALUES (1, repeat('toasted ', 1000)), (2, repeat('long ', 1000)), (3, 'three');
CREATE TABLE log (id int PRIMARY KEY, name text) PARTITION BY RANGE (id);
CREATE TABLE log1 PARTITION OF log FOR VALUES FROM (0) TO (10); CREATE TABLE log2 PARTITION OF log FOR VALUES FROM (10) TO (20);
CREATE TABLE signals (id text PRIMARY KEY, type text, data text)`

func typedMapping() string {
	mapping := itemMapping + columnMap("log", "name", "name") + `<#Row> rr:logicalTable [ rr:tableName "typed" ] ; rr:subjectMap [ rr:template "http://example.com/row/{id}" ] .`
	for _, column := range typedColumns {
		mapping += strings.ReplaceAll(`
[] rr:logicalTable [ rr:tableName "typed" ] ; rr:subjectMap [ rr:template "http://example.com/COLUMN/{COLUMN}" ; rr:class ex:Value ] .
[] rr:logicalTable [ rr:tableName "typed" ] ; rr:subjectMap [ rr:template "http://example.com/row/{id}" ] ; rr:predicateObjectMap [ rr:predicate ex:COLUMN ;
  rr:objectMap [ rr:parentTriplesMap <#Row> ; rr:joinCondition [ rr:child "COLUMN" ; rr:parent "COLUMN" ] ] ] .`, "COLUMN", column)
	}
	return mapping
}

type connectorCase struct {
	decimal, time, binary, interval string
	more                            map[string]string
	// told says that the workers are given the modes. exact says that no change may sweep.
	told, exact bool
}

func testSettings(t *testing.T, connect *kafkatest.Connect) {
	schemas := registrytest.New(t)
	schemaless := map[string]string{"value.converter": "org.apache.kafka.connect.json.JsonConverter", "value.converter.schemas.enable": "false"}
	rerouted := map[string]string{"transforms": "one", "transforms.one.type": "org.apache.kafka.connect.transforms.RegexRouter",
		"transforms.one.regex": `(cdc_\w+)\.public\..*`, "transforms.one.replacement": "$1.everything", "publish.via.partition.root": "true"}
	for name, c := range map[string]connectorCase{
		"defaults":                  {"precise", "adaptive", "bytes", "numeric", nil, false, false},
		"lossless, rerouted":        {"string", "microseconds", "bytes", "string", rerouted, false, true},
		"lossy":                     {"double", "connect", "base64-url-safe", "numeric", nil, true, false},
		"no schemas, told":          {"precise", "isostring", "hex", "string", schemaless, true, true},
		"no schemas, not told":      {"string", "nanoseconds", "base64", "string", schemaless, false, false},
		"Avro, registry's password": {"precise", "adaptive_time_microseconds", "bytes", "string", schemas.Avro("headers.enabled", "false", "as-confluent", "true"), false, true},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options := topology.Debezium{}
			if c.told {
				options = topology.Debezium{DecimalMode: c.decimal, TimeMode: c.time, BinaryMode: c.binary, IntervalMode: c.interval}
			}
			c.run(t, connect, func(o *topology.WorkerOptions) {
				o.Debezium, o.Output.Registry = options, topology.Registry{URL: schemas.URL + registrytest.GuardedPath, User: registrytest.User, Password: registrytest.Password}
			})
		})
	}
}

func (c connectorCase) run(t *testing.T, connect *kafkatest.Connect, configure func(*topology.WorkerOptions)) {
	db := pgtest.New(t)
	db.Exec(t, typedSchema)
	s := streamtest.New(t, db, streamtest.Options{Mapping: typedMapping(), Brokers: []string{kafkatest.Real(t).Addr}, Configure: configure})
	settings := map[string]string{"decimal.handling.mode": c.decimal, "time.precision.mode": c.time, "binary.handling.mode": c.binary,
		"interval.handling.mode": c.interval, "signal.data.collection": "public.signals"}
	maps.Copy(settings, c.more)
	startDebezium(t, connect, s, settings)
	s.StartWorker(t, t.TempDir())
	s.Check(t)
	sweeps := len(s.Log.Sweeps())

	// The topics of log appear only now.
	db.Exec(t, fmt.Sprintf(`UPDATE typed SET (id, %s) = (SELECT * FROM sample(1, 7)) WHERE id = 1; DELETE FROM typed WHERE id = 2;
INSERT INTO typed SELECT * FROM sample(5, 0); UPDATE typed SET id = 6 WHERE id = 4;
UPDATE item SET size = 1 WHERE id = 1; UPDATE item SET id = 12 WHERE id = 2; UPDATE item SET name = '__debezium_unavailable_value' WHERE id = 3;
INSERT INTO log VALUES (1, 'a'), (2, 'b'); UPDATE log SET id = 11 WHERE id = 1;
INSERT INTO signals VALUES ('1', 'execute-snapshot', '{"data-collections": ["public.item"]}')`, strings.Join(typedColumns, ", ")))
	if removed, added := feedtest.Quads(s.Check(t)); len(removed) < 40 || len(added) < 40 {
		t.Errorf("only %d quads were removed and %d added", len(removed), len(added))
	}
	if rejects := s.Rejects(t); len(rejects) > 0 {
		t.Errorf("rejects: %+v", rejects)
	}
	if c.exact {
		wantSweeps(t, s, sweeps)
	}

	// By default Debezium leaves truncates out.
	db.Exec(t, "TRUNCATE log2")
	wantChange(t, s, "<http://example.com/log/11> <http://example.com/name> \"a\" .", "")
}
