package monitor_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"

	"github.com/quadfeed/quadfeed/internal/monitor"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/status"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

func TestWhoMayAsk(t *testing.T) {
	for _, c := range []struct {
		hosts              monitor.Hosts
		method, host, path string
		site               string
		want               int
	}{
		{monitor.Hosts{}, "GET", "127.0.0.1:8080", "/", "", 200},
		{monitor.Hosts{}, "GET", "[::1]:8080", "/main.js", "", 200},
		{monitor.Hosts{}, "GET", "LOCALHOST", "/", "cross-site", 200},
		{monitor.Hosts{}, "GET", "rebound.example:8080", "/", "", 403},
		{monitor.Hosts{}, "GET", "127.0.0.1.rebound.example", "/api/status", "", 403},
		{monitor.Hosts{}, "GET", "localhost.rebound.example", "/api/subject?q=x", "", 403},
		{monitor.Hosts{}, "GET", "localhost", "/api/subject?q=x", "cross-site", 403},
		{monitor.Hosts{}, "GET", "worker.example", "/metrics", "", 200},
		{monitor.Hosts{}, "GET", "worker.example", "/healthz", "", 200},
		{monitor.Hosts{Names: []string{"worker.example"}}, "GET", "worker.example:80", "/", "", 200},
		{monitor.Hosts{Any: true}, "GET", "worker.example", "/", "", 200},
		{monitor.Hosts{}, "POST", "localhost", "/api/status", "", 405},
		// It has no worker yet.
		{monitor.Hosts{}, "GET", "localhost", "/readyz", "", 503},
		{monitor.Hosts{}, "GET", "localhost", "/api/status", "", 503},
	} {
		request, response := httptest.NewRequest(c.method, c.path, nil), httptest.NewRecorder()
		request.Host = c.host
		request.Header.Set("Sec-Fetch-Site", c.site)
		monitor.New("test").Handler(c.hosts).ServeHTTP(response, request)
		if response.Code != c.want {
			t.Errorf("%+v: got %d", c, response.Code)
		}
	}
}

func awaitMetrics(t *testing.T, site site, lines ...string) (all string) {
	t.Helper()
	testenv.Eventually(t, func() error {
		_, all = get(t, site.URL+"/metrics")
		for _, line := range lines {
			if !strings.Contains(all, "\n"+line+"\n") {
				return fmt.Errorf("no %q in:\n%s", line, all)
			}
		}
		return nil
	})
	return all
}

