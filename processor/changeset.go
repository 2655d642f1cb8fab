package processor

import (
	"time"
)

// Changeset is a change to the quads of one subject: Removed goes, and then Added comes.
type Changeset struct {
	// Subject is written as in N-Quads.
	Subject string
	// Removed and Added hold a line of N-Quads for each quad, with no line end.
	// A quad is written the same way each time, so the lines can serve as keys.
	Removed, Added []string
	// LSN is where the database's log stood.
	LSN string
	// Time is when the oldest change behind this one was made.
	Time time.Time
}

// Reject is a row that makes an invalid term, or a change event that cannot be
// read. Its JSON is that of a record in the rejects topic.
type Reject struct {
	// Kind is "event" or "row".
	Kind  string `json:"kind"`
	Cause string `json:"cause"`
	// TimeMS is when it was rejected, in Unix milliseconds.
	TimeMS int64 `json:"ts_ms"`

	// An event: where it stood in Kafka, and its value, cut short if it is large.
	Topic     string `json:"topic,omitempty"`
	Partition *int32 `json:"partition,omitempty"`
	Offset    *int64 `json:"offset,omitempty"`
	Event     []byte `json:"event,omitempty"`

	// A row: its table and subject columns, and the part of the mapping that failed on it.
	Row        string `json:"row,omitempty"`
	TriplesMap string `json:"triples_map,omitempty"`
	Place      string `json:"place,omitempty"`
}
