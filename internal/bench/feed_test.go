//go:build linux

package bench

import (
	"context"
	"fmt"
	"maps"
	"net/http"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"
	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/follow"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/scratch"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/processor"
	"github.com/quadfeed/quadfeed/r2rml"
	"github.com/quadfeed/quadfeed/topology"
)

// fullSpeedJVM leaves both of the JIT's compilers on, and has the collector that Kafka's own scripts choose.
var fullSpeedJVM = []string{"-Xms2g", "-Xmx2g", "-XX:+UseG1GC"}

func (l *lab) startKafka() {
	if l.broker == nil {
		// Kafka's defaults, where the tests' would keep it busy.
		l.broker = kafkatest.NewBroker(lasting{l}, kafkatest.Options{JVMFlags: fullSpeedJVM,
			Properties: map[string]string{"broker.heartbeat.interval.ms": "2000", "log.cleaner.backoff.ms": "15000"}})
	}
	if l.connect == nil {
		l.connect = kafkatest.StartConnect(lasting{l}, l.broker, kafkatest.Options{JVMFlags: fullSpeedJVM})
	}
}

// feed is a Debezium connector of its own, and worker processes.
type feed struct {
	l    *lab
	data *dataset
	name kafka.FeedName
	// connector also names its slot and its publication. It is the feed's name, but for a twin.
	connector string
	kafka     kafka.Config
	client    *kgo.Client
	// sources are the topics of the events.
	sources []string
	// program is what the workers run.
	program string
	workers []*worker

	warm bool
	// replayed is the graph that the changesets before replayedTo make.
	replayed   digest
	replayedTo follow.Offsets
	// settledAt has the ends of the changesets when a measure last took the work for done.
	settledAt follow.Offsets
}

// emptyFeed replaces the dataset's feed by one with no capture.
func (l *lab) emptyFeed(d *dataset) *feed {
	d.closeFeed()
	l.startKafka()
	name := string(d.dataName) + "_" + kafkatest.Name()
	f := &feed{l: l, data: d, name: kafka.FeedName(name), connector: name, program: feedtest.Binary(l), kafka: kafka.Config{Brokers: []string{l.broker.Addr}}}
	var err error
	f.client, err = f.kafka.Client()
	l.must(err)
	d.feed = f

	tables := d.compile(l, rule.Options{}).Tables
	for _, table := range tables {
		f.sources = append(f.sources, f.prefix()+"."+table.Name.String())
	}
	return f
}

// newFeed replaces the dataset's feed. It returns once Debezium is streaming, and starts no worker.
func (l *lab) newFeed(d *dataset, sourcePartitions int32) *feed {
	f := l.emptyFeed(d)
	name := string(f.name)
	// As on a site that has been running: no worker has to discover a topic while it is timed.
	created, err := kadm.NewClient(f.client).CreateTopics(l.ctx, sourcePartitions, 1, nil, f.sources...)
	l.must(err)
	l.must(created.Error())

	parsed, err := r2rml.Read(d.mapping)
	l.must(err)
	config, err := topology.Connector(l.ctx, topology.ConnectorOptions{View: processor.View{Mapping: parsed, Database: d.PrimaryURL}, Name: name,
		Source: topology.Source{Prefix: f.prefix(), Slot: name, Publication: name}})
	l.must(err)
	config["database.password"], config["poll.interval.ms"] = d.Primary.Password, "25"
	config["producer.override.batch.size"] = "262144" // The default holds only a few events with their schemas.
	l.connect.Register(l, name, config)
	return f
}

// twins replaces the dataset's feed by two that read one connector's events, so that they can be timed on the same backlogs.
// Neither has a worker yet. The function closes both.
func (l *lab) twins(d *dataset) (first, second *feed, closeBoth func()) {
	l.closeFeeds()
	first = l.newFeed(d, 1)
	twin := *first
	twin.name += "_twin"
	return first, &twin, func() {
		twin.stopWorkers()
		d.closeFeed()
	}
}

func (f *feed) prefix() string       { return "cdc_" + f.connector }
func (f *feed) resolveGroup() string { return string(f.name) + ".resolve" }
func (f *feed) renderGroup() string  { return string(f.name) + ".render" }

