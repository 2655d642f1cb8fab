package board

import (
	"context"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/replica"
)

// Session is a worker's part in one generation.
type Session struct {
	compiler.Setup
	Number int64
	// Floor is what every read must show.
	Floor replica.Position

	// over ends when the session does.
	over context.Context
	end  context.CancelFunc
}

// Within runs work, and cuts it short if the session ends.
func (s *Session) Within(ctx context.Context, work func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.over, cancel)()
	err := work(ctx)
	if err != nil && !supervisor.IsFatal(err) && s.over.Err() != nil {
		return supervisor.ErrNewGeneration
	}
	return err
}
