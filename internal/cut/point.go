// Package cut finds the points in a feed's output at which the graph equals the view of one snapshot of the database.
// A subscriber that moves from cut to cut never shows half a transaction.
package cut

import (
	"context"

	"github.com/quadfeed/quadfeed/internal/changeset"
)

// Point is a place in a feed's changesets. A whole one is a cut, and its JSON is a record of the cuts topic.
type Point struct {
	// Cut is the cut's number, which rises but may skip. A point that is not whole has that of the last cut before it, or 0.
	Cut int64 `json:"cut"`
	// LSN and TimeMS say where and when the snapshot was taken.
	LSN    string `json:"lsn"`
	TimeMS int64  `json:"ts_ms"`
	// Offsets has, for each partition, the offset of the first changeset after the point. A missing one is 0.
	Offsets map[int32]int64 `json:"offsets"`
	// Partial says that the point lies between two cuts.
	Partial bool `json:"partial,omitempty"`
}

// Progress is how far one subscriber has come.
type Progress struct {
	// Accepted is what the subscriber is known to hold. It is nil for a new one.
	Accepted *Point `json:"accepted,omitempty"`
	// Sending, if set, is the end of a request that it may have taken too. The next request may not end before it.
	Sending *Point `json:"sending,omitempty"`
}

// Log is a feed's changesets and cuts, as one subscriber sees them. It is for one goroutine.
type Log interface {
	// Progress returns what Record last stored.
	Progress(context.Context) (Progress, error)
	// Record stores the progress so that it survives a crash. What lies before Accepted may then be dropped.
	Record(context.Context, Progress) error
	// After returns some of the points that follow one, in order. It waits up to about a second for a first.
	// They are cuts, but for places in a stretch between two cuts that is too large for one request.
	After(ctx context.Context, from Point) ([]Point, error)
	// Read yields the changesets between two points. Those of one subject come in order.
	Read(ctx context.Context, from, to Point, yield func(changeset.Changeset) error) error
	// Graph yields the whole published graph as N-Quads, a subject's quads in consecutive calls, and returns its point.
	// That is a cut if one can be had.
	Graph(ctx context.Context, yield func(subject string, nquads []byte) error) (Point, error)
}
