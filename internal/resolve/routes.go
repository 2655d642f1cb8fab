package resolve

import (
	"slices"

	"github.com/quadfeed/quadfeed/internal/debezium"
	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

// routing is what the events that carry one name mean for one of the plan's tables.
// The names differ where the event is a partition's.
type routing struct {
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
	sets map[string]*mark.RuleSet
}

func newRoutings(plan *rule.Plan) map[schema.Name][]*routing {
	routes := map[*schema.Relation]*tableRoutes{}
	routings := map[schema.Name][]*routing{}
	for _, table := range plan.Tables {
		routes[table] = &tableRoutes{position: map[*schema.Column]int{}}
		for i, c := range table.Columns {
			routes[table].position[c] = i
		}
		add := func(name schema.Name, stores []*schema.Relation) {
			f := &routing{table: table, tableRoutes: routes[table]}
			for _, c := range table.Columns {
				f.identity = append(f.identity, !slices.ContainsFunc(stores, func(store *schema.Relation) bool {
					stored := store.Column(c.Name)
					return stored == nil || !stored.InIdentity
				}))
			}
			routings[name] = append(routings[name], f)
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
	return routings
}

func (t *tableRoutes) add(route *rule.Route) {
	i := slices.IndexFunc(t.bundles, func(b *bundle) bool {
		return slices.Equal(b.before, route.Before) && slices.Equal(b.after, route.After)
	})
	if i < 0 {
		i, t.bundles = len(t.bundles), append(t.bundles, &bundle{before: route.Before, after: route.After, sets: map[string]*mark.RuleSet{}})
	}
	var reads []int
	for _, c := range route.Reads {
		reads = append(reads, t.position[c])
	}
	if route.Key != nil { // The ledger must learn a row's new key, even if no rule shows it.
		for _, c := range route.Key.Columns {
			reads = append(reads, t.position[c])
		}
	}
	b := t.bundles[i]
	b.routes, b.reads = append(b.routes, route), append(b.reads, reads)
}

// affected returns the bundle's rules that a change may affect, or nil.
func (b *bundle) affected(c *change, skipUnchanged bool) *mark.RuleSet {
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
	set := &mark.RuleSet{}
	for i, route := range b.routes {
		if choice[i] == 1 && !slices.Contains(set.IDs, route.Rule.ID) {
			set.IDs = append(set.IDs, route.Rule.ID)
		}
	}
	b.sets[string(choice)] = set
	return set
}
