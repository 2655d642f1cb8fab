package control

import "github.com/quadfeed/quadfeed/internal/replica"

// Restarted reports whether the primary has started again, on its old timeline, since it was last seen.
func (s *State) Restarted(now replica.Run) bool {
	return s.Primary != nil && s.Primary.History == now.History && s.Primary.Server != now.Server
}

// See notes where the primary stands. After a restart it also needs where the log went on from, or 0 if that is not known.
//
// A server that was put back to an older copy of its files keeps its timeline, and hands out the same positions again.
// Unless it is known to have gone on from where it was, a generation begins that trusts none of them. See reports that.
func (s *State) See(now replica.Run, startedFrom replica.LSN) (rewound bool) {
	rewound = s.Restarted(now) && startedFrom < s.Primary.LSN && s.Generation.Catalog.History == now.History
	if s.Primary = &now; !rewound {
		return false
	}
	next := s.Generation
	next.Catalog.LSN = min(next.Catalog.LSN, now.LSN)
	reason := "the database has gone back to an earlier state"
	if startedFrom == 0 {
		reason = "the database has restarted, and may have gone back to an earlier state"
	}
	s.begin(next, reason, true)
	return true
}
