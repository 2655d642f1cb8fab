package control

import (
	"fmt"
	"slices"

	"github.com/quadfeed/quadfeed/internal/replica"
)

// Member is one worker's standing in a feed. It decides when the worker proposes a generation, waits or stops.
type Member struct {
	Feed string
	// TakeOver lets the worker bring back a superseded mapping, or move the feed to another database.
	TakeOver bool

	// mapping is the worker's digest. joined says that it has been the feed's while the worker ran.
	mapping string
	joined  bool
}

// Stay fails for a worker whose mapping another has replaced, so that the two do not take turns.
// mine is what the worker has compiled, or nil while its mapping does not fit the database. The state may be nil.
func (m *Member) Stay(s *State, mine *Generation) error {
	if mine != nil && mine.Mapping != m.mapping {
		m.mapping, m.joined = mine.Mapping, false
	}
	if s == nil {
		return nil
	}
	if s.Generation.Mapping == m.mapping {
		m.joined = m.joined || mine != nil && mine.Catalog.System == s.Generation.Catalog.System
	} else if slices.Contains(s.Superseded, m.mapping) && (m.joined || !m.TakeOver) {
		return fmt.Errorf("feed %s has moved on from this mapping and its options to a newer one: start this worker with that, or with --take-over to bring this one back", m.Feed)
	}
	return nil
}

// Propose returns the proposal to send, or else what the worker has to wait for, which is nothing if the generation is its own.
// checked is a position that the catalog had passed when it last matched mine. An error means that the worker must stop.
func (m *Member) Propose(s *State, mine *Generation, checked replica.Position) (p *Proposal, awaited string, err error) {
	current := &s.Generation
	switch {
	case current.Same(mine):
		return nil, "", nil
	case current.Mapping == "":
	case checked.System != current.Catalog.System && (!m.TakeOver || m.joined):
		return nil, "", fmt.Errorf("feed %s follows database %s, but --database is %s: correct the URL, or start once with --take-over to move the feed here", m.Feed, current.Catalog.System, checked.System)
	case checked.System != current.Catalog.System:
	case checked.Timeline < current.Catalog.Timeline:
		return nil, fmt.Sprintf("the replica to reach timeline %d (it reports %d)", current.Catalog.Timeline, checked.Timeline), nil
	case checked.Timeline == current.Catalog.Timeline && checked.LSN < current.Catalog.LSN:
		return nil, fmt.Sprintf("the replica to replay up to %s, where the catalog changed", current.Catalog.LSN), nil
	}
	return &Proposal{Replaces: current.Number, Generation: *mine}, "", nil
}
