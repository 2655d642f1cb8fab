//go:build linux

package bench

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"strings"
	"syscall"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
)

func measureLoad(l *lab, d *dataset) {
	if d.dataName == npd {
		l.closeFeeds()
	}
	for range d.runs() {
		l.loadFeed(d, 1)
	}
}

// load starts the feed's first worker, and times the first load from the start of that process.
func (f *feed) load(args ...string) (w *worker, seconds float64) {
	began := time.Now()
	w = f.addWorker(args...)
	f.barrier()
	return w, f.settle().Sub(began).Seconds()
}

// loadFeed makes a feed with one worker, and notes its first load.
func (l *lab) loadFeed(d *dataset, sourcePartitions int32) *feed {
	if d.loadFailed {
		l.Fatalf("the first load of %s has failed in an earlier step", d.dataName)
	}
	d.loadFailed = true
	quads := float64(d.currentView(l).Quads)
	f := l.newFeed(d, sourcePartitions)
	w, seconds := f.load()
	f.compare()
	d.loadFailed = false
	if !d.changed && sourcePartitions == 1 {
		l.note(d.series("load"), seconds)
		l.note(d.series("load memory"), w.peakMegabytes(l))
		l.note(d.series("ledger"), f.ledgerBytes()/quads)
		l.accept()
	}
	return f
}

// loadedFeed returns the feed that steps share.
func (l *lab) loadedFeed(d *dataset) *feed {
	if d.feed == nil {
		l.loadFeed(d, 1)
	}
	return d.feed
}

func (w *worker) peakMegabytes(l *lab) float64 {
	return procMegabytes(l, fmt.Sprintf("%d/status", w.PID()), "VmHWM")
}

// ledgerBytes is the size of the topic on the broker's disk: compressed, and not yet compacted.
func (f *feed) ledgerBytes() (size float64) {
	brokers, err := kadm.NewClient(f.client).DescribeAllLogDirs(f.l.ctx, nil)
	f.l.must(err)
	brokers.Each(func(dir kadm.DescribedLogDir) {
		for _, partition := range dir.Topics[f.name.Ledger()] {
			size += float64(partition.Size)
		}
	})
	return size
}

// measureRebuild times a worker with an empty cache from its start until it has every partition's ledger, to within a poll.
func measureRebuild(l *lab, d *dataset) {
	if other := l.datasets[large]; other != nil {
		other.closeFeed()
	}
	f := l.loadedFeed(d)
	for range *repeats {
		f.stopWorkers()
		began := time.Now()
		w := f.addWorker("--log-level", "debug")
		stop := f.watchWorkers()
		l.await("the worker to log that each partition's cache has caught up", func() bool {
			return strings.Count(w.Log(), "ledger cache has caught up") >= kafka.DefaultPartitions
		})
		l.note("rebuild", time.Since(began).Seconds())
		stop()
		f.publish(*backlogEvents / 20) // A wrong cache would show in these changesets.
	}
	f.check()
}

// serve leaves the servers to someone who runs quadfeed by hand.
func serve(l *lab, d *dataset) {
	f := l.newFeed(d, 1)
	stopped, cancel := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer cancel()
	show := func(what, program string, args ...string) {
		for _, arg := range args {
			if strings.ContainsAny(arg, " ?(") {
				arg = "'" + arg + "'"
			}
			program += " " + arg
		}
		fmt.Printf("# %s\n%s\n", what, program)
	}
	quadfeed := feedtest.Binary(l)
	show("The view", quadfeed, d.materializeArgs()...)
	show("A worker. Another --name gives a new first load.", quadfeed,
		append(f.runArgs(), "--publication", string(f.name), "--state-dir", lasting{l}.TempDir())...)
	if d.dataName != npd {
		show("A backlog of the change mix", "psql", d.PrimaryURL, "-c", fmt.Sprintf("CALL bench.change(%d)", *backlogEvents))
	}
	show("The check", quadfeed, append([]string{"verify"}, f.runArgs()[1:]...)...)
	fmt.Printf("# To end the servers, press Ctrl-C or run: kill %d\n", os.Getpid())
	<-stopped.Done()
}
