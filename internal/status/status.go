// Package status holds what a feed reports of itself, to the status command, the page and the metrics.
package status

import (
	"cmp"

	"github.com/quadfeed/quadfeed/internal/control"
)

// Feed is how a whole feed stands. Its JSON is a contract with users.
type Feed struct {
	Feed       string `json:"feed"`
	Partitions int32  `json:"partitions"`
	Generation int64  `json:"generation"`
	Rules      int    `json:"rules"`
	// Live says that the generation has begun, which it does once capture is live.
	Live bool `json:"live"`
	// Trouble says what keeps changes from getting through, as far as Kafka and the slot show it.
	Trouble []string `json:"trouble,omitempty"`

	// EventBacklog counts the events that are not resolved, and MarkBacklog the records of marks that are not rendered.
	EventBacklog int64 `json:"event_backlog"`
	MarkBacklog  int64 `json:"mark_backlog"`
	// Slot is nil unless the primary is known and has it.
	Slot *Slot `json:"slot"`

	// Sweeps counts those that have begun. Sweep is the one under way, and NextSweep has the reasons for another.
	Sweeps    int64    `json:"sweeps"`
	Sweep     *Sweep   `json:"sweep"`
	NextSweep []string `json:"next_sweep"`

	Workers []Member `json:"workers"`

	// PublishedMS is the primary's time up to which every change is published, or 0 if that is not known.
	PublishedMS int64 `json:"published_ms"`
	// Cut is nil unless the feed has cuts.
	Cut *Cut `json:"cut,omitempty"`
	// WaitingBytes is what sync holds on disk for the store. It is nil for a feed on Kafka.
	WaitingBytes *int64 `json:"waiting_bytes,omitempty"`
}

// Slot describes capture's replication slot.
type Slot struct {
	Name   string `json:"name"`
	Active bool   `json:"active"`
	// BehindBytes is the log that capture has not confirmed.
	BehindBytes int64 `json:"behind_bytes"`
}

// Sweep is a sweep's progress, in steps: its scan tasks, then one for each partition.
type Sweep struct {
	Number    int64    `json:"number"`
	Reasons   []string `json:"reasons"`
	StartedMS int64    `json:"started_ms"`
	Done      int      `json:"done"`
	Total     int      `json:"total"`
}

// Member is a worker, as the render group knows it.
type Member struct {
	ID         string  `json:"id"`
	Host       string  `json:"host"`
	Partitions []int32 `json:"partitions"`
}

// SweepOf returns the progress of the sweep under way, or nil. The state may be nil.
func SweepOf(s *control.State) *Sweep {
	if s == nil || s.Running == nil {
		return nil
	}
	r := s.Running
	total := len(r.Tasks) + int(s.Layout.Partitions)
	return &Sweep{Number: r.Number, Reasons: r.Reasons, StartedMS: r.TimeMS, Done: total - len(r.Unscanned) - len(r.Unchecked), Total: total}
}

// Of returns as much of a feed's status as its state tells. The state may be nil.
func Of(name string, partitions int32, s *control.State) Feed {
	s = cmp.Or(s, &control.State{})
	f := Feed{Feed: name, Partitions: partitions, Generation: s.Generation.Number, Rules: len(s.Generation.Rules),
		Live: s.Generation.Floor != nil, Sweeps: s.Sweeps, Sweep: SweepOf(s), NextSweep: []string{}, Workers: []Member{}}
	if f.PublishedMS = s.PublishedMS; s.Pin != nil {
		f.Cut = &Cut{}
		if last := s.Cut; last != nil {
			f.Cut = &Cut{Number: last.Cut, LSN: last.LSN, TimeMS: max(last.TimeMS, s.PublishedMS)}
		}
	}
	if s.Pending != nil {
		f.NextSweep = append(f.NextSweep, s.Pending.Reasons...)
	}
	return f
}
