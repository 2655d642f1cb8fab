package standalone

import (
	"cmp"
	"context"
	"time"

	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// defaultPoll is how often tables that cannot be captured are read, unless RefreshEvery says.
const defaultPoll = 10 * time.Second

func (s *Sync) startCapture(ctx context.Context, compiled *compiler.Compiled) (stream *pgoutput.Stream, err error) {
	captured, polled := pgoutput.Publishable(compiled.Plan)
	if len(polled) > 0 {
		s.Log.Warn("tables with no replica identity are polled instead of captured", "tables", polled, "every", cmp.Or(s.RefreshEvery, defaultPoll))
	}
	s.intake = &intake{dir: s.dir}
	if s.intake.slot, err = s.dir.Slot(); err != nil {
		return nil, err
	}
	stream, err = pgoutput.Start(ctx, pgoutput.Config{PrimaryURL: s.PrimaryURL, Slot: s.Slot, Publication: s.Publication,
		Tables: captured, Temporary: s.Temporary, Open: s.intake.open, Log: s.Log,
		Waiting: func(cause error) { s.supervisor.Note("capture", "the primary: "+cause.Error()) }})
	return stream, err
}

// followPlan keeps the publication in step with the tables that the mapping reads. The stream has started with those of followed.
func (s *Sync) followPlan(ctx context.Context, stream *pgoutput.Stream, followed *rule.Plan) error {
	for {
		facts, err := s.board.Await(ctx, func(f board.Facts) bool { return planOf(f) != followed })
		if err != nil {
			return err
		}
		followed = planOf(facts)
		stream.Follow(followed)
	}
}

func planOf(f board.Facts) *rule.Plan {
	if f.Plan == nil {
		return nil
	}
	return f.Plan.Plan
}
