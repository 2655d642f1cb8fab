package main

import (
	"context"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/trigger"
)

// compileTriggers reads the mapping, and refuses one that triggers cannot keep right.
func compileTriggers(ctx context.Context, m *mappingFlags) (*trigger.Program, error) {
	view, err := m.view()
	if err != nil {
		return nil, err
	}
	return trigger.CompileView(ctx, compiler.View(view))
}
