package monitor

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"os"
	"sync"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/ledger"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/topology"
	"github.com/quadfeed/quadfeed/internal/topology/capture"
	"github.com/quadfeed/quadfeed/r2rml"
)

func TestMain(m *testing.M) { os.Exit(testenv.Main(m)) }

const shopSchema = `
CREATE TABLE shop (id int PRIMARY KEY, name text, site text);
CREATE TABLE item (id int PRIMARY KEY, shop int);
CREATE INDEX ON item (shop);
ALTER TABLE item REPLICA IDENTITY FULL;
INSERT INTO shop VALUES (1, 'Corner', NULL);
INSERT INTO item VALUES (1, 1);`

// Rules 1 and 5 make the same quad.
const shopMapping = `@prefix rr: <http://www.w3.org/ns/r2rml#> . @prefix ex: <http://example.com/> .
<#Shop> rr:logicalTable [ rr:tableName "shop" ] ; rr:subjectMap [ rr:template "http://example.com/shop{id}" ; rr:class ex:Shop ] ;
  rr:predicateObjectMap [ rr:predicate ex:name ; rr:objectMap [ rr:column "name" ] ] ,
    [ rr:predicate ex:site ; rr:objectMap [ rr:column "site" ; rr:termType rr:IRI ] ] .
<#Stock> rr:logicalTable [ rr:sqlQuery "SELECT shop.id, item.id AS item FROM shop JOIN item ON item.shop = shop.id" ] ;
  rr:subjectMap [ rr:template "http://example.com/shop{id}" ] ;
  rr:predicateObjectMap [ rr:predicate ex:sells ; rr:objectMap [ rr:template "http://example.com/item{item}" ] ] .
<#Again> rr:logicalTable [ rr:sqlQuery "SELECT id FROM shop WHERE id > 0" ] ; rr:subjectMap [ rr:template "http://example.com/shop{id}" ; rr:class ex:Shop ] .
<#Blank> rr:logicalTable [ rr:sqlQuery "SELECT id FROM shop WHERE id = 9" ] ;
  rr:subjectMap [ rr:column "id" ; rr:termType rr:BlankNode ; rr:graph ex:g ; rr:class ex:Hidden ] .`

// rig is a feed of two partitions on a real database, with capture and workers that each have a monitor.
type rig struct {
	*pgtest.DB
	broker  *kfake.Cluster
	feed    *topology.Feed
	primary *replica.DB
	// stopCapture returns once capture has ended.
	stopCapture func()
	sites       []*httptest.Server
	workers     []*topology.Worker
}

func shop(t *testing.T, workers int) *rig {
	db := pgtest.New(t)
	db.Exec(t, shopSchema)
	return start(t, db, shopMapping, workers)
}

func start(t *testing.T, db *pgtest.DB, turtle string, workers int) *rig {
	r, log := &rig{DB: db, broker: kafkatest.Fake(t)}, slog.New(slog.DiscardHandler)
	open := func(url string) *replica.DB {
		opened, err := replica.Open(t.Context(), url, topology.WorkerConnections())
		testenv.Must(t, err)
		t.Cleanup(opened.Close)
		return opened
	}
	parsed, err := r2rml.Parse(r2rml.File{Name: "mapping.ttl", Data: []byte(turtle)})
	testenv.Must(t, err)
	compile := func() (*compiler.Source, *compiler.Compiled) {
		db.Sync(t)
		source := &compiler.Source{Mapping: parsed, DB: open(db.StandbyURL), Publications: replica.Publications{OrAny: true}}
		compiled, err := source.Compile(t.Context())
		testenv.Must(t, err)
		return source, compiled
	}
	r.primary = open(db.PrimaryURL)
	address := topology.Address{Kafka: kafka.Config{Brokers: r.broker.ListenAddrs()}, Name: "shop", SourcePrefix: "cdc", Slot: db.Name}
	r.feed, err = topology.Connect(t.Context(), address)
	testenv.Must(t, err)
	t.Cleanup(r.feed.Close)
	_, compiled := compile()
	capturing, err := capture.Start(t.Context(), capture.Config{PrimaryURL: db.PrimaryURL, Kafka: address.Kafka.Options(), Prefix: "cdc",
		Slot: db.Name, Publication: db.Name, Tables: compiled.Plan.Tables, Partitions: 1, Log: log})
	testenv.Must(t, err)
	r.stopCapture = background(t, func(ctx context.Context) {
		_ = capturing.Run(ctx) // A failure shows as a wait that does not end.
		_ = capturing.Close()
	})
	for range workers {
		m := New("test")
		source, compiled := compile()
		encoder, err := changeset.NewEncoder(t.Context(), changeset.JSON, changeset.Options{})
		testenv.Must(t, err)
		worker, err := topology.NewWorker(t.Context(), r.feed, topology.Config{Source: source, Primary: r.primary, Form: changeset.Net,
			Decoder: debezium.NewDecoder(debezium.Options{}), Encoder: encoder, Partitions: 2, Log: log, Observer: m}, compiled)
		testenv.Must(t, err)
		cache, err := ledger.Open(t.TempDir(), log)
		testenv.Must(t, err)
		m.Watch(worker)
		background(t, func(ctx context.Context) {
			if err := worker.Run(ctx, cache); err != nil {
				t.Error(err)
			}
		})
		site := httptest.NewServer(m.Handler(Hosts{}))
		t.Cleanup(site.Close)
		r.sites, r.workers = append(r.sites, site), append(r.workers, worker)
	}
	testenv.Eventually(t, func() error {
		for _, worker := range r.workers {
			if err := worker.Ready(); err != nil || len(worker.Partitions()) != 2/workers || !worker.Loaded() {
				return fmt.Errorf("a worker has partitions %v: %v", worker.Partitions(), err)
			}
		}
		return nil
	})
	r.settle(t)
	return r
}

func background(t *testing.T, run func(context.Context)) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { run(ctx) })
	stop = func() { cancel(); running.Wait() }
	t.Cleanup(stop)
	return stop
}

// settle returns once all that is committed is published.
func (r *rig) settle(t *testing.T) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), testenv.Patience)
	defer cancel()
	_, err := r.feed.Wait(ctx, r.primary)
	testenv.Must(t, err)
}

func get(t *testing.T, url string) (status int, body string) {
	t.Helper()
	response, err := http.Get(url)
	testenv.Must(t, err)
	defer func() { _ = response.Body.Close() }()
	content, err := io.ReadAll(response.Body)
	testenv.Must(t, err)
	return response.StatusCode, string(content)
}

func getJSON[T any](t *testing.T, url string) (answer T) {
	t.Helper()
	var status int
	var body string
	testenv.Eventually(t, func() error {
		// On a busy machine Kafka may not answer in time.
		if status, body = get(t, url); status == http.StatusServiceUnavailable {
			return errors.New(body)
		}
		return nil
	})
	if err := json.Unmarshal([]byte(body), &answer); err != nil {
		t.Fatalf("%s: status %d: %s", url, status, body)
	}
	return answer
}
