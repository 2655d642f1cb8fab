package standalone

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/quadfeed/quadfeed/internal/check"
	"github.com/quadfeed/quadfeed/internal/compiler"
	"github.com/quadfeed/quadfeed/internal/engine/board"
	"github.com/quadfeed/quadfeed/internal/pgoutput"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// defaultPoll is how often tables that cannot be captured are read, unless RefreshEvery says.
const defaultPoll = 10 * time.Second

// splitPolled sets aside the tables that have no replica identity. Publishing them would make their writes fail.
func splitPolled(plan *rule.Plan) (polled []schema.Name, captured []*schema.Relation) {
	unidentified := check.Unidentified(plan)
	for _, table := range plan.Tables {
		if slices.Contains(unidentified, table) {
			polled = append(polled, table.Name)
		} else {
			captured = append(captured, table)
		}
	}
	return polled, captured
}

func (s *Sync) startCapture(ctx context.Context, compiled *compiler.Compiled) (stream *pgoutput.Stream, err error) {
	polled, captured := splitPolled(compiled.Plan)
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
		facts, err := s.board.Await(ctx, func(f board.Facts) bool { return f.Plan != nil && f.Plan.Plan != followed })
		if err != nil {
			return err
		}
		followed = facts.Plan.Plan
		_, captured := splitPolled(followed)
		stream.Follow(captured, anyStore(captured, lacking) || anyStore(followed.Tables, harmed))
	}
}

func lacking(store *schema.Relation) bool { return len(store.Publications) == 0 }
func harmed(store *schema.Relation) bool  { return !lacking(store) && store.WhyUnpublishable() != "" }

// anyStore reports whether the test holds for some table that has rows of these and makes events.
func anyStore(tables []*schema.Relation, test func(*schema.Relation) bool) bool {
	return slices.ContainsFunc(tables, func(table *schema.Relation) bool {
		return slices.ContainsFunc(table.Stores(), func(store *schema.Relation) bool { return store.MakesEvents() && test(store) })
	})
}
