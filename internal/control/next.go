package control

import (
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// Step is what the state needs in order to move on.
type Step int

const (
	// Rest needs nothing but more messages.
	Rest Step = iota
	// TakeFloor needs Floor to be called, once capture is live.
	TakeFloor
	// PlanScans needs Begin to be called, with the tasks for the pending rules.
	PlanScans
	// FindMarkEnds needs Scanned to be called.
	FindMarkEnds
)

// Pace says when a routine sweep may begin. Steady writes would otherwise keep a worker sweeping all the time.
type Pace int

const (
	// Rested begins one once the rest after the last is over.
	Rested Pace = iota
	// NotNow and AtOnce are for a feed with cuts, which sweeps on the pin of a cut, and rests between cuts.
	NotNow
	AtOnce
)

// restFactor keeps routine sweeps to a quarter of the time.
const restFactor = 3

// Resting reports whether the rest after the last routine sweep is still going on.
func (s *State) Resting(now time.Time) bool { return now.UnixMilli() < s.RestMS }

// Next moves on as far as it can without new facts, and says which it needs then.
// The driver's plan must be the generation's, and checked an LSN that the catalog had passed when it last matched.
func (s *State) Next(checked replica.LSN, now time.Time, pace Pace) Step {
	if s.Generation.Floor == nil {
		return TakeFloor
	}
	if s.Barrier <= checked {
		s.Barrier = 0
	}
	switch r := s.Running; {
	case r == nil || len(r.Unscanned) > 0:
	case r.After == nil:
		return FindMarkEnds
	case len(r.Unchecked) == 0:
		if s.Settled, s.Running = r.Covers, nil; r.Routine {
			s.RestMS = now.UnixMilli() + restFactor*(now.UnixMilli()-r.TimeMS)
		}
	}
	if s.Running == nil && s.Pending != nil && (!s.Pending.Routine || pace == AtOnce || pace == Rested && !s.Resting(now)) {
		if s.Pending.Retire || slices.ContainsFunc(s.Pending.Rules, func(work byte) bool { return work != SkipRule }) {
			return PlanScans
		}
		s.Pending = nil
	}
	switch {
	case s.Pending != nil || s.Barrier != 0:
	case s.Running != nil:
		s.Running.Covers = s.Inbox
	default:
		s.Settled = s.Inbox
	}
	return Rest
}

// Floor starts the generation. Every change after now must have an event, and certain says whether that is known.
// If it is not, the first event brings one more sweep.
func (s *State) Floor(now replica.Position, certain bool) {
	s.Generation.Floor = new(now.Including(s.Generation.Catalog))
	// Only a sweep of every rule can make up for capture that was not yet live.
	s.Anchored = s.Anchored || certain && !slices.Contains(s.Pending.Rules, SkipRule)
}

// Begin turns what is pending into the running sweep. now is past every commit so far.
func (s *State) Begin(now replica.Position, at time.Time, tasks []ScanTask) {
	s.Sweeps++
	r := &Sweep{Need: *s.Pending, Number: s.Sweeps, TimeMS: at.UnixMilli(), Covers: s.Settled, Tasks: tasks}
	r.Fence = s.Generation.Floor.Including(r.Fence).Including(now)
	for i := range tasks {
		r.Unscanned = append(r.Unscanned, i)
	}
	for partition := range s.Layout.Partitions {
		r.Unchecked = append(r.Unchecked, partition)
	}
	if !slices.Contains(r.Rules, SkipRule) {
		// Where a rule is only scanned, its entries may be as old as the floor.
		if s.SweptAll = r.Fence.LSN; slices.Contains(r.Rules, ScanRule) {
			s.SweptAll = s.Generation.Floor.LSN
		}
	}
	s.Running, s.Pending = r, nil
}

// Scanned takes the end of each partition's marks, now that all scans have written theirs.
func (s *State) Scanned(ends map[int32]int64) { s.Running.After = ends }

// Refresh asks for a sweep of the rules that can change with no event, if one is due.
func (s *State) Refresh(now time.Time, every time.Duration, rules []rule.ID) {
	if every > 0 && len(rules) > 0 && s.Generation.Floor != nil && now.Sub(time.UnixMilli(s.RefreshedMS)) >= every {
		s.RefreshedMS = now.UnixMilli()
		s.request(&Request{Rules: rules, Reason: "--refresh-every"})
	}
}
