//go:build linux

package faults

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/quadfeed/quadfeed/internal/systest/workload"
	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/storetest"
)

// busyFeed is a feed under load, with no faults.
func busyFeed(t *testing.T) *storm {
	db := pgtest.New(t)
	db.Exec(t, workload.Schema)
	s := &storm{rig: newRig(t, db, kafkatest.Real(t), workload.TableMapping), load: workload.New(3, 30)}
	s.capture = s.start("capture")
	s.workers = []*process{s.start("run", "--partitions", "3", "--session-timeout", "30s")}
	s.startLoad()
	s.awaitProgress()
	return s
}

func wantExit(t *testing.T, result feedtest.Result, code int, texts ...string) {
	t.Helper()
	for _, text := range texts {
		if result.ExitCode != code || !strings.Contains(result.Stdout+result.Stderr, text) {
			t.Errorf("want exit %d and %q, got %+v", code, text, result)
		}
	}
}

func TestVerifyAndRepair(t *testing.T) {
	t.Parallel()
	s := busyFeed(t)
	for range 3 {
		s.must("verify")
	}
	s.stopLoad()
	s.db.Exec(t, "INSERT INTO dept VALUES (100, 'kept'), (101, 'gone')")
	s.check()

	// Two changes are lost: the slot is moved past them while capture is stopped.
	s.capture.terminate()
	wantExit(t, feedtest.Run(t, s.args("wait", "--timeout", "2s")...), 1, "gave up waiting for slot")
	s.db.Exec(t, "UPDATE dept SET name = 'renamed' WHERE id = 100; DELETE FROM dept WHERE id = 101")
	testenv.Eventually(t, func() error {
		var lsn string
		return s.db.QueryRow("SELECT end_lsn::text FROM pg_replication_slot_advance($1, pg_current_wal_lsn())", s.name).Scan(&lsn)
	})
	s.capture.start()
	result := feedtest.Run(t, s.args("verify")...)
	wantExit(t, result, 1, "2 subjects differ")
	if want := "<http://example.com/dept/100>\t1 missing\t1 extra\n<http://example.com/dept/101>\t0 missing\t1 extra\n"; result.Stdout != want {
		t.Errorf("verify printed:\n%s", result.Stdout)
	}
	s.must("verify", "--repair")
	if changesets := s.check(); changesets != 2 {
		t.Errorf("the repair took %d changesets", changesets)
	}
}

func TestSIGTERMLeavesTheGroups(t *testing.T) {
	t.Parallel()
	s := busyFeed(t)
	s.workers[0].terminate()
	client, err := s.kafka().Client()
	testenv.Must(t, err)
	defer client.Close()
	groups, err := kadm.NewClient(client).DescribeGroups(t.Context(), s.name+".resolve", s.name+".render")
	testenv.Must(t, err)
	for _, group := range groups {
		if group.State != "Empty" {
			t.Errorf("group %s is %s, with %d members", group.Group, group.State, len(group.Members))
		}
	}
	s.stopLoad()
	s.workers[0].start()
	s.check()
}

// Both stores start while writes go on, and after the changesets so far have expired.
func TestLateSubscribers(t *testing.T) {
	t.Parallel()
	s := busyFeed(t)
	bootstrapped, bulkLoaded := storetest.Fuseki(t), storetest.Oxigraph(t)
	client, err := s.kafka().Client()
	testenv.Must(t, err)
	defer client.Close()
	s.must("wait")
	admin := kadm.NewClient(client)
	ends, err := admin.ListCommittedOffsets(t.Context(), s.name+".changesets")
	testenv.Must(t, err)
	_, err = admin.DeleteRecords(t.Context(), ends.Offsets())
	testenv.Must(t, err)
	wantExit(t, feedtest.Run(t, s.args("apply", "--sparql", bootstrapped.UpdateURL)...), 1, "--bootstrap")

	s.start("apply", "--sparql", bootstrapped.UpdateURL, "--bootstrap")
	offsets := filepath.Join(t.TempDir(), "offsets")
	dump := s.must("dump", "--offsets", offsets).Stdout
	if lines := strings.Count(dump, "\n"); lines == 0 || lines != len(feedtest.GraphOf(dump)) {
		t.Errorf("the dump has %d lines for %d quads", lines, len(feedtest.GraphOf(dump)))
	}
	bulkLoaded.Post(t, strings.TrimSuffix(bulkLoaded.UpdateURL, "update")+"store", "application/n-quads", dump)
	s.start("apply", "--sparql", bulkLoaded.UpdateURL, "--offsets", offsets)
	s.awaitProgress()
	time.Sleep(time.Second) // More writes, for the appliers to follow.
	s.stopLoad()
	s.must("wait")

	if diff := feedtest.GraphOf(s.must("dump").Stdout).Diff(s.view()); diff != "" {
		t.Errorf("the dump is not the view:\n%s", diff)
	}
	for _, store := range []*storetest.Store{bootstrapped, bulkLoaded} {
		testenv.Eventually(t, func() error {
			var held strings.Builder
			for _, quad := range store.Quads(t) {
				fmt.Fprintln(&held, quad)
			}
			if diff := feedtest.GraphOf(held.String()).Diff(s.view()); diff != "" {
				return errors.New(diff)
			}
			return nil
		})
		s.must("verify", "--sparql", store.QueryURL)
		store.Update(t, `INSERT DATA { <http://example.com/stray> <http://example.com/name> "x" }`)
		wantExit(t, feedtest.Run(t, s.args("verify", "--sparql", store.QueryURL)...), 1, "<http://example.com/stray>\n", "1 subjects of the store differ")
	}
}
