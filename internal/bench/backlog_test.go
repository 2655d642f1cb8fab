//go:build linux

package bench

import (
	"fmt"
	"net/http"
	"slices"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/quadfeed/quadfeed/internal/kafka"
)

// publish changes some rows, and waits until that is published.
func (f *feed) publish(rows int) {
	before := f.ends(f.sources...)
	f.awaitEvents(before, f.data.change(f.l, rows))
	f.settle()
}

// warmFeed returns the shared feed once it has been through a backlog, which
// warms up the JVMs and gives the change mix rows to delete.
func (l *lab) warmFeed(d *dataset) *feed {
	f := l.loadedFeed(d)
	if w := f.workers[0]; *profileDir != "" { // A profile is of one step, without the first load.
		w.stop()
		f.start(w)
		f.publish(*backlogEvents / 20)
	}
	if !f.warm {
		f.drain(*backlogEvents)
		if f.warm = true; *profileDir == "" {
			l.note(d.series("backlog memory"), f.workers[0].peakMegabytes(l))
		}
	}
	return f
}

// drained describes one backlog. Times are in seconds.
type drained struct {
	events, fill, drain            float64
	workerCPU                      []float64
	standbyCPU, brokerCPU, queries float64
}

func (d drained) microsPerEvent(seconds float64) float64 { return 1e6 * seconds / d.events }

// cpuPerEvent counts one worker, the standby and the broker.
func (d drained) cpuPerEvent() float64 {
	return d.microsPerEvent(d.workerCPU[0] + d.standbyCPU + d.brokerCPU)
}

func (f *feed) drain(rows int) drained { return drainInTurn(rows, f)[0] }

// drainInTurn lets Debezium fill a backlog and then the workers of each of its feeds drain it, each with the machine to itself.
//
// Debezium is stopped until all the changes are in the WAL, so the writer does not hold it back.
// Paused, it would read ahead into its queue, and that part of its work would not be timed.
// The workers are frozen meanwhile, and not restarted, so that their start-up is not timed.
func drainInTurn(rows int, feeds ...*feed) (results []drained) {
	f := feeds[0]
	l, before, standby := f.l, f.ends(f.sources...), f.data.meterStandby(f.l)
	f.tellConnector("stop", "STOPPED")
	events := f.data.change(l, rows)
	f.data.Sync(l)
	if early := before.Behind(f.ends(f.sources...)); early > 0 {
		l.Fatalf("Debezium wrote %d events while it was stopped", early)
	}
	for _, f := range feeds {
		f.signal(syscall.SIGSTOP)
	}
	f.tellConnector("resume", "RUNNING")
	first, last := edges(before, f.awaitEvents(before, events))
	lasts := f.writtenAt(last)
	fill := lasts[len(lasts)-1].Sub(f.writtenAt(first)[0]).Seconds()

	for _, f := range feeds {
		result := drained{events: float64(events), fill: fill, standbyCPU: -l.cpuSeconds(standby.postmaster), queries: -standby.queries(l), brokerCPU: -l.cpuSeconds(l.broker.Dir.PID())}
		for _, w := range f.workers {
			result.workerCPU = append(result.workerCPU, -l.cpuSeconds(w.PID()))
		}
		began := time.Now()
		f.signal(syscall.SIGCONT)
		result.drain = f.settle().Sub(began).Seconds()
		f.signal(syscall.SIGSTOP)
		for i, w := range f.workers {
			result.workerCPU[i] += l.cpuSeconds(w.PID())
		}
		result.standbyCPU += l.cpuSeconds(standby.postmaster)
		result.brokerCPU += l.cpuSeconds(l.broker.Dir.PID())
		result.queries += standby.queries(l)
		results = append(results, result)
	}
	for _, f := range feeds {
		f.signal(syscall.SIGCONT)
	}
	return results
}

// drainTwins notes pairs of runs, after one that warms up. The feeds take turns to go first, which meets the standby's caches cold.
func drainTwins(a, b *feed, note func(ofA, ofB drained)) {
	drainInTurn(*backlogEvents, a, b)
	for range *repeats {
		runs := drainInTurn(*backlogEvents, a, b)
		note(runs[0], runs[1])
		runs = drainInTurn(*backlogEvents, b, a)
		note(runs[1], runs[0])
	}
	a.check()
	b.check()
}

func (f *feed) tellConnector(action, state string) {
	l, path := f.l, "/connectors/"+f.connector
	l.must(l.connect.Call(l.ctx, http.MethodPut, path+"/"+action, nil, nil))
	l.await("the connector to "+action, func() bool {
		var status struct {
			Connector struct{ State string }
			Tasks     []struct{ State, Trace string }
		}
		l.must(l.connect.Call(l.ctx, http.MethodGet, path+"/status", nil, &status))
		if len(status.Tasks) > 0 && status.Tasks[0].Trace != "" {
			l.Fatalf("Debezium has failed: %s", status.Tasks[0].Trace)
		}
		if state == "STOPPED" {
			return status.Connector.State == state && len(status.Tasks) == 0
		}
		return len(status.Tasks) > 0 && status.Tasks[0].State == state
	})
}

