package compiler

import (
	"time"

	"github.com/quadfeed/quadfeed/internal/changeset"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// Setup is what resolve and render work from.
type Setup struct {
	Plan  *rule.Plan
	DB    *replica.DB
	Form  changeset.Form
	Meter Meter
}

// Meter is told what the stages do. Its methods must be quick and safe for concurrent use.
type Meter interface {
	Fenced(waited time.Duration)
	Queried(table string, took time.Duration)
}
