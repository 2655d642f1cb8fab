package progress

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"maps"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
)

const (
	// movePinEvery bounds how long changesets wait for a pin that shows their changes, however rare cuts are.
	movePinEvery = time.Second
	// HoldLimit is how long later changes may be held up for one cut. After a cut that fails, pins move freely for as long.
	HoldLimit = 5 * time.Second
	// idleLimit is how long a pin is kept on an idle database.
	idleLimit = 10 * time.Second
)

// cutter is the runner's state for cuts.
type cutter struct {
	held holding
	// last is where the last pin stood, and ended is what was known to have ended on its server.
	last   replica.Position
	server string
	ended  replica.Ended

	// clean says that every partition has acked a pin since the state's Unpinned was cleanAt.
	// Only then is no read under way that could pass the next pin.
	clean   bool
	cleanAt int64
	// began is when the last cut was begun, and rest when the next may be, if the database is busy.
	began, rest time.Time
}

var errGivenUp = errors.New("the cut was given up")

// cutRound moves the pin if the database has changed, and makes a cut if one is due.
func (r *runner) cutRound(ctx context.Context) error {
	end, others, err := r.tracker.Others(ctx)
	if err != nil {
		return err
	}
	s := r.Board.Get().State
	current := r.current(s) && s.Unpinned == r.cleanAt
	if current && time.Since(r.noted) > cut.ProbeEvery {
		// The audit may have mended something.
		ends, err := kafka.Ends(ctx, r.Conn.Client, r.Conn.Name.Changesets())
		if err != nil {
			return err
		}
		current = s.Cut != nil && maps.Equal(ends[r.Conn.Name.Changesets()], s.Cut.Offsets)
	}
	if provenMS := r.tracker.Probe(end, others, current); provenMS != 0 {
		return r.idle(provenMS)
	}
	busy := others != r.held.others
	due := time.Since(r.began) >= r.Cuts && (!busy || time.Now().After(r.rest) && !s.Resting(time.Now()))
	if !due && !busy && r.held.Pin != nil && r.held.Passes(s.Awaited()) {
		return nil
	}
	began := time.Now()
	unpinned, err := r.movePin(ctx, end, others)
	if err != nil || !due {
		return err
	}
	r.whole = false
	if err = r.closeCut(ctx, unpinned); r.whole {
		r.began = began
	} else if errors.Is(err, errGivenUp) {
		return nil
	}
	return err
}

func (r *runner) idle(provenMS int64) error {
	if time.Since(r.noted) < cut.ProbeEvery {
		return nil
	}
	if r.held.Pin == nil || time.Since(r.began) < idleLimit {
		return r.note(provenMS)
	}
	defer r.letGo()
	return r.note(provenMS, func(s *control.State) []*kgo.Record {
		s.Pin = &control.Pin{Number: s.PinNumber()}
		return nil
	})
}

// closeCut drains all stages on the pin. unpinned is the state's count when the pin was published.
func (r *runner) closeCut(ctx context.Context, unpinned int64) error {
	r.clean = r.clean && unpinned == r.cleanAt
	holding, giveUp := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	var tooLong bool
	watching.Go(func() { tooLong = r.limitHold(holding, unpinned); giveUp(errGivenUp) })
	s, ends, err := r.drainPin(holding)
	givenUp := errors.Is(context.Cause(holding), errGivenUp)
	giveUp(nil)
	if watching.Wait(); tooLong {
		r.rest = time.Now().Add(HoldLimit)
	}
	switch {
	case err != nil && givenUp:
		return errGivenUp
	case s == nil || s.Unpinned != unpinned:
		return err
	case !r.clean:
		r.clean, r.cleanAt = true, unpinned
		return nil
	}
	pin := r.held.Pin
	err = r.note(r.tracker.Passed(pin), func(s *control.State) []*kgo.Record {
		last := cmp.Or(s.Cut, &cut.Point{})
		if maps.Equal(last.Offsets, ends) {
			return nil
		}
		s.Cut = &cut.Point{Cut: last.Cut + 1, LSN: pin.Position.LSN.String(), TimeMS: pin.TimeMS, Offsets: ends}
		return []*kgo.Record{r.cutRecord(s.Cut)}
	})
	r.whole, r.sweeps = err == nil, s.Sweeps
	return err
}

// drainPin returns the state and the changesets' ends once the pin's view is published, or no state if the catalog has changed.
func (r *runner) drainPin(ctx context.Context) (*control.State, map[int32]int64, error) {
	if err := r.tracker.AwaitWatermark(ctx, r.held.Pin, r); err != nil {
		return nil, nil, err
	}
	defer r.Cutting.Store(false)
	s, err := r.drain(ctx, r.held.number, !r.clean)
	if s == nil {
		return nil, nil, err
	}
	topic := r.Conn.Name.Changesets()
	ends, err := kafka.Ends(ctx, r.Conn.Client, topic)
	if err != nil {
		return nil, nil, err
	}
	// What was published before these ends and passed the pin was announced before them too.
	if s, err = r.settle(ctx, true); err != nil {
		return nil, nil, err
	}
	return s, ends[topic], nil
}

// limitHold returns once the cut cannot close on this pin, and says whether that is because it has held up later changes for too long.
func (r *runner) limitHold(ctx context.Context, unpinned int64) (tooLong bool) {
	for began := time.Now(); supervisor.Sleep(ctx, 50*time.Millisecond) == nil; {
		s := r.Board.Get().State
		if s.Unpinned > unpinned || s.Generation.Floor == nil || !r.held.Passes(s.Awaited()) {
			return false
		}
		if time.Since(began) > HoldLimit {
			// While the database is quiet, the pin holds up nothing.
			if _, others, err := r.tracker.Others(ctx); err != nil || others != r.held.others {
				return ctx.Err() == nil
			}
			began = began.Add(time.Second)
		}
	}
	return false
}

func (r *runner) cutRecord(value any) *kgo.Record {
	text, _ := json.Marshal(value) // Every field can be marshalled.
	return &kgo.Record{Topic: r.Conn.Name.Cuts(), Value: text, Headers: []kgo.RecordHeader{{Key: changeset.ContentTypeHeader, Value: []byte("application/json")}}}
}

// turnCutsOff tells the workers and the subscribers, if an earlier coordinator had them on.
func (r *runner) turnCutsOff() error {
	return r.Edit(func(s *control.State) []*kgo.Record {
		if s.Pin == nil {
			return nil
		}
		// Without its offsets the last cut equals no later one, so the first that follows is written too.
		if s.Pin = nil; s.Cut != nil {
			s.Cut = &cut.Point{Cut: s.Cut.Cut}
		}
		return []*kgo.Record{r.cutRecord(map[string]bool{"off": true})}
	})
}
