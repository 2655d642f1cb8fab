//go:build linux

package bench

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/shared"
)

// baselineCommit is the release that costs are held against.
const baselineCommit = "8a9d168"

// baseline builds that release from the repository's history, once.
func (l *lab) baseline() string {
	return filepath.Join(testenv.Cached(l, "baseline", []string{baselineCommit}, func(dir string) {
		source := l.TempDir()
		archive := filepath.Join(source, "source.tar")
		testenv.Run(l, exec.Command("git", "-C", shared.Root(), "archive", "--output", archive, baselineCommit))
		testenv.Run(l, exec.Command("tar", "-C", source, "-xf", archive))
		build := exec.Command("go", "-C", source, "build", "-o", filepath.Join(dir, "quadfeed"), "./cmd/quadfeed")
		build.Env = append(os.Environ(), "CGO_ENABLED=0")
		testenv.Run(l, build)
	}), "quadfeed")
}

// measureBaseline gives a worker of each release the same first load and the same backlogs.
func measureBaseline(l *lab, d *dataset) {
	ours, theirs, closeBoth := l.twins(d)
	defer closeBoth()
	theirs.program = l.baseline()
	_, oursLoaded := ours.load()
	_, theirsLoaded := theirs.load()
	l.note("load beside baseline", oursLoaded)
	l.note("baseline load", theirsLoaded)
	drainTwins(ours, theirs, func(our, their drained) {
		l.note("event cpu beside baseline", our.cpuPerEvent())
		l.note("baseline event cpu", their.cpuPerEvent())
		l.note("drain rate beside baseline", our.events/our.drain)
		l.note("baseline drain rate", their.events/their.drain)
	})
}

// measureExampleMemory takes a worker of each release through the worked example.
func measureExampleMemory(l *lab, d *dataset) {
	l.closeFeeds()
	for range *repeats {
		for series, program := range map[string]string{"example memory": feedtest.Binary(l), "baseline example memory": l.baseline()} {
			f := l.newFeed(d, 1)
			f.program = program
			w := f.addWorker()
			f.barrier()
			d.touch()
			d.Exec(l, "UPDATE track SET name = name || '!', cid = CASE cid WHEN 'c1' THEN 'c2' ELSE 'c1' END WHERE tid = 't1'")
			f.barrier()
			f.settle()
			f.compare()
			l.note(series, w.peakMegabytes(l))
			d.closeFeed()
			l.dropSlot(d, string(f.name))
		}
	}
}

// measureCheck times check on a mapping that needs the SQL parser, and on one that does not.
func measureCheck(l *lab, d *dataset) {
	l.closeFeeds()
	for range 5 * *repeats {
		for series, table := range map[string]string{"check query": `rr:sqlQuery "SELECT gid FROM artist WHERE type = 1"`, "check table": `rr:tableName "artist"`} {
			mapping := feedtest.File(l, "mapping.ttl", feedtest.Prefixes+`[] rr:logicalTable [ `+table+` ] ; rr:subjectMap [ rr:template "http://example.com/{gid}" ; rr:class ex:Artist ] .`)
			var report strings.Builder
			seconds, _ := l.timed(exec.CommandContext(l.ctx, feedtest.Binary(l), "check", "--mapping", mapping, "--database", d.PrimaryURL), &report)
			if !strings.Contains(report.String(), "errors: 0") {
				l.Fatalf("check says:\n%s", &report)
			}
			l.note(series, 1000*seconds)
		}
	}
}
