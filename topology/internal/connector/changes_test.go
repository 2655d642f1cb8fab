package connector_test

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/topology/internal/registry"
)

const changeTables = `
	CREATE EXTENSION hstore;
	CREATE TABLE keyed (id int PRIMARY KEY, "2nd é_x" text, size int DEFAULT 5, body text, blob bytea, tags text[], ns int[], ids uuid[], pairs hstore);
	ALTER TABLE keyed ALTER body SET STORAGE EXTERNAL, ALTER blob SET STORAGE EXTERNAL, ALTER tags SET STORAGE EXTERNAL,
		ALTER ns SET STORAGE EXTERNAL, ALTER ids SET STORAGE EXTERNAL, ALTER pairs SET STORAGE EXTERNAL;
	CREATE TABLE whole (id int PRIMARY KEY, size int DEFAULT 5, body text, twice int GENERATED ALWAYS AS (2 * id) STORED);
	ALTER TABLE whole REPLICA IDENTITY FULL, ALTER body SET STORAGE EXTERNAL;
	CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY RANGE (id);
	CREATE TABLE part1 PARTITION OF parted FOR VALUES FROM (0) TO (10);
	CREATE TABLE part2 PARTITION OF parted FOR VALUES FROM (10) TO (20);
	INSERT INTO keyed VALUES (1, 'a', 6, repeat('x', 9000), repeat('x', 9000)::bytea, array_fill('x'::text, '{3000}'),
		array_fill(1, '{3000}'), array_fill(gen_random_uuid(), '{1000}'), hstore('k', repeat('x', 9000)));
	INSERT INTO whole VALUES (1, NULL, repeat('x', 9000));`

const changes = `
	UPDATE keyed SET "2nd é_x" = 'b';
	UPDATE keyed SET id = 2;
	DELETE FROM keyed;
	UPDATE whole SET size = 5;
	UPDATE whole SET body = '__debezium_unavailable_value';
	SELECT pg_logical_emit_message(true, 'other', 'x');
	INSERT INTO parted VALUES (1);
	UPDATE parted SET id = 11;
	TRUNCATE parted;`

// Each line is an event's before image, its after image and the columns that it proves unchanged.
var wantChanges = []string{
	"delete keyed [id=1] [] []",
	"delete keyed [id=2] [] []",
	"delete part1 [id=1] [] []",
	"insert keyed [] [id=2 2nd é_x=b size=6] []",
	"insert part1 [] [id=1] []",
	"insert part2 [] [id=11] []",
	"truncate part1 [] [] []",
	"truncate part2 [] [] []",
	"update keyed [] [id=1 2nd é_x=b size=6] []",
	"update whole [id=1 size=5 body=xxx] [id=1 size=5 body=xxx] [id body]",
	"update whole [id=1 size=5 body=xxx] [id=1 size=5] [id]",
}