func measureDrain(l *lab, d *dataset) {
	f := l.warmFeed(d)
	f.drain(*backlogEvents) // One backlog is not enough for Debezium's JIT.
	for range *repeats {
		run := f.drain(*backlogEvents)
		l.note("drain rate", run.events/run.drain)
		l.note("fill rate", run.events/run.fill)
		l.note("queries", 1000*run.queries/run.events)
		l.note("worker cpu", run.microsPerEvent(run.workerCPU[0]))
		l.note("standby cpu", run.microsPerEvent(run.standbyCPU))
		l.note("broker cpu", run.microsPerEvent(run.brokerCPU))
	}
	f.check()
}

// measureChangeCost drains like backlogs at both sizes in turn. They are short, so that few of their changes merge at either.
func measureChangeCost(l *lab) {
	l.loadedFeed(l.dataset(large)) // A first load accepts what has been noted, so it comes before any note.
	feeds := []*feed{l.warmFeed(l.dataset(small)), l.warmFeed(l.dataset(large))}
	for range briefRepeats() {
		for _, f := range feeds {
			run := f.drain(*backlogEvents / 10)
			l.note(f.data.series("change time"), run.microsPerEvent(run.drain))
			l.note(f.data.series("change cpu"), run.microsPerEvent(run.workerCPU[0]+run.standbyCPU))
		}
	}
	for _, f := range feeds {
		f.check()
	}
}

// measureBulk times one transaction from its commit, so Debezium's share counts.
func measureBulk(l *lab, d *dataset) {
	f, conn := l.warmFeed(d), l.open(d.PrimaryURL)
	var rows, events int
	l.must(conn.QueryRow(l.ctx, "SELECT sum(reltuples)::int FROM pg_class WHERE relkind = 'r' AND relnamespace = 'public'::regnamespace").Scan(&rows))
	for range briefRepeats() {
		before := f.ends(f.sources...)
		d.touch()
		tx, err := conn.Begin(l.ctx)
		l.must(err)
		l.must(tx.QueryRow(l.ctx, fmt.Sprintf("CALL bench.change(%d, at_once => true)", max(1, rows/1000))).Scan(&events))
		began := time.Now()
		l.must(tx.Commit(l.ctx))
		f.awaitEvents(before, events)
		l.note(d.series("bulk"), f.settle().Sub(began).Seconds())
	}
	f.check()
}

var workerCounts = []int{1, 2, 4, 8}

// measureWorkers has a feed of its own, whose events are in enough partitions for all the workers to share.
func measureWorkers(l *lab, d *dataset) {
	l.closeFeeds()
	f := l.loadFeed(d, kafka.DefaultPartitions)
	f.publish(*backlogEvents)
	for _, count := range workerCounts {
		for len(f.workers) < count {
			f.addWorker()
		}
		f.awaitShares()
		f.publish(*backlogEvents / 20) // Once every partition has rendered, every cache is built.
		for range *costlyRepeats {
			run, total := f.drain(*backlogEvents), 0.0
			for _, seconds := range run.workerCPU {
				total += seconds
			}
			l.note(fmt.Sprint("worker cpu ", count), run.microsPerEvent(total))
			l.note(fmt.Sprint("standby cpu ", count), run.microsPerEvent(run.standbyCPU))
			l.note(fmt.Sprint("balance ", count), slices.Max(run.workerCPU)/total*float64(count))
		}
	}
	f.check()
	d.closeFeed()
}

// awaitShares waits until each worker has its even share of both groups' partitions.
func (f *feed) awaitShares() {
	defer f.watchWorkers()()
	partitions := map[string]int{f.renderGroup(): kafka.DefaultPartitions, f.resolveGroup(): kafka.DefaultPartitions * len(f.sources)}
	f.l.await("the groups to rebalance", func() bool {
		groups, err := kadm.NewClient(f.client).DescribeGroups(f.l.ctx, f.resolveGroup(), f.renderGroup())
		f.l.must(err)
		even := 0
		for name, group := range groups {
			for _, member := range group.Members {
				share := 0
				if assigned, ok := member.Assigned.AsConsumer(); ok {
					for _, topic := range assigned.Topics {
						share += len(topic.Partitions)
					}
				}
				if group.State == "Stable" && share*len(f.workers) == partitions[name] {
					even++
				}
			}
		}
		return even == 2*len(f.workers)
	})
}
