package control

import (
	"github.com/quadfeed/quadfeed/internal/cut"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Progress is how current a feed on Kafka is.
type Progress struct {
	// PublishedMS is the primary's time up to which every change is published, or 0 if that is not known.
	PublishedMS int64 `json:"published_ms,omitempty"`
	// Drains counts the times that all which had arrived was found to be published.
	Drains int64 `json:"drains,omitempty"`

	// Pin is set while cuts are on. Every read then joins it, or a later one.
	Pin *Pin `json:"pin,omitempty"`
	// Unpinned counts the times that a worker has given up waiting for a pin, and read past it.
	Unpinned int64 `json:"unpinned,omitempty"`
	// Cut is the last one. Its number goes on rising when cuts are turned off and on again.
	Cut *cut.Point `json:"cut,omitempty"`
}

// Pin is one of a series of snapshots, each past the one before.
type Pin struct {
	Number int64 `json:"number"`
	// Held is nil once the snapshot has been given up, as it is on an idle database.
	Held *replica.Pin `json:"held,omitempty"`
}

// PinNumber is 0 while cuts are off. The state may be nil.
func (s *State) PinNumber() int64 {
	if s == nil || s.Pin == nil {
		return 0
	}
	return s.Pin.Number
}

// Awaited is what the reads of the generation and its sweeps must show. The generation must have its floor.
func (s *State) Awaited() replica.Position {
	awaited := *s.Generation.Floor
	if s.Running != nil {
		awaited = awaited.Including(s.Running.Fence)
	}
	if s.Pending != nil {
		awaited = awaited.Including(s.Pending.Fence)
	}
	return awaited
}
