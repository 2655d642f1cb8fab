// Package verify compares what a feed has published with the view, while the database goes on changing.
package verify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/twmb/franz-go/pkg/kgo"

	"github.com/quadfeed/quadfeed/internal/compare"
	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/materialize"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/topology/internal/broker"
)

// Verifier compares what a feed has published with the view.
type Verifier struct {
	Conn *broker.Conn
	View materialize.View
	// Primary is nil if only a standby is known. There is then no barrier, only a pause.
	Primary *replica.DB
	Log     *slog.Logger
}

// Verdict is the outcome of a comparison.
type Verdict struct {
	Quads int64
	// Wrong has the first subjects that differ, and WrongCount their number.
	Wrong      []compare.Difference
	WrongCount int
	// Changing counts the subjects that differed in every round, but each time with a change in flight.
	Changing int
}

const (
	verifyRounds = 3
	// maxSuspects bounds the differences that are kept in memory.
	maxSuspects = 200_000
	// pauseForCapture stands in for the barrier where there is no primary.
	pauseForCapture = 3 * time.Second
	// troublePatience outlasts a restart of capture or of a worker.
	troublePatience = 20 * time.Second
)

// Verify reads the ledger and the view between two barriers. Any change that one
// shows and the other does not was committed between them, and has marked its
// subject by the second. So a subject that differs and was not marked is wrong.
func (v *Verifier) Verify(ctx context.Context) (verdict Verdict, err error) {
	published, err := v.Conn.NewLedgerCopy(ctx)
	if err != nil {
		return verdict, err
	}
	defer func() { err = errors.Join(err, published.Close()) }()
	// Work that is under way would mark, and so excuse, much of the graph.
	if _, err := v.barrier(ctx); err != nil {
		return verdict, err
	}
	var undecided map[string]compare.Difference
	for round := 1; round <= verifyRounds && verdict.WrongCount == 0 && (round == 1 || len(undecided) > 0); round++ {
		if verdict, undecided, err = v.round(ctx, published, undecided, round == verifyRounds); err != nil {
			return verdict, err
		}
	}
	verdict.Changing = len(undecided)
	return verdict, nil
}

// Repair sweeps every rule, and returns when that is published.
func (v *Verifier) Repair(ctx context.Context) error {
	if err := v.Conn.Tell(ctx, control.SweepAll("verify --repair")); err != nil {
		return err
	}
	_, err := v.barrier(ctx)
	return err
}

func (v *Verifier) barrier(ctx context.Context) (lsn replica.LSN, err error) {
	slow := time.AfterFunc(15*time.Second, func() {
		v.Log.Info("waiting for capture and the workers to catch up; quadfeed status shows how far they are")
	})
	defer slow.Stop()
	ctx, cancel := context.WithCancelCause(ctx)
	var watching sync.WaitGroup
	defer watching.Wait()
	defer cancel(nil)
	watching.Go(func() { cancel(v.lastingTrouble(ctx)) })
	if v.Primary != nil {
		return v.Conn.Wait(ctx, v.Primary)
	}
	at, err := v.View.DB.Reach(ctx, replica.Position{})
	if err == nil {
		err = supervisor.Sleep(ctx, pauseForCapture)
	}
	if err != nil {
		return 0, err
	}
	if err := v.Conn.Drain(ctx, at.LSN); err != nil {
		return 0, err
	}
	// A pause does not notice that nothing comes.
	s, _, err := v.Conn.ReadState(ctx)
	if err != nil {
		return 0, err
	}
	if dead := v.Conn.DeadCapture(ctx, s, nil); dead != "" {
		return 0, fmt.Errorf("the feed is waiting for %s", dead)
	}
	return at.LSN, nil
}

// lastingTrouble returns once the feed has stood still for troublePatience, with the cause, or when ctx ends.
func (v *Verifier) lastingTrouble(ctx context.Context) error {
	for well, told := time.Now(), false; supervisor.Sleep(ctx, time.Second) == nil; {
		trouble, err := v.trouble(ctx)
		if err != nil {
			trouble = []string{"an answer: " + err.Error()}
		}
		switch cause := strings.Join(trouble, "; and for "); {
		case cause == "" || ctx.Err() != nil:
			well = time.Now()
		case time.Since(well) > troublePatience:
			return fmt.Errorf("for %v the feed has been waiting for %s", troublePatience, cause)
		case !told:
			told = true
			v.Log.Warn("the feed is waiting for " + cause)
		}
	}
	return nil
}

