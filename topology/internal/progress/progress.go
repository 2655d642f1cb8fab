// Package progress finds out how current a feed on Kafka is, and makes its cuts. It runs beside the coordinator.
//
// Both follow the same path: note where the primary's log ends, wait until capture has passed that, and then until
// each stage has. For a cut, a pin first stops time for all workers.
package progress

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
)

// Config is what it works with.
type Config struct {
	Conn  *broker.Conn
	Board *board.Board
	Waits *supervisor.Waits
	// Primary is nil if only a standby is known. There is then no published time, and there are no cuts.
	DB, Primary *replica.DB
	// Cuts is how often to make one, or 0 for never.
	Cuts time.Duration
	// Edit has the coordinator change the state, and commit it together with the records that change returns.
	Edit func(change func(*control.State) []*kgo.Record) error
	// Cutting is set while a cut is under way. Routine sweeps begin only then, and no refresh is asked for, which could put the cut off for good.
	Cutting *atomic.Bool
}

type runner struct {
	Config
	session *board.Session
	tracker *cut.Tracker
	// whole says that the last drain was in this session. sweeps is the count of them then.
	whole  bool
	sweeps int64
	noted  time.Time
	stall  board.Stall
	cutter
}

// Run works until ctx ends or something fails.
func Run(ctx context.Context, config Config) error {
	r := &runner{Config: config}
	defer r.letGo()
	defer r.stall.Watch(ctx, r.Board, r.Waits)()
	round, period := r.prove, cut.ProbeEvery
	if r.Cuts > 0 {
		round, period = r.cutRound, min(r.Cuts, movePinEvery)
	} else if err := r.turnCutsOff(); err != nil {
		return err
	}
	for {
		s, err := r.Board.Session(ctx)
		if err != nil {
			return err
		}
		if s != r.session {
			r.session, r.whole = s, false
			r.tracker = &cut.Tracker{Primary: r.Primary, History: s.Floor.History, Patience: 30 * time.Millisecond}
		}
		began := time.Now()
		if err := s.Within(ctx, round); err != nil && !errors.Is(err, supervisor.ErrNewGeneration) {
			return err
		}
		if err := supervisor.Sleep(ctx, period-time.Since(began)); err != nil {
			return err
		}
	}
}

// current reports whether the state shows nothing to have happened since the last drain.
func (r *runner) current(s *control.State) bool {
	return r.whole && s.Sweeps == r.sweeps && s.Pending == nil && s.Blind == ""
}

// prove moves the published time on, in a feed with no cuts.
func (r *runner) prove(ctx context.Context) error {
	var provenMS int64
	if r.Primary != nil {
		end, others, err := r.tracker.Others(ctx)
		if err != nil {
			return err
		}
		if provenMS = r.tracker.Probe(end, others, r.current(r.Board.Get().State)); provenMS != 0 {
			return r.note(provenMS)
		}
		if err := r.tracker.AwaitProbed(ctx, r); err != nil {
			return err
		}
		// DDL makes no event, so the replica must show it before the catalog is looked at.
		r.stall.Begin(fmt.Sprintf("the replica to replay up to %s", r.tracker.Probed.Inserted))
		if _, err := r.DB.Reach(ctx, replica.Position{History: r.tracker.History, LSN: r.tracker.Probed.Inserted}); err != nil {
			return err
		}
		provenMS = r.tracker.Probed.TimeMS
	}
	s, err := r.drain(ctx, 0, false)
	if s == nil {
		return err
	}
	r.whole, r.sweeps, r.tracker.Open = true, s.Sweeps, false
	return r.note(provenMS)
}

// note stores a time up to which all is published, which is 0 if none is known.
func (r *runner) note(provenMS int64, more ...func(*control.State) []*kgo.Record) error {
	r.noted = time.Now()
	r.stall.Begin("")
	return r.Edit(func(s *control.State) (records []*kgo.Record) {
		s.PublishedMS, s.Drains = cmp.Or(provenMS, s.PublishedMS), s.Drains+1
		for _, change := range more {
			records = append(records, change(s)...)
		}
		return records
	})
}
