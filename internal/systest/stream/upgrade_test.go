package stream

import (
	"flag"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/systest/workload"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

var release = flag.String("release", "", "`path` of an earlier release's quadfeed, to upgrade from")

// The earlier release keeps no keys, so it sweeps for this mapping. scripts/upgrade.sh builds it and runs this test.
func TestRollingRestartFromARelease(t *testing.T) {
	if *release == "" {
		t.Skip("it runs only with -release")
	}
	db := pgtest.New(t)
	db.Exec(t, workload.DepotSchema(500))
	db.Sync(t)
	mapping := workload.DepotMapping + siteMap
	s := streamtest.New(t, db, streamtest.Options{Mapping: mapping, Partitions: 4})
	startOld := func(stateDir string) (*exec.Cmd, *feedtest.Log) {
		log := feedtest.NewLog(t)
		old := exec.CommandContext(t.Context(), *release, "run", "--mapping", feedtest.File(t, "mapping.ttl", mapping),
			"--database", db.StandbyURL, "--primary", db.PrimaryURL, "--brokers", strings.Join(s.Brokers, ","), "--name", string(s.Feed.Name),
			"--source-prefix", s.Feed.SourcePrefix, "--slot", s.Feed.Slot, "--publication", s.Feed.Slot, "--partitions", "4",
			"--session-timeout", "6s", "--log-level", "debug", "--state-dir", stateDir)
		old.Stderr = log
		testenv.Must(t, old.Start())
		return old, log
	}
	s.StartCapture(t, s.Feed.SourcePrefix)
	dirs := []string{t.TempDir(), t.TempDir()}
	first, firstLog := startOld(dirs[0])
	firstLog.Await(t, "worker started")
	second, secondLog := startOld(dirs[1])
	secondLog.Await(t, "ledger cache has caught up")
	db.Exec(t, "DELETE FROM hall WHERE id = 3")
	s.Check(t)

	// A new worker takes the first one's directory, while the second runs on and the database changes.
	testenv.Must(t, first.Process.Signal(os.Interrupt))
	testenv.Must(t, first.Wait())
	db.Exec(t, "DELETE FROM shelf WHERE id = 7")
	s.StartWorker(t, dirs[0])
	db.Exec(t, "UPDATE shelf SET label = 'new' WHERE id = 8")
	if err := second.Wait(); err == nil {
		t.Error("the old worker left without a word")
	}
	secondLog.Await(t, "quadfeed: ")
	t.Log(secondLog.Matching("quadfeed: "))
	s.StartWorker(t, dirs[1])
	if removed, added := feedtest.Quads(s.Check(t)); len(removed) != 3 || len(added) != 1 {
		t.Errorf("only two shelves differ, but the feed removed\n%sand added\n%s", removed, added)
	}
	sweeps := len(s.Log.Sweeps())
	db.Exec(t, "DELETE FROM site WHERE id = 2; DELETE FROM hall WHERE site_id = 2")
	if removed, _ := feedtest.Quads(s.Check(t)); len(removed) != 101 || len(s.Log.Sweeps()) != sweeps {
		t.Errorf("a site took %d quads with it, after these sweeps: %q", len(removed), s.Log.Sweeps())
	}
}

// siteMap needs no keys, so its rule keeps its ID.
const siteMap = `<#Site> rr:logicalTable [ rr:tableName "site" ] ; rr:subjectMap [ rr:template "http://example.com/site/{id}" ; rr:class ex:Site ] .`