func (v *Verifier) trouble(ctx context.Context) ([]string, error) {
	s, _, err := v.Conn.ReadState(ctx)
	if err != nil {
		return nil, err
	}
	if s.Generation.Floor == nil {
		return []string{"its generation to begin, which needs capture to be live; the workers' logs say more"}, nil
	}
	return v.Conn.Trouble(ctx, s, v.Primary)
}

// round compares once. After the first, it looks only at the subjects that the last left undecided.
func (v *Verifier) round(ctx context.Context, published *broker.LedgerCopy, only map[string]compare.Difference, last bool) (verdict Verdict, undecided map[string]compare.Difference, err error) {
	f := v.Conn
	before, _, err := f.ReadState(ctx)
	if err != nil {
		return verdict, nil, err
	}
	if !slices.EqualFunc(before.Generation.Rules, v.View.Plan.Rules, func(id rule.ID, r *rule.Rule) bool { return id == r.ID }) {
		v.Log.Warn("the workers' rules are not this mapping's: check --mapping, --base-iri and --graphs")
	}
	from, err := kafka.Ends(ctx, f.Client, f.Name.Marks(), f.Name.Ledger())
	if err != nil {
		return verdict, nil, err
	}
	lsn, err := v.barrier(ctx)
	if err != nil {
		return verdict, nil, err
	}
	comparison := compare.New()
	defer func() { err = errors.Join(err, comparison.Close()) }()
	if err := published.Each(ctx, nil, comparison.AddPage); err != nil {
		return verdict, nil, err
	}
	if err := comparison.AddView(ctx, v.View, replica.Position{LSN: lsn}); err != nil {
		return verdict, nil, err
	}
	suspects, beyond := map[string]compare.Difference{}, 0
	verdict.Quads, err = comparison.Each(func(d compare.Difference) {
		if _, kept := only[d.Subject]; len(suspects) == maxSuspects {
			beyond++
		} else if only == nil || kept {
			suspects[d.Subject] = d
		}
	})
	if err != nil || len(suspects) == 0 {
		return verdict, nil, err
	}

	if undecided, err = v.inFlight(ctx, suspects, from, before, last); err != nil {
		return verdict, nil, err
	}
	for subject, d := range suspects {
		if _, excused := undecided[subject]; !excused {
			verdict.Wrong = append(verdict.Wrong, d)
		}
	}
	slices.SortFunc(verdict.Wrong, func(a, b compare.Difference) int { return cmp.Compare(a.Subject, b.Subject) })
	if verdict.WrongCount = len(verdict.Wrong); verdict.WrongCount > 0 {
		verdict.WrongCount += beyond
	}
	return verdict, undecided, nil
}

// inFlight returns the suspects that a change since the given offsets and state may explain.
func (v *Verifier) inFlight(ctx context.Context, suspects map[string]compare.Difference, from kafka.Offsets, before *control.State, lastRound bool) (map[string]compare.Difference, error) {
	f := v.Conn
	if _, err := v.barrier(ctx); err != nil {
		return nil, err
	}
	after, _, err := f.ReadState(ctx)
	if err != nil {
		return nil, err
	}
	to, err := kafka.Ends(ctx, f.Client, f.Name.Marks())
	if err != nil {
		return nil, err
	}
	// A sweep leaves no mark for a subject that is gone, and one that was under way made some of its marks earlier.
	undecided := map[string]compare.Difference{}
	for subject, d := range suspects {
		if before.Running != nil || after.Sweeps != before.Sweeps && d.Extra > 0 {
			undecided[subject] = d
		}
	}
	byKey := false
	for partition, end := range to[f.Name.Marks()] {
		err := f.Kafka.Read(ctx, f.Name.Marks(), partition, from[f.Name.Marks()][partition], end, func(records []*kgo.Record, _ int64) error {
			for _, record := range records {
				decoded, err := mark.Decode(record.Value)
				if err != nil {
					return err
				}
				for _, m := range decoded.Marks {
					byKey = byKey || m.Key != 0
					if d, suspect := suspects[m.Subject]; suspect {
						undecided[d.Subject] = d
					}
				}
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	if byKey {
		return undecided, v.excuseByKeys(ctx, suspects, undecided, from, lastRound)
	}
	return undecided, nil
}
