package compiler

import (
	"context"
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// Setup is what resolve and render work from.
type Setup struct {
	Plan  *rule.Plan
	DB    Reader
	Form  changeset.Form
	Meter Meter
}

// Meter is told what the stages do. Its methods must be quick and safe for concurrent use.
type Meter interface {
	Fenced(waited time.Duration)
	Queried(table string, took time.Duration)
}

// Reader is a *replica.DB, whose reads wait at their fence, or a *replica.Pin, whose reads all see one snapshot.
type Reader interface {
	Read(ctx context.Context, fence replica.Position, read func(*replica.Snapshot) error) error
}
