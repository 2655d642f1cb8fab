package leader

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/quadfeed/quadfeed/internal/control"
	"github.com/quadfeed/quadfeed/internal/engine/supervisor"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// takeFloor starts the generation, if capture is live: every change after the floor must have an event.
func (l *Leader) takeFloor(ctx context.Context, s *control.State, plan *rule.Plan) error {
	missing, certain, err := l.missingCapture(ctx, s, plan)
	if err != nil {
		return err
	}
	if missing != "" {
		l.Waits.Note("coordinator", missing)
		return nil
	}
	now, err := l.now(ctx, s.Generation.Catalog.History)
	if err != nil {
		return err
	}
	s.Floor(now, certain)
	l.Waits.Clear("coordinator")
	l.Log.Info("generation begins", "generation", s.Generation.Number, "rules", len(plan.Rules), "lsn", s.Generation.Floor.LSN)
	return nil
}

func (l *Leader) missingCapture(ctx context.Context, s *control.State, plan *rule.Plan) (missing string, certain bool, err error) {
	var unpublished, quoted []string
	for _, table := range plan.Tables {
		for _, store := range table.Stores() {
			if store.MakesEvents() && len(store.Publications) == 0 && !slices.Contains(l.Polled, table.Name) {
				unpublished = append(unpublished, store.Name.String())
				if store.WhyUnpublishable() == "" && !store.NeedsGeneratedPublished() {
					quoted = append(quoted, "ONLY "+store.Name.SQL())
				}
			}
		}
	}
	if unpublished != nil {
		fix := "the SQL from quadfeed check --fixes"
		if len(quoted) == len(unpublished) {
			fix = "ALTER PUBLICATION " + schema.Quote(l.Publication) + " ADD TABLE " + strings.Join(quoted, ", ")
		}
		return fmt.Sprintf("the publication to hold %s: sync and capture see to that while they run, if the table has a replica identity. "+
			"With Debezium, run %s, and add it to table.include.list", strings.Join(unpublished, ", "), fix), false, nil
	}
	if older, err := l.DB.OlderThanPublication(ctx, plan.Tables); older || err != nil {
		return "the end of a transaction that began before the tables were published", false, err
	}
	return l.MissingCapture(ctx, s)
}

// now returns a position past every commit so far, as far as the worker can tell.
func (l *Leader) now(ctx context.Context, history replica.History) (replica.Position, error) {
	if l.Primary == nil {
		// What a standby has received may end inside a record, which it cannot replay until the rest comes.
		return l.DB.Reach(ctx, replica.Position{History: history})
	}
	at, err := l.Primary.Reach(ctx, replica.Position{})
	switch {
	case err != nil:
		return at, fmt.Errorf("asking the primary for its position: %w", err)
	case at.System != history.System:
		return at, supervisor.Fatal(fmt.Errorf("--primary is database %s, but --database is %s: the two must be one database", at.System, history.System))
	case at.Timeline != history.Timeline:
		return at, fmt.Errorf("the primary is on timeline %d, but the replica reports %d", at.Timeline, history.Timeline)
	}
	return at, nil
}
