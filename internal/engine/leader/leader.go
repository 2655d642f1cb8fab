// Package leader drives a feed's control state: it fetches from the database the facts that the state asks for.
// A feed has one leader at a time, and its caller stores the state.
package leader

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"time"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/resolve"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// Transport is what the leader needs to know of the way that events and marks travel.
type Transport interface {
	// MissingCapture says what capture still lacks, given a publication that has every table.
	// If it lacks nothing, it says whether that is certain.
	MissingCapture(context.Context, *control.State) (missing string, certain bool, err error)
	// MarkEnds returns the offset after each partition's marks.
	MarkEnds(context.Context) (map[int32]int64, error)
}

// Leader is for one goroutine.
type Leader struct {
	Transport
	// Primary is nil if only a standby is known.
	DB, Primary *replica.DB
	Lookout     *Lookout
	// Publication is the feed's, for advice.
	Publication string
	// RefreshEvery, if set, is how often to sweep the rules that can change with no event.
	RefreshEvery time.Duration
	Pace         control.Pace
	// Polled are tables that are not captured. They count as changing with no event.
	Polled []schema.Name
	Board  *board.Board
	Waits  *supervisor.Waits
	Log    *slog.Logger
}

// Step moves the generation and its sweeps on as far as it can. What it has decided holds even after an error.
func (l *Leader) Step(ctx context.Context, s *control.State, p *board.Plan) (err error) {
	// A new generation must be stored before its floor is taken.
	if rewound, err := l.lookAtPrimary(ctx, s); rewound || err != nil {
		return err
	}
	if p == nil || !s.Generation.Same(&p.Generation) {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Minute)
	defer cancel()
	for err == nil {
		s.Refresh(time.Now(), l.RefreshEvery, l.Refreshed(p.Plan))
		running := s.Running
		step := s.Next(p.Checked.LSN, time.Now(), l.Pace)
		if running != nil && s.Running == nil {
			l.Log.Info("sweep is done", "sweep", running.Number, "took", time.Since(time.UnixMilli(running.TimeMS)).Round(time.Millisecond))
		}
		switch step {
		case control.TakeFloor:
			if err = l.takeFloor(ctx, s, p.Plan); s.Generation.Floor == nil {
				return err
			}
		case control.PlanScans:
			err = l.beginSweep(ctx, s, p.Plan)
		case control.FindMarkEnds:
			var ends map[int32]int64
			if ends, err = l.MarkEnds(ctx); err == nil {
				s.Scanned(ends)
			}
		case control.Rest:
			if s.Barrier != 0 {
				time.AfterFunc(10*time.Millisecond, l.Board.LookAtCatalog)
			}
			return nil
		}
	}
	return err
}

// Refreshed returns the rules that can change with no event, if they are swept from time to time.
func (l *Leader) Refreshed(plan *rule.Plan) (ids []rule.ID) {
	if l.RefreshEvery == 0 {
		return nil
	}
	for _, r := range plan.Rules {
		polled := slices.ContainsFunc(r.Routes, func(route *rule.Route) bool { return slices.Contains(l.Polled, route.Table.Name) })
		if polled || len(r.Group.Source.Skeleton.Untraceable) > 0 {
			ids = append(ids, r.ID)
		}
	}
	return ids
}

func (l *Leader) beginSweep(ctx context.Context, s *control.State, plan *rule.Plan) (err error) {
	rules := s.Pending.Of(plan, control.ScanRule)
	now := s.Pending.Fence
	if !s.Pending.Fenced {
		if now, err = l.now(ctx, s.Generation.Catalog.History); err != nil {
			return err
		}
	}
	tasks, err := resolve.PlanScans(ctx, l.DB, rule.Scans(rules))
	if err != nil {
		return err
	}
	s.Begin(now, time.Now(), tasks)
	l.Log.Info("sweep begins", "sweep", s.Sweeps, "rules", len(rules), "tasks", len(tasks), "why", strings.Join(s.Running.Reasons, "; "))
	return nil
}
