//go:build linux

package faults

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/quadfeed/quadfeed/internal/testenv"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/kafkatest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
)

// cutStorm is a feed with cuts on real Kafka, whose store is looked at after every request.
type cutStorm struct {
	*storm
	bank  *bank
	apply *process
}

func newCutStorm(t *testing.T, seed uint64) *cutStorm {
	db := pgtest.NewCluster(t, "hot_standby_feedback=off", "max_standby_streaming_delay=2s", "recovery_min_apply_delay=20ms")
	b := newBank(t, db, seed)
	return &cutStorm{bank: b, storm: &storm{rig: newRig(t, db, kafkatest.NewBroker(t, kafkatest.Options{}), bankMapping), Rand: b.Rand}}
}

func (s *cutStorm) addWorker() {
	s.workers = append(s.workers, s.start("run", "--partitions", "4", "--cuts", "100ms", "--audit-every", "10s"))
}

func (s *cutStorm) revive() {
	if s.storm.revive(); s.apply.PID() == 0 {
		s.apply.start()
	}
}

// Workers go from 1 to 4 to 2 under load, and then meet the faults.
func (s *cutStorm) run(faults []fault) {
	s.addWorker()
	s.bank.startLoad()
	// An applier that came before the first cut would take the feed for one that has none.
	testenv.Eventually(s.t, func() error {
		s.storm.revive()
		if status := feedtest.Run(s.t, s.args("status")...).Stdout; !strings.Contains(status, "cut      number") {
			return errors.New(status)
		}
		return nil
	})
	s.apply = s.start("apply", "--sparql", s.bank.updateURL, "--sparql-query", s.bank.store.QueryURL, "--session-timeout", "3s")
	s.bank.awaitStates(3, s.revive)
	for range 3 {
		s.addWorker()
	}
	for _, w := range s.workers {
		w.awaitLog("worker started")
	}
	s.bank.awaitStates(10, s.revive)
	for _, w := range s.workers[2:] {
		w.terminate()
	}
	s.workers = s.workers[:2]
	s.bank.inject(faults, *faultCount, s.revive)
	s.bank.judge(s.revive)
	s.check()
	for _, w := range s.workers {
		if strings.Contains(w.Log(), "found drift") {
			s.t.Error("a change in flight was taken for drift")
		}
	}
}

func (s *cutStorm) faults() []fault {
	return append(s.bank.faults(),
		fault{"kill -9 of a worker", 20, func() { s.restart(s.worker(), func(*process) {}) }},
		fault{"SIGTERM of a worker", 6, func() { w := s.worker(); w.terminate(); w.start() }},
		fault{"worker frozen past its session", 3, func() { s.freeze(4500 * time.Millisecond) }},
		fault{"worker frozen briefly", 10, func() { s.freeze(s.upTo(600)) }},
		fault{"kill -9 of apply", 6, func() { s.restart(s.apply, func(*process) {}) }},
		fault{"connections to the standby cut", 8, func() {
			s.sql(s.db.Standby, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE application_name = 'quadfeed'")
		}},
		fault{"standby restarted", 2, func() { testenv.Must(s.t, s.db.Standby.Restart(s.t.Context())); s.db.Reconnect() }},
	)
}

func TestFaultsWithCutsAndDebezium(t *testing.T) {
	t.Parallel()
	s := newCutStorm(t, *faultSeed)
	s.connect = kafkatest.StartConnect(t, s.broker, kafkatest.Options{})
	config := kafkatest.DebeziumConfig(s.db, s.prefix())
	config["slot.name"], config["publication.name"], config["heartbeat.interval.ms"], config["poll.interval.ms"] = s.name, s.name, "200", "25"
	config["table.include.list"], config["publication.autocreate.mode"] = "public.account,public.payment", "filtered"
	s.connect.Register(t, s.name, config)
	s.run(s.faults())
}

func TestFaultsWithCutsAndCapture(t *testing.T) {
	if *faultCount == 0 {
		t.Skip("it is part of the long set of faults")
	}
	t.Parallel()
	s := newCutStorm(t, *faultSeed+1)
	s.capture = s.start("capture", "--source-partitions", "2")
	s.run(append(s.faults(),
		fault{"kill -9 of capture", 10, func() { s.restart(s.capture, func(*process) {}) }},
		fault{"kill -9 of the broker", 1, func() { s.broker.Kill(t); s.broker.Start(t) }}))
}
