package monitor_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"testing"

	"github.com/twmb/franz-go/pkg/kfake"

	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/topology"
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
	broker *kfake.Cluster
	stream *streamtest.Stream
	// stopCapture returns once capture has ended.
	stopCapture func()
	sites       []site
}

func shop(t *testing.T, workers int) *rig {
	db := pgtest.New(t)
	db.Exec(t, shopSchema)
	return start(t, db, shopMapping, workers)
}

type site struct {
	URL string
	// Close stops the worker, and with it the page.
	Close func()
}

func start(t *testing.T, db *pgtest.DB, turtle string, workers int) *rig {
	r := &rig{DB: db, broker: kafkatest.Fake(t)}
	r.stream = streamtest.New(t, db, streamtest.Options{Mapping: turtle, Brokers: r.broker.ListenAddrs(), Configure: func(o *topology.WorkerOptions) {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		testenv.Must(t, err)
		o.StatusPage, r.sites = processor.StatusPage{Listener: listener, Version: "test"}, append(r.sites, site{URL: "http://" + listener.Addr().String()})
	}})
	r.stream.Feed.Name, r.stream.Feed.SourcePrefix, r.stream.Feed.Slot = "shop", "cdc", db.Name
	capturing := r.stream.StartCapture(t, "cdc")
	r.stopCapture = func() { capturing.Stop(t) }
	for i := range workers {
		worker := r.stream.StartWorker(t, t.TempDir())
		r.sites[i].Close = func() { worker.Stop(t) }
	}
	testenv.Eventually(t, func() error {
		for _, site := range r.sites {
			if o := getJSON[monitor.Overview](t, site.URL+"/api/status"); !o.Ready || len(o.Partitions) != 2/workers {
				return fmt.Errorf("a worker has partitions %v: %v", o.Partitions, o.Troubles)
			}
		}
		return nil
	})
	r.settle(t)
	return r
}

// settle returns once all that is committed is published.
func (r *rig) settle(t *testing.T) {
	t.Helper()
	r.stream.Wait(t)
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
