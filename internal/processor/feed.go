package processor

import (
	"slices"

	"github.com/quadfeed/quadfeed/internal/processor/debezium"
	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
	"github.com/quadfeed/quadfeed/internal/r2rml/schema"
)

// feed is what the events that carry one name mean for one of the plan's tables.
// The names differ where the event is a partition's.
type feed struct {
	table *schema.Relation
	// identity says of each column whether a before image holds its real value.
	identity []bool
	*tableRoutes
}

type tableRoutes struct {
	position map[*schema.Column]int
	bundles  []*bundle
}

// bundle holds the routes that share their lookups, so that one mark serves them all.
type bundle struct {
	before, after []*rule.Lookup
	routes        []*rule.Route
	// reads has the positions of the columns that each route reads.
	reads [][]int
	// sets remembers the rule set for each choice of routes.
	sets map[string]*RuleSet
}

func newFeeds(plan *rule.Plan) map[schema.Name][]*feed {
	routes := map[*schema.Relation]*tableRoutes{}
	feeds := map[schema.Name][]*feed{}
	for _, table := range plan.Tables {
		routes[table] = &tableRoutes{position: map[*schema.Column]int{}}
		for i, c := range table.Columns {
			routes[table].position[c] = i
		}
		add := func(name schema.Name, stores []*schema.Relation) {
			f := &feed{table: table, tableRoutes: routes[table]}
			for _, c := range table.Columns {
				f.identity = append(f.identity, !slices.ContainsFunc(stores, func(store *schema.Relation) bool {
					stored := store.Column(c.Name)
					return stored == nil || !stored.InIdentity
				}))
			}
			feeds[name] = append(feeds[name], f)
		}
		for _, name := range append([]schema.Name{table.Name}, table.Ancestors...) {
			add(name, table.Stores())
		}
		for _, descendant := range table.Descendants {
			add(descendant.Name, descendant.Stores())
		}
	}
	for _, r := range plan.Rules {
		for _, route := range r.Routes {
			routes[route.Table].add(route)
		}
	}
	return feeds
}

func (t *tableRoutes) add(route *rule.Route) {
	i := slices.IndexFunc(t.bundles, func(b *bundle) bool {
		return slices.Equal(b.before, route.Before) && slices.Equal(b.after, route.After)
	})
	if i < 0 {
		i, t.bundles = len(t.bundles), append(t.bundles, &bundle{before: route.Before, after: route.After, sets: map[string]*RuleSet{}})
	}
	var reads []int
	for _, c := range route.Reads {
		reads = append(reads, t.position[c])
	}
	b := t.bundles[i]
	b.routes, b.reads = append(b.routes, route), append(b.reads, reads)
}

// affected returns the bundle's rules that a change may affect, or nil.
func (b *bundle) affected(c *change, skipUnchanged bool) *RuleSet {
	choice, some := c.scratch[:0], false
	for _, reads := range b.reads {
		if skipUnchanged && c.event.Op == debezium.Update && !slices.ContainsFunc(reads, c.mayHaveChanged) {
			choice = append(choice, 0)
		} else {
			choice, some = append(choice, 1), true
		}
	}
	if c.scratch = choice; !some {
		return nil
	}
	if set := b.sets[string(choice)]; set != nil {
		return set
	}
	const maxSets = 1000
	if len(b.sets) == maxSets {
		clear(b.sets)
	}
	set := &RuleSet{}
	for i, route := range b.routes {
		if choice[i] == 1 && !slices.Contains(set.IDs, route.Rule.ID) {
			set.IDs = append(set.IDs, route.Rule.ID)
		}
	}
	b.sets[string(choice)] = set
	return set
}

// change is one event seen through a feed. It works out each column once, when first asked.
type change struct {
	*feed
	event   *debezium.Event
	columns []columnChange
	scratch []byte
}

type columnChange struct {
	compared, unchanged, converted bool
	before, after                  debezium.Value
}

func (c *change) reset(f *feed, event *debezium.Event) {
	c.feed, c.event = f, event
	c.columns = slices.Grow(c.columns[:0], len(f.table.Columns))[:len(f.table.Columns)]
	clear(c.columns)
}

// trustedBefore is the before image if it holds the column's real value. Debezium invents the others.
func (c *change) trustedBefore(position int) debezium.Image {
	if c.identity[position] {
		return c.event.Before
	}
	return debezium.Image{}
}

func (c *change) mayHaveChanged(position int) bool {
	column := &c.columns[position]
	if !column.compared {
		// PostgreSQL leaves out the before image only if the identity's columns stay as they were.
		column.compared = true
		column.unchanged = c.identity[position] && !c.event.Before.Present() && c.table.Identity != schema.IdentityFull ||
			debezium.Unchanged(c.trustedBefore(position), c.event.After, c.table.Columns[position])
	}
	return !column.unchanged
}

// value returns a column of the before or the after image.
func (c *change) value(column *schema.Column, before bool) debezium.Value {
	position := c.position[column]
	known := &c.columns[position]
	if !known.converted {
		known.converted = true
		if image := c.trustedBefore(position); image.Present() {
			known.before = image.Value(column)
		}
		if c.event.After.Present() {
			known.after = c.event.After.Value(column)
		}
		if oneUnknown := (known.before.State == debezium.Unknown) != (known.after.State == debezium.Unknown); oneUnknown &&
			c.event.Op == debezium.Update && !c.mayHaveChanged(position) {
			if known.before.State == debezium.Unknown {
				known.before = known.after
			}
			known.after = known.before
		}
	}
	if before {
		return known.before
	}
	return known.after
}

// inputs appends a lookup's inputs from one image. It returns the column that the image does not settle, if there is one.
func (c *change) inputs(dst []debezium.Value, l *rule.Lookup, before bool) (values []debezium.Value, unknown *schema.Column) {
	for _, input := range l.Inputs {
		v := c.value(input.Column, before)
		if v.State == debezium.Unknown || input.Computed && (v.MaybeNull || v.Unscaled) {
			return dst, input.Column
		}
		dst = append(dst, v)
	}
	return dst, nil
}
