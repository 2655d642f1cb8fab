package topology

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/twmb/franz-go/pkg/kadm"

	"github.com/quadfeed/quadfeed/internal/kafka"
	"github.com/quadfeed/quadfeed/internal/replica"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// takeFloor starts the generation, if capture is live: every change after the floor must have an event.
func (c *coordinator) takeFloor(ctx context.Context, plan *rule.Plan) error {
	missing, certain, err := c.missingCapture(ctx, plan)
	if err != nil {
		return err
	}
	if missing != "" {
		c.waits.note("coordinator", missing)
		return nil
	}
	floor, err := c.now(ctx)
	if err != nil {
		return err
	}
	if c.Sweeps == 0 {
		if err := c.startResolveGroup(ctx); err != nil {
			return err
		}
	}
	floor = floor.Including(c.Generation.Catalog)
	c.Generation.Floor = &floor
	// Only a sweep of every rule can make up for capture that was not yet live.
	c.Anchored = c.Anchored || certain && !slices.Contains(c.Pending.Rules, skipRule)
	c.waits.clear("coordinator")
	c.Log.Info("generation begins", "generation", c.Generation.Number, "rules", len(plan.Rules), "lsn", floor.LSN)
	return nil
}

// missingCapture says what capture still lacks. If it lacks nothing, it says
// whether that is certain. If not, the first event brings one more sweep.
func (c *coordinator) missingCapture(ctx context.Context, plan *rule.Plan) (missing string, certain bool, err error) {
	var unpublished []string
	for _, table := range plan.Tables {
		for _, store := range table.Stores() {
			if store.MakesEvents() && len(store.Publications) == 0 && !slices.Contains(c.Polled, table.Name) {
				unpublished = append(unpublished, store.Name.String())
			}
		}
	}
	if unpublished != nil {
		return fmt.Sprintf("the publication to hold %s: start quadfeed capture or Debezium, or see quadfeed check", strings.Join(unpublished, ", ")), false, nil
	}
	if older, err := c.Source.DB.OlderThanPublication(ctx, plan.Tables); older || err != nil {
		return "the end of a transaction that began before the tables were published", false, err
	}
	if c.Anchored {
		return "", true, nil
	}

	events, heartbeats, err := c.feed.sourceTopics(ctx)
	if err != nil {
		return "", false, err
	}
	ends, err := kafka.Ends(ctx, c.feed.client, append(events, heartbeats...)...)
	if err != nil {
		return "", false, err
	}
	arrived := (kafka.Offsets{}).Behind(ends) > 0
	if c.Primary == nil {
		if !arrived {
			missing = fmt.Sprintf("a first event or heartbeat with prefix %s: start quadfeed capture or Debezium, or check --source-prefix", c.feed.SourcePrefix)
		}
		return missing, false, nil
	}
	slots, err := c.feed.slots(ctx, c.Primary)
	if len(slots) == 0 {
		return c.feed.missingSlot(), false, err
	}
	return "", arrived || slots[0].Name == cmp.Or(c.feed.Slot, SlotName(c.feed.Name)), nil
}

// now returns a position past every commit so far, as far as the worker can tell.
func (c *coordinator) now(ctx context.Context) (replica.Position, error) {
	history := c.Generation.Catalog.History
	if c.Primary == nil {
		// What a standby has received may end inside a record, which it cannot replay until the rest comes.
		return c.Source.DB.Reach(ctx, replica.Position{History: history})
	}
	at, err := c.Primary.Reach(ctx, replica.Position{})
	switch {
	case err != nil:
		return at, fmt.Errorf("asking the primary for its position: %w", err)
	case at.System != history.System:
		return at, fatal{fmt.Errorf("--primary is database %s, but --database is %s: the two must be one database", at.System, history.System)}
	case at.Timeline != history.Timeline:
		return at, fmt.Errorf("the primary is on timeline %d, but the replica reports %d", at.Timeline, history.Timeline)
	}
	return at, nil
}

// startResolveGroup commits the source topics' oldest offsets. Events that
// expired before the first load would otherwise look lost, and call for another.
func (c *coordinator) startResolveGroup(ctx context.Context) error {
	events, _, err := c.feed.sourceTopics(ctx)
	if err != nil || len(events) == 0 {
		return err
	}
	admin := kadm.NewClient(c.feed.client)
	starts, err := admin.ListStartOffsets(ctx, events...)
	if err != nil {
		return err
	}
	_, _ = admin.CommitOffsets(ctx, c.feed.resolveGroup(), starts.Offsets()) // A failure costs one sweep at most.
	return nil
}