func TestMetricsCountWhatHappened(t *testing.T) {
	db := pgtest.NewCluster(t)
	db.Exec(t, shopSchema)
	r := start(t, db, shopMapping, 1)
	site := r.sites[0]
	awaitMetrics(t, site, `quadfeed_quads_total{change="added"} 3`, "quadfeed_publication_lag_seconds_count 0", "quadfeed_ready 1", "quadfeed_owned_partitions 2",
		"quadfeed_feed_workers 1", "quadfeed_feed_generation 1", "quadfeed_feed_sweep_progress_ratio 1", "quadfeed_slot_active 1", "quadfeed_feed_event_backlog 0")

	// Events pile up behind a replica that has stopped, and the worker says what it waits for.
	r.PauseReplay(t)
	r.Exec(t, `UPDATE shop SET name = 'Middle'; INSERT INTO shop VALUES (2, NULL, 'no IRI')`)
	awaitMetrics(t, site, "quadfeed_feed_event_backlog 2", "quadfeed_waiting_stages 1")
	if troubles := getJSON[monitor.Overview](t, site.URL+"/api/status").Troubles; len(troubles) != 1 || !strings.HasPrefix(troubles[0], "fence waits for") {
		t.Errorf("troubles: %q", troubles)
	}
	r.ResumeReplay(t)
	r.settle(t)
	all := awaitMetrics(t, site, `quadfeed_quads_total{change="added"} 5`, `quadfeed_quads_total{change="removed"} 1`, `quadfeed_rejects_total{stage="render"} 1`,
		"quadfeed_publication_lag_seconds_count 2", "quadfeed_feed_event_backlog 0", "quadfeed_feed_mark_backlog 0")
	if !strings.Contains(all, `quadfeed_lookup_seconds_count{table="public.shop"}`) || strings.Contains(all, "quadfeed_fence_wait_seconds_sum 0\n") {
		t.Errorf("lookups or the fence were not timed:\n%s", all)
	}

	// A slot that is gone counts as inactive, though the database has another.
	r.Exec(t, `SELECT pg_create_logical_replication_slot('another', 'pgoutput')`)
	r.stopCapture()
	testenv.Eventually(t, func() error { return r.QueryRow(`SELECT FROM pg_drop_replication_slot($1)`, r.Name).Scan() })
	testenv.Eventually(t, func() error {
		if o := getJSON[monitor.Overview](t, site.URL+"/api/status"); o.Feed == nil || o.Feed.Slot != nil || !strings.Contains(fmt.Sprint(o.Troubles), "capture is not reading") {
			return fmt.Errorf("troubles: %q", o.Troubles)
		}
		return nil
	})
	awaitMetrics(t, site, "quadfeed_slot_active 0")

	// What Kafka will not tell is left out, and the worker stays alive.
	r.broker.ControlKey(int16(kmsg.DescribeGroups), func(request kmsg.Request) (kmsg.Response, error, bool) {
		r.broker.KeepControl()
		response := request.ResponseKind().(*kmsg.DescribeGroupsResponse)
		response.Groups = []kmsg.DescribeGroupsResponseGroup{{Group: "shop.render", ErrorCode: kerr.GroupAuthorizationFailed.Code}}
		return response, nil, true
	})
	if all := awaitMetrics(t, site, "quadfeed_kafka_up 0"); strings.Contains(all, "quadfeed_feed_") {
		t.Errorf("the feed's gauges are made up:\n%s", all)
	}
	if status, _ := get(t, site.URL+"/healthz"); status != http.StatusOK {
		t.Errorf("/healthz gives %d", status)
	}
}

// readSubject follows an answer's parts to the end.
func readSubject(t *testing.T, site site, typed string) (entries []monitor.Support, searched bool, largest int) {
	for from := ""; ; {
		answer := getJSON[monitor.SubjectAnswer](t, site.URL+"/api/subject?"+url.Values{"q": {typed}, "from": {from}}.Encode())
		entries, largest = append(entries, answer.Entries...), max(largest, len(answer.Entries))
		if from = answer.Next; from == "" {
			return entries, answer.Searched, largest
		}
	}
}