// testChanges covers the shapes of events: updates, key changes, TOAST, partitions and transforms.
func (r rig) testChanges(t *testing.T) {
	db := pgtest.New(t)
	db.Exec(t, changeTables)
	tables := map[string]*schema.Relation{}
	for _, name := range []string{"keyed", "whole", "part1", "part2"} {
		tables[name] = relation(t, db, name)
	}
	common := map[string]string{"snapshot.mode": "no_data", "skipped.operations": "none"}
	schemaless := map[string]string{"value.converter": "org.apache.kafka.connect.json.JsonConverter", "value.converter.schemas.enable": "false"}
	noisy := map[string]string{"heartbeat.interval.ms": "500", "provide.transaction.metadata": "true"}
	readable := map[string]string{
		"stock":      r.register(t, db, common, noisy),
		"schemaless": r.register(t, db, common, noisy, schemaless, map[string]string{"binary.handling.mode": "hex", "hstore.handling.mode": "map"}),
		"rerouted": r.register(t, db, common, map[string]string{
			"transforms": "route", "transforms.route.type": "io.debezium.transforms.ByLogicalTableRouter",
			"transforms.route.topic.regex": `([^.]*)\.public\..*`, "transforms.route.topic.replacement": "$1.everything",
		}),
		"avro names":   r.register(t, db, common, noisy, r.registry.Avro("use-id", "contentId"), map[string]string{"field.name.adjustment.mode": "avro"}),
		"avro unicode": r.register(t, db, common, r.registry.Avro(), map[string]string{"field.name.adjustment.mode": "avro_unicode"}),
		"avro content ids": r.register(t, db, common, r.registry.Avro("use-id", "contentId", "headers.enabled", "false", "as-confluent", "true"),
			map[string]string{"field.name.adjustment.mode": "avro"}),
	}
	unwrap := map[string]string{"transforms": "unwrap", "transforms.unwrap.type": "io.debezium.transforms.ExtractNewRecordState"}
	refused := []struct {
		prefix, setting string
		namesTable      bool
	}{
		{r.register(t, db, common, unwrap), "ExtractNewRecordState", false},
		{r.register(t, db, common, unwrap, schemaless, map[string]string{"transforms.unwrap.add.fields": "op,source.schema,table,txId"}), "ExtractNewRecordState", true},
		{r.register(t, db, common, map[string]string{"value.converter": "io.debezium.converters.CloudEventsConverter"}), "CloudEventsConverter", true},
	}
	var txID uint32
	db.Exec(t, changes+"CREATE UNLOGGED TABLE marker AS SELECT txid_current() AS id")
	testenv.Must(t, db.QueryRow("SELECT id FROM marker").Scan(&txID))

	client, err := registry.New(registry.Config{URL: r.registry.URL + "/apis/registry/v2"})
	testenv.Must(t, err)
	decoder := debezium.NewDecoder(debezium.Options{Registry: client})
	for name, prefix := range readable {
		t.Run(name, func(t *testing.T) {
			var got []string
			r.read(t, prefix, func(messages []debezium.Message) bool {
				got = nil
				for _, m := range messages {
					event, err := decoder.Decode(t.Context(), m)
					if err != nil {
						t.Fatalf("%s: %v", m.Topic, err)
					}
					if event.Op == debezium.Ignore {
						continue
					}
					if event.TxID != txID {
						t.Fatalf("%s has transaction %d, want %d", event.Op, event.TxID, txID)
					}
					got = append(got, describe(event, tables[event.Table.Name]))
				}
				// Three tombstones, a heartbeat, the message, BEGIN and END must be read too.
				return len(got) >= len(wantChanges) && (name != "stock" && name != "schemaless" || len(messages) >= len(got)+7)
			})
			if slices.Sort(got); !slices.Equal(got, wantChanges) {
				t.Errorf("got\n%s\nwant\n%s", strings.Join(got, "\n"), strings.Join(wantChanges, "\n"))
			}
		})
	}
	for _, c := range refused {
		t.Run(c.setting, func(t *testing.T) {
			isRow := func(m debezium.Message) bool { return strings.HasSuffix(m.Topic, ".whole") }
			messages := r.read(t, c.prefix, func(messages []debezium.Message) bool { return slices.ContainsFunc(messages, isRow) })
			event, err := decoder.Decode(t.Context(), messages[slices.IndexFunc(messages, isRow)])
			if _, ok := errors.AsType[*debezium.UnreadableError](err); !ok || !strings.Contains(err.Error(), c.setting) {
				t.Errorf("got error %v", err)
			}
			if c.namesTable && (event.Table != tables["whole"].Name || event.TxID != txID) {
				t.Errorf("got table %q and transaction %d", event.Table, event.TxID)
			}
		})
	}
}

// describe shows what a worker would learn from an event.
func describe(event debezium.Event, table *schema.Relation) string {
	var before, after, unchanged []string
	show := func(list *[]string, image debezium.Image, c *schema.Column) {
		if v := image.Value(c); v.State != debezium.Unknown {
			*list = append(*list, fmt.Sprintf("%s=%.3s", c.Name, v.Text))
		}
	}
	for _, c := range table.Columns {
		old := event.Before
		if !c.InIdentity {
			old = debezium.Image{}
		}
		show(&before, old, c)
		show(&after, event.After, c)
		if debezium.Unchanged(old, event.After, c) {
			unchanged = append(unchanged, c.Name)
		}
	}
	return fmt.Sprint(event.Op, " ", event.Table.Name, " ", before, after, unchanged)
}
