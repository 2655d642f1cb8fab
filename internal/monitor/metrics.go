package monitor

import (
	"cmp"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
)

// metrics are what the worker has done. The page reads the counts too, which Prometheus's own counters do not allow.
type metrics struct {
	registry *prometheus.Registry

	events, marks, changesets, added, removed, rejectedEvents, rejectedRows atomic.Int64
	audited, drifted, inParts, storeMends                                   atomic.Int64
	// lastLag is in milliseconds and lastFence in microseconds. Each is -1 until there is one.
	lastLag, lastFence atomic.Int64

	lag, fence prometheus.Histogram
	lookups    *prometheus.HistogramVec
}

func newMetrics(monitor *Monitor) *metrics {
	m := &metrics{registry: prometheus.NewRegistry()}
	m.lastLag.Store(-1)
	m.lastFence.Store(-1)
	m.registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}),
		gauges{monitor})
	register := promauto.With(m.registry)

	counter := func(name, help string, count *atomic.Int64, labels prometheus.Labels) {
		register.NewCounterFunc(prometheus.CounterOpts{Name: name, Help: help, ConstLabels: labels}, func() float64 { return float64(count.Load()) })
	}
	counter("quadfeed_events_total", "Change events that this worker has resolved.", &m.events, nil)
	counter("quadfeed_marks_total", "Marks that this worker has made of events.", &m.marks, nil)
	counter("quadfeed_changesets_total", "Changesets that this worker has published.", &m.changesets, nil)
	const quads, rejects = "Quads in the changesets that this worker has published.", "Records that this worker has sent to the rejects topic, by the stage that refused them."
	counter("quadfeed_quads_total", quads, &m.added, prometheus.Labels{"change": "added"})
	counter("quadfeed_quads_total", quads, &m.removed, prometheus.Labels{"change": "removed"})
	counter("quadfeed_rejects_total", rejects, &m.rejectedEvents, prometheus.Labels{"stage": "resolve"})
	counter("quadfeed_rejects_total", rejects, &m.rejectedRows, prometheus.Labels{"stage": "render"})
	counter("quadfeed_audited_total", "Comparisons of a subject and a rule with the view that the audit has made.", &m.audited, nil)
	counter("quadfeed_drift_total", "Subjects that the audit has found to differ from the view, and has mended.", &m.drifted, nil)
	counter("quadfeed_cuts_in_parts_total", "Cuts that sync has sent to the store in several requests.", &m.inParts, nil)
	counter("quadfeed_store_mends_total", "Times that sync has found the store emptied or restored, and has mended it.", &m.storeMends, nil)

	m.lag = register.NewHistogram(prometheus.HistogramOpts{Name: "quadfeed_publication_lag_seconds",
		Help:    "Time from a change's commit to the commit of its changeset. Sweeps are left out.",
		Buckets: []float64{.01, .025, .05, .1, .25, .5, 1, 2.5, 5, 10, 30, 60, 300, 1800}})
	short := []float64{.001, .005, .025, .1, .5, 2.5, 10, 60}
	m.fence = register.NewHistogram(prometheus.HistogramOpts{Name: "quadfeed_fence_wait_seconds",
		Help: "Time that a batch has waited for the replica to show its transactions.", Buckets: short})
	m.lookups = register.NewHistogramVec(prometheus.HistogramOpts{Name: "quadfeed_lookup_seconds",
		Help: "Time of a batch's query on the replica, by the table that it starts from.", Buckets: short}, []string{"table"})
	register.NewGauge(prometheus.GaugeOpts{Name: "quadfeed_build_info", Help: "Always 1.", ConstLabels: prometheus.Labels{"version": monitor.version}}).Set(1)
	return m
}

func describe(name, help string) *prometheus.Desc { return prometheus.NewDesc(name, help, nil, nil) }