func (d *dataset) closeFeed() {
	f := d.feed
	if d.feed = nil; f != nil {
		f.stopWorkers()
		ctx, cancel := context.WithTimeout(context.Background(), time.Minute)
		defer cancel()
		// A connector that never started cannot be deleted, and takes no CPU either.
		_ = f.l.connect.Call(ctx, http.MethodDelete, "/connectors/"+f.connector, nil, nil)
		f.client.Close()
	}
}

// closeFeeds leaves the machine to the next measure.
func (l *lab) closeFeeds() {
	for _, d := range l.datasets {
		if d != nil {
			d.closeFeed()
		}
	}
}

func (f *feed) runArgs() []string {
	return []string{"run", "--mapping", f.data.mapping, "--database", f.data.StandbyURL, "--primary", f.data.PrimaryURL,
		"--brokers", f.l.broker.Addr, "--name", string(f.name), "--source-prefix", f.prefix(), "--slot", f.connector}
}

type worker struct{ *scratch.Dir }

// addWorker starts a worker with an empty cache.
func (f *feed) addWorker(args ...string) *worker {
	dir, err := scratch.New("quadfeed-bench-", syscall.SIGKILL)
	f.l.must(err)
	w := &worker{Dir: dir}
	f.workers = append(f.workers, w)
	f.start(w, args...)
	return w
}

func (f *feed) start(w *worker, args ...string) {
	// The long timeout keeps a frozen worker in its groups.
	args = slices.Concat(f.runArgs(), []string{"--state-dir", "state", "--session-timeout", "2m"}, args)
	f.l.must(w.Start(f.l.profiled(exec.Command(f.program, args...), "worker")))
}

// watchWorkers ends the step's waits if a worker dies before the returned function is called.
func (f *feed) watchWorkers() (stop func()) {
	ctx, stop := context.WithCancel(f.l.ctx)
	abort := f.l.abort
	for _, w := range f.workers {
		go func() {
			if err := w.Wait(ctx); ctx.Err() == nil {
				abort(fmt.Errorf("a worker has ended (%v):\n%s", err, w.LogTail()))
			}
		}()
	}
	return stop
}

func (w *worker) signal(signal syscall.Signal) {
	if pid := w.PID(); pid != 0 {
		_ = syscall.Kill(pid, signal) // It fails only for a worker that has ended, which the next wait reports.
	}
}

func (f *feed) signal(signal syscall.Signal) {
	for _, w := range f.workers {
		w.signal(signal)
	}
}

func (w *worker) stop() {
	w.signal(syscall.SIGCONT)
	w.Stop(syscall.SIGTERM, time.Minute)
}

func (f *feed) stopWorkers() {
	for _, w := range f.workers {
		w.stop()
		// Anything that a worker had to wait for or recover from may explain a figure.
		troubles := slices.DeleteFunc(strings.Split(w.Log(), "\n"), func(line string) bool {
			return !strings.Contains(line, "level=WARN") && !strings.Contains(line, "level=ERROR")
		})
		for i, line := range troubles[:min(len(troubles), 5)] {
			fmt.Printf("  %s, warning %d of %d: %.250s\n", f.name, i+1, len(troubles), line)
		}
		_ = w.Close()
	}
	f.workers = nil
}

func (f *feed) ends(topics ...string) kafka.Offsets {
	ends, err := kafka.Ends(f.l.ctx, f.client, topics...)
	f.l.must(err)
	return ends
}

// writtenAt returns the timestamps of the records at these offsets, the earliest first.
func (f *feed) writtenAt(offsets kafka.Offsets) []time.Time {
	assigned, wanted := map[string]map[int32]kgo.Offset{}, 0
	for topic, partitions := range offsets {
		assigned[topic] = map[int32]kgo.Offset{}
		for partition, offset := range partitions {
			assigned[topic][partition], wanted = kgo.NoResetOffset().At(offset), wanted+1
		}
	}
	if wanted == 0 {
		f.l.Fatal("nothing was written")
	}
	client, err := f.kafka.Client(kgo.ConsumePartitions(assigned), kgo.FetchMaxPartitionBytes(1), kgo.FetchMaxWait(20*time.Millisecond))
	f.l.must(err)
	defer client.Close()
	var times []time.Time
	for len(times) < wanted {
		fetches := client.PollFetches(f.l.ctx)
		f.l.must(fetches.Err())
		for r := range fetches.RecordsAll() {
			if r.Offset == offsets[r.Topic][r.Partition] {
				times = append(times, r.Timestamp)
				client.PauseFetchPartitions(map[string][]int32{r.Topic: {r.Partition}})
			}
		}
	}
	slices.SortFunc(times, time.Time.Compare)
	return times
}

