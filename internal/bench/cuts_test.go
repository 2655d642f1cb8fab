//go:build linux

package bench

import (
	"context"
	"encoding/json"
	"fmt"
	"os/exec"
	"syscall"
	"time"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/scratch"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
)

// measureCuts gives a feed with cuts and one without the same backlogs.
func measureCuts(l *lab, d *dataset) {
	with, without, closeBoth := l.twins(d)
	defer closeBoth()
	with.load("--cuts", "1s")
	without.load()
	drainTwins(with, without, func(on, off drained) {
		l.note("drain rate, cuts 1s", on.events/on.drain)
		l.note("drain rate, cuts 0s", off.events/off.drain)
	})
}

const cutInterval = 100 * time.Millisecond

// measureCutDelay has a feed of its own, with capture. It times a commit until the first cut that has its changeset.
func measureCutDelay(l *lab, d *dataset) {
	l.closeFeeds()
	f := l.emptyFeed(d)
	capture, err := scratch.New("quadfeed-bench-", syscall.SIGKILL)
	l.must(err)
	defer func() {
		d.closeFeed()
		l.must(capture.Close())
		l.dropSlot(d, string(f.name))
	}()
	l.must(capture.Start(exec.Command(feedtest.Binary(l), append([]string{"capture"}, f.runArgs()[1:]...)...)))
	f.addWorker("--cuts", cutInterval.String())
	f.barrier()
	p, cuts := f.probe(), f.listen(f.name.Cuts())
	defer p.unwatch()
	for range *repeats {
		var delays []float64
		for range *timedCommits {
			track := fmt.Sprintf("t%08d", p.random.IntN(500))
			time.Sleep(time.Duration(p.random.Int64N(int64(cutInterval))))
			p.commit("UPDATE track SET name = $1 WHERE tid = '"+track+"'", p.token(), track)
			delays = append(delays, 1000*p.awaitCut(cuts).Sub(p.began).Seconds())
		}
		l.note("cut delay", median(delays))
		l.note("cut interval", 1000*cutInterval.Seconds())
	}
	f.settle()
	f.check()
}

// awaitCut returns when the first cut came that has the last commit's changeset.
func (p *probe) awaitCut(cuts <-chan arrival) time.Time {
	for {
		select {
		case a := <-cuts:
			var point cut.Point
			if !a.Attrs.IsControl() && json.Unmarshal(a.Value, &point) == nil && point.Offsets[p.last.Partition] > p.last.Offset {
				return a.at
			}
		case <-p.l.ctx.Done():
			p.l.Fatalf("waiting for a cut: %v", context.Cause(p.l.ctx))
		}
	}
}

func (l *lab) dropSlot(d *dataset, name string) {
	conn := l.open(d.PrimaryURL)
	l.await("the slot to be dropped", func() bool {
		_, err := conn.Exec(l.ctx, "SELECT pg_drop_replication_slot($1)", name)
		return err == nil
	})
}