func TestEveryWorkerShowsTheWholeFeed(t *testing.T) {
	r := shop(t, 2)
	// The subject takes far more pages than a search holds, and then loses all of its first ones.
	r.Exec(t, `INSERT INTO item SELECT generate_series(10000, 19999), 1`)
	r.settle(t)
	r.Exec(t, `DELETE FROM item WHERE id < 18000`)
	r.settle(t)

	entries, searched, largest := readSubject(t, r.sites[0], "ex:shop1")
	others, othersSearched, _ := readSubject(t, r.sites[1], " <http://example.com/shop1> ")
	if searched == othersSearched || !reflect.DeepEqual(entries, others) {
		t.Errorf("one worker must search and the other not, with the same result: %v with %d entries, %v with %d", searched, len(entries), othersSearched, len(others))
	}
	if len(entries) != 2003 || largest > 1000 {
		t.Errorf("got %d entries, up to %d at once; want 2003, in parts", len(entries), largest)
	}
	name := entries[slices.IndexFunc(entries, func(s monitor.Support) bool { return s.Predicate == "ex:name" })]
	if name.Object.Text != `"Corner"` || name.Rule != 2 || name.TriplesMap != "<#Shop>" || !strings.HasPrefix(name.Place, "mapping.ttl:3:") || name.Row != `table public.shop, id = "1"` {
		t.Errorf("the name's support is %+v", name)
	}

	r.Exec(t, `INSERT INTO shop SELECT id, 'Shop', CASE WHEN id = 5 THEN 'no IRI' END FROM generate_series(2, 9) id`)
	r.settle(t)
	for _, site := range r.sites {
		latest := getJSON[status.Latest[monitor.Diff]](t, site.URL+"/api/changesets").Records
		subjects := map[string]bool{}
		for _, record := range latest {
			subjects[record.Value.Subject.Subject] = true
			if blank := record.Value.Subject.Subject; strings.HasPrefix(blank, "_:") {
				if entries, _, _ := readSubject(t, site, blank); len(entries) != 1 || entries[0].Graph != "ex:g" {
					t.Errorf("blank node %s has %+v", blank, entries)
				}
			}
		}
		rejects := getJSON[status.Latest[reject.Reject]](t, site.URL+"/api/rejects").Records
		if len(subjects) != 10 || len(rejects) != 1 || !strings.Contains(rejects[0].Value.Row, `id = "5"`) {
			t.Errorf("got changesets of %v, and rejects %+v", subjects, rejects)
		}
		if entries, _, _ := readSubject(t, site, "ex:shop"); len(entries) != 0 {
			t.Errorf("the start of a subject has %d entries", len(entries))
		}
		for _, query := range []string{"q=", "q=a%00b", "q=a&from=!", "q=" + strings.Repeat("a", reject.MaxIRIBytes+1)} {
			if status, _ := get(t, site.URL+"/api/subject?"+query); status != http.StatusBadRequest {
				t.Errorf("%.20s: got %d", query, status)
			}
		}
	}
}

func TestTheTailIsBounded(t *testing.T) {
	r := shop(t, 1)
	r.Exec(t, `INSERT INTO shop SELECT id, repeat('x', 2000) FROM generate_series(10, 999) id;
		INSERT INTO item SELECT generate_series(2, 20), 1000`)
	r.settle(t)
	// The rows of a transaction may be published apart, so one row brings all 20 quads: a class and 19 items.
	r.Exec(t, `INSERT INTO shop VALUES (1000)`)
	r.settle(t)
	client, err := r.stream.Feed.Kafka.Client()
	testenv.Must(t, err)
	defer client.Close()
	testenv.Must(t, client.ProduceSync(t.Context(), &kgo.Record{Topic: "shop.changesets", Value: []byte("junk")}).FirstErr())

	latest := getJSON[status.Latest[monitor.Diff]](t, r.sites[0].URL+"/api/changesets")
	if len(latest.Records) != monitor.KeptRecords || !latest.Older {
		t.Fatalf("got %d records, older %v", len(latest.Records), latest.Older)
	}
	junk, stock, long := latest.Records[0].Value, latest.Records[1].Value, latest.Records[2].Value
	if !strings.Contains(junk.Unreadable, "not a changeset") || stock.Added.Count != 20 || len(stock.Added.Quads) != 8 {
		t.Errorf("the newest are %+v and %+v", junk, stock)
	}
	if !slices.ContainsFunc(long.Added.Quads, func(q monitor.Quad) bool { return strings.HasSuffix(q.Object.Text, "x… (2002 bytes)") }) {
		t.Errorf("a long literal is not cut: %+v", long)
	}

	// Of large records only the last few are read.
	for range 30 {
		testenv.Must(t, client.ProduceSync(t.Context(), r.stream.Feed.Name.Reject(fmt.Appendf(nil, `{"cause":"%0*d"}`, 200<<10, 0))).FirstErr())
	}
	rejects := getJSON[status.Latest[reject.Reject]](t, r.sites[0].URL+"/api/rejects")
	if len(rejects.Records) != 8 || rejects.Records[0].Offset != 29 || !rejects.Older {
		t.Errorf("got %d large rejects, older %v", len(rejects.Records), rejects.Older)
	}
}
