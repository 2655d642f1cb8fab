package connector_test

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/schema"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/topology/internal/capture"
	"github.com/quadfeed/quadfeed/topology/internal/connector"
)

// testConfig runs the configuration exactly as Config returns it.
func (r rig) testConfig(t *testing.T) {
	const odd = `a,b (${c}+`
	db := pgtest.New(t)
	db.Exec(t, `CREATE TABLE item (id int PRIMARY KEY, price numeric); INSERT INTO item VALUES (0);
		CREATE TABLE `+schema.Quote(odd)+` (id int PRIMARY KEY);
		CREATE TABLE parted (id int PRIMARY KEY) PARTITION BY RANGE (id);
		CREATE TABLE part1 PARTITION OF parted FOR VALUES FROM (0) TO (10);
		CREATE TABLE items (id int)`)
	name := kafkatest.Name()
	options := connector.Options{Name: name, Prefix: name, Slot: name, Publication: name, DatabaseURL: db.PrimaryURL,
		Tables: []*schema.Relation{relation(t, db, "item"), relation(t, db, odd), relation(t, db, "parted")}}
	config, err := connector.Config(options)
	testenv.Must(t, err)
	testenv.Must(t, r.connect.Call(t.Context(), http.MethodPut, "/connectors/"+name+"/config", config, nil))
	defer r.connect.Delete(t, name)
	waitFor := func(query string, args ...any) {
		t.Helper()
		testenv.Eventually(t, func() error {
			r.requireHealthy(t, name)
			return db.QueryRow(query, args...).Scan()
		})
	}
	waitFor(`SELECT FROM pg_replication_slots JOIN pg_stat_replication ON pid = active_pid WHERE slot_name = $1 AND state = 'streaming'`, name)

	var published []string
	testenv.Must(t, db.QueryRow(`SELECT array_agg(tablename::text ORDER BY tablename) FROM pg_publication_tables`).Scan(&published))
	if want := []string{odd, "item", "part1"}; !slices.Equal(published, want) {
		t.Errorf("published %q, want %q", published, want)
	}

	client, err := kgo.NewClient(kgo.SeedBrokers(r.broker.Addr), kgo.MetadataMinAge(10*time.Millisecond))
	testenv.Must(t, err)
	defer client.Close()
	events := func(table string) (n int64) {
		ends, err := kadm.NewClient(client).ListEndOffsets(t.Context(), capture.Topic(name, schema.Name{Schema: "public", Name: table}))
		testenv.Must(t, err)
		ends.Each(func(o kadm.ListedOffset) { n += max(o.Offset, 0) })
		return n
	}
	barrier := func() (lsn string) {
		t.Helper()
		began := time.Now()
		testenv.Must(t, db.QueryRow(`SELECT pg_logical_emit_message(true, 'quadfeed', '')::text`).Scan(&lsn))
		waitFor(`SELECT FROM pg_replication_slots WHERE slot_name = $1 AND confirmed_flush_lsn > $2::text::pg_lsn`, name, lsn)
		t.Logf("the barrier took %v", time.Since(began).Round(time.Millisecond))
		return lsn
	}
	silent := r.register(t, db, map[string]string{
		"snapshot.mode": "no_data", "publication.autocreate.mode": "filtered", "table.include.list": "public.part1", "message.prefix.exclude.list": ".*",
	})

	barrier() // Before any event.
	db.Exec(t, `INSERT INTO `+schema.Quote(odd)+` VALUES (1); INSERT INTO parted VALUES (1); INSERT INTO item SELECT generate_series(1, 20000)`)
	barrier()
	if got := [...]int64{events("item"), events(odd), events("part1")}; got != [...]int64{20000, 1, 1} {
		t.Errorf("the slot was confirmed when Kafka had only %v events", got)
	}
	idle := barrier()

	testenv.Must(t, r.connect.Call(t.Context(), http.MethodPost, "/connectors/"+name+"/tasks/0/restart", nil, nil))
	barrier() // Idle, and just restarted.
	db.Exec(t, `TRUNCATE item`)
	barrier()
	if got := events("item"); got != 20001 {
		t.Errorf("got %d events after the truncate, want 20001", got)
	}

	var stuck bool
	testenv.Must(t, db.QueryRow(`SELECT confirmed_flush_lsn < $2::text::pg_lsn FROM pg_replication_slots WHERE slot_name = $1`, silent, idle).Scan(&stuck))
	if !stuck {
		t.Error("a connector with no heartbeats passed the barrier, so the audit need not ask for them")
	}

	findings, err := connector.Audit(t.Context(), r.connect.URL, options)
	if err != nil || len(findings) > 0 {
		t.Errorf("the audit of its own configuration gave %v, %v", findings, err)
	}
	db.Exec(t, `CREATE TABLE part2 PARTITION OF parted FOR VALUES FROM (10) TO (20)`)
	options.Tables[2] = relation(t, db, "parted")
	if published := relation(t, db, "part2").Publications; len(published) > 0 {
		t.Errorf("a later partition is in %v, so workers would not know that its events are dropped", published)
	}
	waitForFindings := func(causes ...string) {
		t.Helper()
		testenv.Eventually(t, func() error {
			findings, err := connector.Audit(t.Context(), r.connect.URL, options)
			got := fmt.Sprint(findings)
			if err == nil && slices.ContainsFunc(causes, func(cause string) bool { return !strings.Contains(got, cause) }) {
				err = errors.New(got)
			}
			return err
		})
	}
	testenv.Must(t, r.connect.Call(t.Context(), http.MethodPut, "/connectors/"+name+"/stop", nil, nil))
	waitForFindings("is stopped", "no connector captures table public.part2")

	// A lost slot must stop the connector, or the change made meanwhile would be missed in silence.
	testenv.Eventually(t, func() error { return db.QueryRow(`SELECT FROM pg_drop_replication_slot($1)`, name).Scan() })
	db.Exec(t, `INSERT INTO item VALUES (1)`)
	testenv.Must(t, r.connect.Call(t.Context(), http.MethodPut, "/connectors/"+name+"/resume", nil, nil))
	waitForFindings("is failed")
}
