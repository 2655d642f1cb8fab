package control

import (
	"fmt"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// Take folds a message into the state.
func (s *State) Take(m Message) {
	switch {
	case m.Propose != nil && m.Propose.Replaces == s.Generation.Number:
		s.adopt(m.Propose.Generation)
	case m.Unpinned:
		s.Unpinned++
	case m.Request != nil:
		s.request(m.Request)
	case m.Done != nil && s.Running != nil && s.Running.Number == m.Done.Sweep:
		s.Running.Unscanned = slices.DeleteFunc(s.Running.Unscanned, func(i int) bool { return m.Done.Task != nil && i == *m.Done.Task })
		s.Running.Unchecked = slices.DeleteFunc(s.Running.Unchecked, func(p int32) bool { return m.Done.Partition != nil && p == *m.Done.Partition })
	}
	if s.Barrier = max(s.Barrier, m.Barrier); m.Barrier != 0 && s.Pending != nil {
		s.Pending.Routine = false
	}
}

func (s *State) pending(reason string) *Need {
	if s.Pending == nil {
		s.Pending = &Need{Fenced: true, Rules: make([]byte, len(s.Generation.Rules)), Fence: replica.Position{History: s.Generation.Catalog.History}}
	}
	const maxReasons = 5
	if !slices.Contains(s.Pending.Reasons, reason) && len(s.Pending.Reasons) < maxReasons {
		s.Pending.Reasons = append(s.Pending.Reasons, reason)
	}
	return s.Pending
}

func (s *State) request(r *Request) {
	if r.Anchor {
		needless := r.Snapshot == 0 && s.Anchored || r.Snapshot != 0 && r.Snapshot <= s.SweptAll
		if s.Anchored = true; needless {
			return
		}
	}
	routine := !r.All && (s.Pending == nil || s.Pending.Routine)
	n := s.pending(r.Reason)
	n.Routine = routine
	if r.Lost && s.Running != nil {
		n.Retire, n.Fence, s.Running = n.Retire || s.Running.Retire, n.Fence.Including(s.Running.Fence), nil
	}
	n.Fence, n.Fenced = n.Fence.Including(r.Fence), n.Fenced && r.Fenced
	// Older transactions are long behind the LSN, and the state must fit in a record.
	const maxTransactions = 10_000
	n.Fence.Transactions = n.Fence.Recent(maxTransactions)
	asked := map[rule.ID]bool{}
	for _, id := range r.Rules {
		asked[id] = true
	}
	for i, id := range s.Generation.Rules {
		if r.All || asked[id] {
			n.Rules[i] = ScanAndRecheck
		}
	}
}

// adopt starts a generation that a worker has proposed.
func (s *State) adopt(next Generation) {
	old := s.Generation
	reason, newHistory := "the catalog has changed", old.Catalog.History != next.Catalog.History
	switch {
	case old.Mapping == "":
		reason = "first load"
	case old.Mapping != next.Mapping:
		reason = "the mapping has changed"
		const remembered = 100
		s.Superseded = append(slices.DeleteFunc(s.Superseded, func(digest string) bool { return digest == next.Mapping }), old.Mapping)
		s.Superseded = s.Superseded[max(0, len(s.Superseded)-remembered):]
	case newHistory:
		reason = fmt.Sprintf("the database is on a new timeline, %d", next.Catalog.Timeline)
	}
	s.begin(next, reason, newHistory)
}

// begin starts a generation. What the last one had yet to sweep carries over. With newHistory, earlier positions mean nothing.
func (s *State) begin(next Generation, reason string, newHistory bool) {
	old, unfinished := s.Generation, []*Need{s.Pending}
	if s.Running != nil {
		unfinished = append(unfinished, &s.Running.Need)
	}
	next.Number, next.Floor = old.Number+1, nil
	s.Generation, s.Pending, s.Running = next, nil, nil
	if newHistory {
		s.SweptAll, s.Anchored = 0, false
		s.Barrier = min(s.Barrier, next.Catalog.LSN)
	}

	n, before := s.pending(reason), map[rule.ID]int{}
	for i, id := range old.Rules {
		before[id] = i
	}
	unfinished = slices.DeleteFunc(unfinished, func(n *Need) bool { return n == nil })
	for _, earlier := range unfinished {
		if n.Retire = n.Retire || earlier.Retire; !newHistory {
			n.Fence = n.Fence.Including(earlier.Fence)
		}
	}
	for i, id := range next.Rules {
		j, kept := before[id]
		delete(before, id)
		switch {
		case !kept && !n.Retire:
			n.Rules[i] = ScanRule
		case !kept || newHistory || old.Versions[j] != next.Versions[i]:
			n.Rules[i] = ScanAndRecheck // A rule may come back before its entries were retired.
		default:
			for _, earlier := range unfinished {
				n.Rules[i] = max(n.Rules[i], earlier.Rules[j])
			}
		}
	}
	n.Retire, n.Fenced = n.Retire || len(before) > 0, false
}

// Restart is for an empty state beside a ledger that is not empty. It counts on from numbers that no checkpoint can hold.
func (s *State) Restart(now time.Time, reason string) {
	s.Generation.Number, s.Sweeps = now.UnixMilli(), now.UnixMilli()
	s.Cut = &cut.Point{Cut: now.UnixMilli()}
	s.pending(reason).Retire = true
}
