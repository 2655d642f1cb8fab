package control

import (
	"context"
	"maps"
	"slices"

	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// Message is a record of the inbox. One of its parts is set.
type Message struct {
	Propose *Proposal `json:"propose,omitempty"`
	Request *Request  `json:"request,omitempty"`
	Done    *Done     `json:"done,omitempty"`
	// Barrier asks for nothing but a look at the catalog past this LSN.
	Barrier replica.LSN `json:"barrier,omitempty"`
	// Unpinned says that a worker is about to read past the pin.
	Unpinned bool `json:"unpinned,omitempty"`
}

// Proposal replaces generation Replaces, if that is still the current one.
type Proposal struct {
	Replaces   int64      `json:"replaces"`
	Generation Generation `json:"generation"`
}

// Request asks for a sweep.
type Request struct {
	All    bool             `json:"all,omitempty"`
	Rules  []rule.ID        `json:"rules,omitempty"`
	Fence  replica.Position `json:"fence"`
	Reason string           `json:"reason"`
	// Fenced is as in Need.
	Fenced bool `json:"fenced,omitempty"`
	// Anchor says that capture is live by Fence. If Snapshot is set, it has been since that LSN.
	// Such a request is dropped if an earlier sweep has made it needless.
	Anchor   bool        `json:"anchor,omitempty"`
	Snapshot replica.LSN `json:"snapshot,omitempty"`
	// Lost says that Kafka has lost records. The running sweep may wait for some of them, so it is given up. All must be set.
	Lost bool `json:"lost,omitempty"`
}

// Done reports a scan task, or a partition's recheck.
type Done struct {
	Sweep     int64  `json:"sweep"`
	Task      *int   `json:"task,omitempty"`
	Partition *int32 `json:"partition,omitempty"`
}

// SweepAll asks for a sweep of every rule.
func SweepAll(reason string) Message { return Message{Request: &Request{All: true, Reason: reason}} }

// SweepAfterLoss asks for a sweep of every rule, in the place of the running one.
func SweepAfterLoss(reason string) Message {
	return Message{Request: &Request{All: true, Lost: true, Reason: reason}}
}

// Batch is what resolving some events has shown, besides their marks.
type Batch struct {
	// Position shows every change of the batch.
	Position replica.Position
	// Changes counts the events that are changes to the plan's tables.
	Changes int
	// Sweep has the rules that no lookup could serve, each with a reason.
	Sweep map[rule.ID]string
	// Snapshot is the LSN of the newest initial snapshot among the events, or 0.
	// Capture takes one when it starts anew, so changes before it may have had no event.
	Snapshot replica.LSN
	// Pinned says that the events were resolved on a pin, and all could be read. Their sweeps can then be done on that pin too.
	Pinned bool
	// Gap, if set, says which events before these are missing.
	Gap string
}

// Requests returns the sweeps that a batch calls for.
func (s *State) Requests(b Batch) (requests []Message) {
	ask := func(r Request) {
		r.Fence = b.Position
		requests = append(requests, Message{Request: &r})
	}
	switch {
	case b.Snapshot > s.SweptAll || b.Snapshot != 0 && !s.Anchored:
		ask(Request{All: true, Anchor: true, Snapshot: b.Snapshot, Reason: "capture has started anew"})
	case b.Changes > 0 && !s.Anchored:
		ask(Request{All: true, Anchor: true, Reason: "capture may have started after the first load; --primary and --slot settle that sooner"})
	}
	if b.Gap != "" {
		ask(Request{All: true, Reason: b.Gap})
	}
	if ids := slices.Sorted(maps.Keys(b.Sweep)); len(ids) > 0 {
		ask(Request{Rules: ids, Fenced: b.Pinned, Reason: b.Sweep[ids[0]]})
	}
	return requests
}

// Teller sends a message to whoever drives the state.
type Teller func(context.Context, Message) error
