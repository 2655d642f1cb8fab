// Package control decides a feed's generations and sweeps. It is a state machine that does no I/O.
//
// Messages are folded into a State with Take. Next then says which fact the state
// needs in order to move on. Whoever drives it fetches that fact, and stores the State.
package control

import (
	"slices"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// State is the one record of the control topic. The coordinator writes it, and all workers follow it.
type State struct {
	Layout     Layout     `json:"layout"`
	Generation Generation `json:"generation"`
	// Superseded has the digests of the latest mappings that were replaced.
	Superseded []string `json:"superseded,omitempty"`

	// Inbox is the offset of the first message not taken in yet. All that the messages before Settled asked for is done.
	Inbox   int64 `json:"inbox"`
	Settled int64 `json:"settled"`
	// Barrier, if set, is an LSN past which the catalog must be read before Settled moves.
	Barrier replica.LSN `json:"barrier,omitempty"`

	// Requests join Pending, never Running: that may already have passed the rows that they are about.
	Pending *Need  `json:"pending,omitempty"`
	Running *Sweep `json:"running,omitempty"`
	// Sweeps is the number of the last sweep that began.
	Sweeps int64 `json:"sweeps"`
	// SweptAll is where the last sweep of every rule began.
	SweptAll replica.LSN `json:"swept_all"`
	// Anchored says that capture is known to have been live when such a sweep began.
	Anchored bool `json:"anchored"`
	// RefreshedMS is the time of the last sweep for --refresh-every.
	RefreshedMS int64 `json:"refreshed_ms"`
	// RestMS is the time before which no routine sweep should begin.
	RestMS int64 `json:"rest_ms,omitempty"`

	// Primary is where it was last seen, if the workers know it.
	Primary *replica.Run `json:"primary,omitempty"`

	Progress

	// Sources has the ID of each source topic that the coordinator has seen, to tell when one is gone or made anew.
	Sources map[string]string `json:"sources,omitempty"`
	// Blind, if set, says which events cannot reach the workers. A barrier fails meanwhile.
	Blind string `json:"blind,omitempty"`
}

// Layout is what must stay as it is for offsets and partitions to keep their meaning.
type Layout struct {
	Partitions int32             `json:"partitions"`
	TopicIDs   map[string]string `json:"topic_ids"`
}

// Generation is one mapping, compiled against one state of the catalog, in one history.
type Generation struct {
	Number int64 `json:"number"`
	// Mapping is a digest of the mapping and of the options that shape its output.
	Mapping  string    `json:"mapping"`
	Rules    []rule.ID `json:"rules"`
	Versions []rule.ID `json:"versions"`
	// Catalog is a position past the reading of the catalog.
	Catalog replica.Position `json:"catalog"`
	// Floor is what every read must show. It is taken once older workers can no
	// longer commit and capture is live. Until then nothing is resolved or rendered.
	Floor *replica.Position `json:"floor,omitempty"`
}

// Same reports whether two workers would do the same work.
func (g *Generation) Same(other *Generation) bool {
	return g.Mapping == other.Mapping && g.Catalog.History == other.Catalog.History &&
		slices.Equal(g.Rules, other.Rules) && slices.Equal(g.Versions, other.Versions)
}

// What a sweep does for a rule.
const (
	SkipRule = iota
	// ScanRule is enough for a new rule, which has no entries from before its generation.
	ScanRule
	ScanAndRecheck
)

// Need is what a sweep has to do.
type Need struct {
	// Rules has one of the constants above for each of the generation's rules.
	Rules []byte `json:"rules"`
	// Retire says that the ledger may hold entries of rules that are gone.
	Retire  bool             `json:"retire,omitempty"`
	Fence   replica.Position `json:"fence"`
	Reasons []string         `json:"reasons"`
	// Routine says that only events of rules with no path, or refreshes, have asked for it, and that nobody waits.
	Routine bool `json:"routine,omitempty"`
	// Fenced says that Fence shows all that the requests were about, so that the sweep needs no later position.
	Fenced bool `json:"fenced,omitempty"`
}

// Sweep is a need that is being met. First the scans are marked. Then each
// partition renders those marks, and only after that rechecks and retires, so
// that a quad which moves from an old rule to a new one is never without support.
type Sweep struct {
	Need
	Number int64 `json:"number"`
	TimeMS int64 `json:"ts_ms"`
	// Covers is what Settled becomes when the sweep ends.
	Covers int64 `json:"covers"`

	// Task i is for the owner of partition i modulo their number.
	Tasks     []ScanTask `json:"tasks"`
	Unscanned []int      `json:"unscanned"`
	// After, set when the scans are done, has the end of each partition's marks at that time.
	After     map[int32]int64 `json:"after,omitempty"`
	Unchecked []int32         `json:"unchecked"`
}

// Of returns the plan's rules for which the sweep does at least this much.
func (n *Need) Of(plan *rule.Plan, atLeast byte) (rules []*rule.Rule) {
	for i, work := range n.Rules {
		if work >= atLeast {
			rules = append(rules, plan.Rules[i])
		}
	}
	return rules
}

// ScanTask is one key range of one of a sweep's scans. A nil bound is open.
type ScanTask struct {
	// Scan is a position in rule.Scans of the sweep's rules.
	Scan int     `json:"scan"`
	From *string `json:"from,omitempty"`
	To   *string `json:"to,omitempty"`
}

// Rechecks reports whether the partitions have to go through their ledgers.
func (n *Need) Rechecks() bool { return n.Retire || slices.Contains(n.Rules, ScanAndRecheck) }

// Awaits reports whether the sweep waits for a partition that has rendered its marks up to an offset. The sweep may be nil.
func (s *Sweep) Awaits(partition int32, rendered int64) bool {
	return s != nil && s.After != nil && slices.Contains(s.Unchecked, partition) && rendered >= s.After[partition]
}

// Loaded reports whether the feed's first load is over. The state may be nil.
func (s *State) Loaded() bool { return s != nil && s.Settled > 0 }
