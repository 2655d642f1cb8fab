package monitor

import (
	"bytes"
	"embed"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/prometheus/client_golang/prometheus/promhttp"
	"github.com/zeebo/xxh3"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/reject"
	"github.com/quadfeed/quadfeed/internal/status"
)

//go:embed page
var embedded embed.FS

// The page may load its own files and nothing else. With Trusted Types required
// and no policy allowed, no script can turn a string into markup.
const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// Hosts says under which names the status page may be asked for. IP addresses and localhost always pass.
//
// It keeps out DNS rebinding, in which a web site points its own name at this
// server and so has a visitor's browser read the page for it.
type Hosts struct {
	Names []string
	// Any lets every name pass.
	Any bool
}

func (h Hosts) allow(host string) bool {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	host = strings.TrimSuffix(strings.Trim(host, "[]"), ".")
	_, notAddress := netip.ParseAddr(host)
	same := func(name string) bool { return strings.EqualFold(name, host) }
	return h.Any || notAddress == nil || same("localhost") || slices.ContainsFunc(h.Names, same)
}

// Handler serves /healthz, /readyz and /metrics to all, and the page, which shows data, under the given hosts.
func (m *Monitor) Handler(hosts Hosts) http.Handler {
	files, _ := fs.Sub(embedded, "page") // The directory is embedded.
	page := http.NewServeMux()
	page.Handle("GET /", pageFiles(files))
	page.Handle("GET /api/status", m.api(m.overview))
	page.Handle("GET /api/mapping", m.api(describeMapping))
	page.Handle("GET /api/subject", m.api(m.subject))
	page.Handle("GET /api/subjects", m.api(completeSubject))
	page.Handle("GET /api/changesets", m.api(func(w *watched, _ *http.Request) (any, error) { return w.changesets() }))
	page.Handle("GET /api/rejects", m.api(listRejects))

	all := http.NewServeMux()
	all.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) { say(w, http.StatusOK, "ok") })
	all.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) {
		if err := m.ready(); err != nil {
			say(w, http.StatusServiceUnavailable, err.Error())
			return
		}
		say(w, http.StatusOK, "ok")
	})
	all.Handle("GET /metrics", promhttp.HandlerFor(m.registry, promhttp.HandlerOpts{}))
	all.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if !hosts.allow(r.Host) {
			say(w, http.StatusForbidden, "The status page is not served under this host name. Use an IP address or localhost, or start the worker with --http-host.")
			return
		}
		// Another site could not read an answer, but could keep the worker searching.
		if r.Header.Get("Sec-Fetch-Site") == "cross-site" && strings.HasPrefix(r.URL.Path, "/api/") {
			say(w, http.StatusForbidden, "Other sites may not use this API.")
			return
		}
		w.Header().Set("Content-Security-Policy", contentSecurityPolicy)
		w.Header().Set("X-Content-Type-Options", "nosniff")
		w.Header().Set("Referrer-Policy", "no-referrer")
		w.Header().Set("Cache-Control", "private, no-cache")
		page.ServeHTTP(w, r)
	})
	return all
}

// pageFiles names the type of scripts itself: Windows' registry may call them plain text, which a browser will not run.
func pageFiles(files fs.FS) http.Handler {
	server := http.FileServerFS(files)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasSuffix(r.URL.Path, ".js") {
			w.Header().Set("Content-Type", "text/javascript; charset=utf-8")
		}
		server.ServeHTTP(w, r)
	})
}

func say(w http.ResponseWriter, status int, text string) {
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_, _ = fmt.Fprintln(w, text) // It fails only if the client has gone.
}

// refusal is an error with its own HTTP status.
type refusal struct {
	status int
	text   string
}

func (r refusal) Error() string { return r.text }

// api serves an answer as JSON, with an ETag so that polling for one that has not changed is cheap.
func (m *Monitor) api(answer func(*watched, *http.Request) (any, error)) http.Handler {
	encode := func(r *http.Request) ([]byte, error) {
		worker := m.watched.Load()
		if worker == nil {
			return nil, errStarting
		}
		value, err := answer(worker, r)
		if err != nil {
			return nil, err
		}
		return json.Marshal(value)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := encode(r)
		if refused, ok := errors.AsType[refusal](err); ok {
			say(w, refused.status, refused.text)
		} else if err != nil {
			say(w, http.StatusServiceUnavailable, err.Error())
		} else {
			w.Header().Set("Content-Type", "application/json")
			w.Header().Set("ETag", `"`+strconv.FormatUint(xxh3.Hash(body), 36)+`"`)
			http.ServeContent(w, r, "", time.Time{}, bytes.NewReader(body))
		}
	})
}

// overview is the top of the page.
type overview struct {
	Version   string `json:"version"`
	StartedMS int64  `json:"started_ms"`
	NowMS     int64  `json:"now_ms"`
	Ready     bool   `json:"ready"`
	// Troubles say why the worker is not ready, and what it waits for.
	Troubles   []string         `json:"troubles"`
	Partitions []int32          `json:"partitions"`
	Counts     map[string]int64 `json:"counts"`
	LagMS      int64            `json:"lag_ms"`
	FenceUS    int64            `json:"fence_us"`
	// Feed is nil if Kafka does not answer.
	Feed *status.Feed `json:"feed"`
}

func (m *Monitor) overview(w *watched, _ *http.Request) (any, error) {
	o := overview{Version: m.version, StartedMS: m.started.UnixMilli(), Ready: true, Partitions: w.partitions(), Troubles: w.Waits.Waiting()}
	if err := w.ready(); err != nil {
		o.Ready, o.Troubles = false, append(o.Troubles, err.Error())
	}
	if status, err := w.status(); err != nil {
		o.Troubles = append(o.Troubles, "Kafka does not answer: "+err.Error())
	} else {
		if status.Slot, err = w.slot(); err != nil {
			o.Troubles = append(o.Troubles, "the replication slot cannot be seen: "+err.Error())
		} else if w.Slot != nil && (status.Slot == nil || !status.Slot.Active) {
			o.Troubles = append(o.Troubles, "capture is not reading a replication slot, so changes do not arrive")
		}
		o.Feed = &status
	}
	o.NowMS, o.LagMS, o.FenceUS = time.Now().UnixMilli(), m.lastLag.Load(), m.lastFence.Load()
	o.Counts = map[string]int64{"events": m.events.Load(), "marks": m.marks.Load(), "changesets": m.changesets.Load(),
		"added": m.added.Load(), "removed": m.removed.Load()}
	return o, nil
}

func listRejects(w *watched, _ *http.Request) (any, error) {
	latest, err := w.rejects()
	shown := status.Latest[reject.Reject]{Records: slices.Clone(latest.Records), Older: latest.Older}
	for i := range shown.Records {
		reject := &shown.Records[i].Value
		reject.Cause, reject.Row = changeset.Harmless(reject.Cause), changeset.Harmless(reject.Row)
	}
	return shown, err
}