var (
	readyGauge      = describe("quadfeed_ready", "1 if /readyz succeeds.")
	waitingGauge    = describe("quadfeed_waiting_stages", "Stages of this worker that wait for a fault to pass, or for the replica or capture.")
	partitionsGauge = describe("quadfeed_owned_partitions", "Partitions that this worker renders.")

	kafkaGauge        = describe("quadfeed_kafka_up", "1 if Kafka has answered this scrape's questions about the feed.")
	workersGauge      = describe("quadfeed_feed_workers", "Workers in the feed.")
	generationGauge   = describe("quadfeed_feed_generation", "The feed's generation, which a change of mapping, catalog or timeline raises.")
	eventBacklogGauge = describe("quadfeed_feed_event_backlog", "Events that no worker has resolved yet.")
	markBacklogGauge  = describe("quadfeed_feed_mark_backlog", "Records of marks that no worker has rendered yet.")
	sweepsCounter     = describe("quadfeed_feed_sweeps_total", "Sweeps that have begun.")
	progressGauge     = describe("quadfeed_feed_sweep_progress_ratio", "The share of the running sweep's steps that are done, or 1 if none runs.")
	sweepAgeGauge     = describe("quadfeed_feed_sweep_age_seconds", "Time since the running sweep began, or 0 if none runs.")
	publishedGauge    = describe("quadfeed_feed_published_timestamp_seconds", "The primary's time up to which every change is published. It advances on an idle database too.")
	cutAgeGauge       = describe("quadfeed_feed_cut_age_seconds", "Time since the last cut was known to be the view. Only a feed with cuts reports it.")
	waitingBytesGauge = describe("quadfeed_waiting_bytes", "Changesets that sync holds on disk until the store accepts them.")

	slotActiveGauge = describe("quadfeed_slot_active", "1 if capture is connected to its replication slot. Only a worker that knows the primary reports it.")
	slotBehindGauge = describe("quadfeed_slot_behind_bytes", "The primary's log that capture has not confirmed.")
)

// gauges is an unchecked collector, as not every scrape has every gauge.
type gauges struct{ *Monitor }

func (gauges) Describe(chan<- *prometheus.Desc) {}

// Collect reads the gauges at the time of a scrape. What cannot be found out is left out, not reported as 0.
func (m gauges) Collect(out chan<- prometheus.Metric) {
	gauge := func(desc *prometheus.Desc, value float64) {
		out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value)
	}
	flag := func(desc *prometheus.Desc, set bool) { gauge(desc, map[bool]float64{true: 1}[set]) }
	flag(readyGauge, m.ready() == nil)
	w := m.watched.Load()
	if w == nil {
		return
	}
	gauge(waitingGauge, float64(len(w.Waits.Waiting())))
	gauge(partitionsGauge, float64(len(w.partitions())))
	if slot, err := w.slot(); err == nil && w.Slot != nil {
		if flag(slotActiveGauge, slot != nil && slot.Active); slot != nil {
			gauge(slotBehindGauge, float64(slot.BehindBytes))
		}
	}
	status, err := w.status()
	if !w.Standalone {
		flag(kafkaGauge, err == nil)
	}
	if err != nil {
		return
	}
	if status.PublishedMS > 0 {
		gauge(publishedGauge, float64(status.PublishedMS)/1000)
	}
	if status.Cut != nil {
		gauge(cutAgeGauge, max(0, time.Since(time.UnixMilli(cmp.Or(status.Cut.TimeMS, m.started.UnixMilli()))).Seconds()))
	}
	if status.WaitingBytes != nil {
		gauge(waitingBytesGauge, float64(*status.WaitingBytes))
	}
	gauge(workersGauge, float64(len(status.Workers)))
	gauge(generationGauge, float64(status.Generation))
	gauge(eventBacklogGauge, float64(status.EventBacklog))
	gauge(markBacklogGauge, float64(status.MarkBacklog))
	out <- prometheus.MustNewConstMetric(sweepsCounter, prometheus.CounterValue, float64(status.Sweeps))
	progress, age := 1.0, 0.0
	if s := status.Sweep; s != nil {
		progress, age = float64(s.Done)/float64(s.Total), time.Since(time.UnixMilli(s.StartedMS)).Seconds()
	}
	gauge(progressGauge, progress)
	gauge(sweepAgeGauge, age)
}
