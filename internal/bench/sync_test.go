//go:build linux

package bench

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"syscall"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
)

// syncer runs sync on a dataset. Its output is JSON changesets in a file, which is written only once they are durable.
type syncer struct {
	l        *lab
	data     *dataset
	args     []string
	replayed digest
}

func (l *lab) newSyncer(d *dataset) *syncer {
	return &syncer{l: l, data: d, args: []string{"sync", "--mapping", d.mapping, "--database", d.StandbyURL, "--primary", d.PrimaryURL,
		"--name", kafkatest.Name(), "--state-dir", l.TempDir()}}
}

func (s *syncer) command(more ...string) *exec.Cmd {
	return exec.CommandContext(s.l.ctx, feedtest.Binary(s.l), slices.Concat(s.args, more)...)
}

func (s *syncer) replay(line []byte) {
	c, err := changeset.Decode(changeset.JSON.ContentType(), line)
	s.l.must(err)
	for line := range changeset.Lines(c.Removed) {
		s.replayed.remove(line)
	}
	for line := range changeset.Lines(c.Added) {
		s.replayed.add(line)
	}
}

// catchUp times sync --until-end from its start to its exit, and checks what it has printed.
func (s *syncer) catchUp() (seconds float64) {
	l, path := s.l, filepath.Join(s.l.TempDir(), "changesets")
	out, err := os.Create(path)
	l.must(err)
	seconds, _ = l.timed(l.profiled(s.command("--json", "--until-end"), "sync"), out)
	l.must(out.Close())
	l.eachLine([]string{path}, func(line string) { s.replay([]byte(line)) })
	l.must(os.Remove(path))
	l.mustBeView("what sync has printed", s.replayed, s.data)
	return seconds
}

func (s *syncer) drop() { s.l.timed(s.command("--drop"), nil) }

func measureSyncLoad(l *lab, d *dataset) {
	for range d.runs() {
		s := l.newSyncer(d)
		l.note(d.series("sync load"), s.catchUp())
		s.drop()
	}
}

// measureSync times backlogs, and then single commits until their changeset is printed.
func measureSync(l *lab, d *dataset) {
	l.closeFeeds()
	s := l.newSyncer(d)
	defer s.drop()
	s.catchUp()
	for range *repeats {
		events := d.change(l, *backlogEvents)
		d.Sync(l)
		l.note("sync drain rate", float64(events)/s.catchUp())
	}

	running := s.command("--json")
	out, err := running.StdoutPipe()
	l.must(errors.Join(err, running.Start()))
	lines, conn, random := bufio.NewReaderSize(out, 1<<20), l.open(d.PrimaryURL), rand.New(rand.NewPCG(uint64(*seed), 1))
	d.touch()
	for range *repeats {
		var delays []float64
		for range *timedCommits {
			time.Sleep(10*time.Millisecond + time.Duration(random.Int64N(int64(50*time.Millisecond))))
			tx, err := conn.Begin(l.ctx)
			l.must(err)
			token := fmt.Sprintf("sync-%016x", random.Uint64())
			_, err = tx.Exec(l.ctx, "UPDATE track SET name = $1 WHERE tid = $2", token, fmt.Sprintf("t%08d", random.IntN(500)))
			l.must(err)
			began := time.Now()
			l.must(tx.Commit(l.ctx))
			for line := []byte{}; !bytes.Contains(line, []byte(token)); s.replay(line) {
				line, err = lines.ReadBytes('\n')
				l.must(err)
			}
			delays = append(delays, 1000*time.Since(began).Seconds())
		}
		l.note("sync delay", median(delays))
	}
	l.must(errors.Join(running.Process.Signal(syscall.SIGTERM), running.Wait()))
	l.mustBeView("what sync has printed", s.replayed, d)
}
