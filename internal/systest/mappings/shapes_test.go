package mappings

import (
	"maps"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/testenv/feedtest"
	"github.com/quadfeed/quadfeed/internal/testenv/pgtest"
	"github.com/quadfeed/quadfeed/internal/testenv/streamtest"
)

var shapeSets = []struct {
	name, schema string
	shapes       []shape
}{{"sql", shapeSchema, sqlShapes}, {"tables", tableSchema, tableShapes}}

func mappingOf(shapes []shape) string {
	mapping := feedtest.Prefixes
	for _, s := range shapes {
		template := "{s}"
		for _, column := range []string{"t", "u"} {
			if outputs, _, _ := strings.Cut(s.sql, " FROM "); strings.Contains(outputs, " AS "+column+",") {
				template += "/{" + column + "}"
			}
		}
		mapping += strings.Replace(queryMap(s.name, s.sql), "/{s}", "/"+template, 1)
	}
	return mapping
}

// costsOf returns each shape's cost according to the compiler.
func costsOf(t *testing.T, schema string, shapes []shape) map[string]cost {
	_, compiled := feedtest.Compile(t, feedtest.Open(t, newDB(t, schema).PrimaryURL), mappingOf(shapes), rule.Options{})
	costs := map[string]cost{}
	for _, r := range compiled.Plan.Rules {
		name := strings.Trim(r.TriplesMap, "<#>")
		if untraceable := r.Group.Source.Skeleton.Untraceable; untraceable != nil {
			t.Errorf("%s is said to change with no event, through %q", name, untraceable)
		}
		for _, route := range r.Routes {
			for _, store := range route.Table.Stores() {
				if route.NoPath != "" {
					costs[name] = sweep
				} else if route.MissingFromBefore(store) != nil {
					costs[name] = max(costs[name], path)
				} else if route.Key != nil {
					costs[name] = max(costs[name], traced)
				}
			}
		}
	}
	return costs
}

func TestShapesHaveTheirCost(t *testing.T) {
	t.Parallel()
	for _, set := range shapeSets {
		costs := costsOf(t, set.schema, set.shapes)
		for _, s := range set.shapes {
			if names := []string{"keyed", "traced", "path", "sweep"}; costs[s.name] != s.cost {
				t.Errorf("%s is a %s shape, want %s", s.name, names[costs[s.name]], names[s.cost])
			}
		}
	}
}

// A via- shape that is not listed has a key that cannot be selected, or not exactly, and does without.
func TestShapesHaveTheirVias(t *testing.T) {
	t.Parallel()
	want := map[string]int{"via-two": 2, "via-root": 1, "via-selected": 1, "via-pair": 1, "via-distinct": 1, "via-subquery": 1, "via-side": 1, "via-on-view": 1,
		"via-numeric": 1, "via-enum": 1, "via-toasted": 1, "via-generated": 1, "chain": 1, "link": 1}
	for _, set := range shapeSets {
		_, compiled := feedtest.Compile(t, feedtest.Open(t, newDB(t, set.schema).PrimaryURL), mappingOf(set.shapes), rule.Options{})
		for _, r := range compiled.Plan.Rules {
			name := strings.Trim(r.TriplesMap, "<#>")
			if keys := len(r.Via.Columns); r.Kind != rule.Class && (strings.HasPrefix(name, "via-") || want[name] > 0) && keys != want[name] {
				t.Errorf("%s has a via of %d keys, want %d", name, keys, want[name])
			}
		}
	}
}

// A sweep would hide a wrong path, so the shapes that need none have a feed of their own, which must never sweep.
func TestShapesFollowRandomChanges(t *testing.T) {
	t.Parallel()
	for _, set := range shapeSets {
		t.Run(set.name+", default identity", func(t *testing.T) {
			t.Parallel()
			streamtest.OnBoth(t, func(t *testing.T, sync bool) {
				wantChanged(t, set.shapes, traced, followChanges(t, set.schema, set.shapes, traced, 40, sync))
			})
		})
		t.Run(set.name+", full identity", func(t *testing.T) {
			t.Parallel()
			wantChanged(t, set.shapes, path, followChanges(t, set.schema+identityFull, set.shapes, path, 40, false))
		})
		t.Run(set.name+", full identity, sync", func(t *testing.T) {
			t.Parallel()
			followChanges(t, set.schema+identityFull, set.shapes, path, 12, true)
		})
	}
}

func wantChanged(t *testing.T, shapes []shape, upTo cost, changed map[string]bool) {
	for _, s := range shapes {
		if s.cost <= upTo && !changed[s.name] && seed(t) == defaultSeed {
			t.Errorf("no change touched %s, so it is untested", s.name)
		}
	}
}

const identityFull = `DO $$ DECLARE t regclass; BEGIN
	FOR t IN SELECT oid FROM pg_class WHERE relkind = 'r' AND oid >= 16384 LOOP EXECUTE format('ALTER TABLE %s REPLICA IDENTITY FULL', t); END LOOP;
END $$;`

// followChanges returns the names of the shapes that changed without a sweep.
func followChanges(t *testing.T, schema string, shapes []shape, unswept cost, rounds int, sync bool) map[string]bool {
	db := pgtest.NewCluster(t)
	db.Exec(t, schema)
	m := newMutator(t, db, mappingOf(shapes))
	m.fill(t, 5)
	feedOf := func(swept bool) *streamtest.Stream {
		some := slices.DeleteFunc(slices.Clone(shapes), func(s shape) bool { return s.cost > unswept != swept })
		return streamtest.Start(t, db, streamtest.Options{Mapping: mappingOf(some), Sync: sync})
	}
	quiet, sweeping := feedOf(false), feedOf(true)
	quiet.Check(t)
	sweeping.Check(t)

	changed := map[string]bool{}
	for round := range rounds {
		// Lookups then find several transactions applied, and their paths cut.
		db.PauseReplay(t)
		for range 1 + m.IntN(3) {
			m.transact(t, 1+m.IntN(5))
		}
		db.ResumeReplay(t)
		before := maps.Clone(quiet.Graph)
		removed, added := feedtest.Quads(quiet.Check(t))
		maps.Copy(added, removed)
		for quad := range added {
			// A quad that came and went within the round depends on timing, and does not count.
			_, was := before[quad]
			if _, is := quiet.Graph[quad]; is != was {
				changed[strings.Split(quad, "/")[3]] = true
			}
		}
		if round%3 == 2 || round == rounds-1 {
			sweeping.Check(t)
		}
	}
	wantOnlyFirstLoad(t, quiet)
	if len(sweeping.Log.Sweeps()) < 2 {
		t.Error("the shapes that need sweeps had none")
	}
	return changed
}