// edges returns the first and the last offset of each partition that has grown.
func edges(before, after kafka.Offsets) (first, last kafka.Offsets) {
	first, last = kafka.Offsets{}, kafka.Offsets{}
	for topic, partitions := range after {
		for partition, end := range partitions {
			if start := before[topic][partition]; end > start {
				first.Set(topic, partition, start)
				last.Set(topic, partition, end-1)
			}
		}
	}
	return first, last
}

// awaitEvents waits until Debezium has written this many events after some offsets, and returns the new ends.
func (f *feed) awaitEvents(before kafka.Offsets, events int) (after kafka.Offsets) {
	f.l.await("Debezium's events", func() bool {
		after = f.ends(f.sources...)
		return before.Behind(after) >= int64(events)
	})
	if written := before.Behind(after); written != int64(events) {
		f.l.Fatalf("Debezium wrote %d events for %d changed rows", written, events)
	}
	return after
}

// settle waits until the events that are in Kafka are published. It returns when
// that was: the time at which the broker wrote the last transaction's commit marker.
func (f *feed) settle() time.Time {
	defer f.watchWorkers()()
	awaitGroup := func(group string, topics ...string) {
		ends := f.ends(topics...)
		f.l.await("group "+group, func() bool {
			committed, err := kafka.Committed(f.l.ctx, f.client, group)
			f.l.must(err)
			return committed.Behind(ends) == 0
		})
	}
	awaitGroup(f.resolveGroup(), f.sources...)
	awaitGroup(f.renderGroup(), f.name.Marks())
	var stable kafka.Offsets
	f.l.await("the last commit markers", func() bool {
		var err error
		stable, err = kafka.StableEnds(f.l.ctx, f.client, f.name.Changesets(), f.name.Ledger())
		f.l.must(err)
		return stable.Behind(f.ends(f.name.Changesets(), f.name.Ledger())) == 0
	})
	f.settledAt = stable[f.name.Changesets()]
	_, last := edges(nil, stable)
	times := f.writtenAt(last)
	return times[len(times)-1]
}

// barrier is quadfeed wait. It returns seconds late, so nothing is timed by it.
func (f *feed) barrier() {
	defer f.watchWorkers()()
	f.l.must(topology.Wait(f.l.ctx, topology.WaitOptions{Feed: topology.Feed{Brokers: f.kafka.Brokers, Name: string(f.name)},
		Source: topology.Source{Primary: f.data.PrimaryURL, Prefix: f.prefix(), Slot: f.connector}}))
}

// check fails the step unless the work ended when settle said, and the changesets make the view.
func (f *feed) check() {
	f.barrier()
	f.compare()
}

func (f *feed) compare() {
	topic := follow.Topic{Name: f.name.Changesets(), Kafka: f.kafka.Options()}
	bounds, err := topic.Bounds(f.l.ctx)
	f.l.must(err)
	if !maps.Equal(bounds.End, f.settledAt) {
		f.l.Fatalf("changesets came after the clock was stopped: the topic ended at %v, and now at %v", f.settledAt, bounds.End)
	}
	f.l.must(topic.Read(f.l.ctx, bounds.Complete(f.replayedTo), bounds.End, func(r follow.Record) error {
		for line := range changeset.Lines(r.Removed) {
			f.replayed.remove(line)
		}
		for line := range changeset.Lines(r.Added) {
			f.replayed.add(line)
		}
		return nil
	}))
	f.replayedTo = bounds.End
	f.l.mustBeView("what was published", f.replayed, f.data)
}
