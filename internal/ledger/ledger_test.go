package ledger

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/cockroachdb/pebble/v2"

	"github.com/quadfeed/quadfeed/internal/rule"
	"github.com/quadfeed/quadfeed/internal/schema"
)

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func open(t testing.TB, dir string) *Cache {
	t.Helper()
	cache, err := Open(dir, slog.New(slog.DiscardHandler))
	must(t, err)
	return cache
}

func entry(id rule.ID, binding, object, graph string) Entry {
	return entryVia(id, binding, "", object, graph)
}

func entryVia(id rule.ID, binding, key, object, graph string) Entry {
	var via []byte
	if key != "" {
		via, _ = rule.AppendVia(nil, []schema.Type{{}}, [][]byte{[]byte(key)})
	}
	return Entry(AppendEntry(nil, id, binding, via, []byte(object), &rule.Quad{Predicate: []byte("<p:>"), Object: []byte(`"` + object + `"`), Graph: []byte(graph)}))
}

func replace(t testing.TB, p *Partition, subject string, out, in []Entry) (change Change, writes Writes, loaded int) {
	t.Helper()
	reader, err := p.NewReader(math.MaxInt)
	must(t, err)
	slices.Sort(out)
	slices.Sort(in)
	reader.Subject(subject).Replace(out, in, &change)
	must(t, reader.Close())
	must(t, p.Apply(reader.Writes(), Stamp{}))
	return change, reader.Writes(), reader.subject.held
}

func lines(entries []Entry) (all []string) {
	for _, e := range slices.DeleteFunc(slices.Clone(entries), Entry.IsTrace) {
		all = append(all, string(e.AppendLine(nil, "<s:>")))
	}
	slices.Sort(all)
	return all
}

func contents(t testing.TB, p *Partition) map[string]string {
	iter, err := p.cache.db.NewIter(&pebble.IterOptions{LowerBound: p.key([]byte{tallyMark}), UpperBound: p.key([]byte{0xff})})
	must(t, err)
	all := map[string]string{}
	for iter.First(); iter.Valid(); iter.Next() {
		all[string(iter.Key()[partitionSize:])] = string(iter.Value())
	}
	must(t, iter.Close())
	return all
}

func rowKey(row int) rule.RowKey { return rule.KeyOf("t", fmt.Append(nil, row)) }

func wantTraces(t *testing.T, p *Partition, subject string, model map[Entry]bool, key rule.RowKey) {
	t.Helper()
	want, got := maps.Clone(model), map[Entry]bool{}
	maps.DeleteFunc(want, func(e Entry, _ bool) bool { return !e.IsTrace() || e.Key() != key })
	must(t, EachTrace(p, map[rule.RowKey]bool{key: true}, func(of string, trace Entry, _ bool) error {
		if of == subject {
			got[trace] = true
		}
		return nil
	}))
	if !maps.Equal(got, want) {
		t.Fatalf("a key leads to %d traces, want %d", len(got), len(want))
	}
}

// An earlier release reads all that has no keys, and stops at the rest.
func TestOnlyPagesWithTracesHaveTheLatestFormat(t *testing.T) {
	quad, trace := entry(1, "1", "o", ""), Entry(AppendTrace(nil, 1, "1", nil, nil, rowKey(1)))
	plain, traced, checkpoint := appendPage(nil, []Entry{quad}, true), appendPage(nil, []Entry{trace, quad}, true), Checkpoint{}.Record().Value
	if plain[0] != 1 || traced[0] != 2 || checkpoint[0] != 1 {
		t.Errorf("the formats are %d, %d and %d", plain[0], traced[0], checkpoint[0])
	}
}

// The model is a set of entries. Subjects grow over many pages and shrink again, beside one whose name extends theirs.
func TestPagesAgainstAModel(t *testing.T) {
	cache := open(t, t.TempDir())
	defer func() { must(t, cache.Close()) }()
	p, random := cache.Partition(0), rand.New(rand.NewPCG(1, 2))
	models := map[string]map[Entry]bool{"_:a": {}, "_:ab": {}}
	quads := func(model map[Entry]bool) []string { return slices.Compact(lines(slices.Collect(maps.Keys(model)))) }
	without := func(a, b []string) []string {
		return slices.DeleteFunc(slices.Clone(a), func(line string) bool { _, found := slices.BinarySearch(b, line); return found })
	}
	mostPages, emptied := 0, 0
	follower, rebuilt := cache.Partition(1), cache.Partition(2)
	var unread []Record
	for step := range 300 {
		subject := []string{"_:a", "_:ab"}[random.IntN(2)]
		model, growing := models[subject], step%100 < 50
		before := quads(model)
		touched := map[Entry]bool{}
		for range 1 + random.IntN(80) {
			object := fmt.Sprint(random.IntN(150))
			object += strings.Repeat("x", []int{0, 100, 300, 0, 9000}[len(object)%3+random.IntN(60)/59*2])
			touched[entryVia(rule.ID(random.IntN(3)), fmt.Sprint(random.IntN(2)), []string{"", "k", "key"}[random.IntN(3)], object, []string{"", "<g:>"}[random.IntN(2)])] = true
			if step >= 100 && random.IntN(2) == 0 {
				touched[Entry(AppendTrace(nil, rule.ID(random.IntN(3)), "1", nil, []byte(object), rowKey(random.IntN(40))))] = true
			}
		}
		for _, e := range slices.Sorted(maps.Keys(model)) {
			if !growing && (step%100 > 90 || e.Rule() == rule.ID(step%3) || random.IntN(10) == 0) {
				touched[e] = true
			}
		}
		var out, in []Entry
		for e := range touched {
			if model[e] {
				out = append(out, e)
				delete(model, e)
			} else if growing {
				in, model[e] = append(in, e), true
			}
		}
		change, writes, _ := replace(t, p, subject, out, in)
		// A cache that reads the topic, in stretches that ignore transactions, must come to the same pages and tallies.
		unread = append(unread, writes.Records...)
		must(t, rebuilt.Follow(writes.Records, Stamp{Untallied: true}))
		cut := random.IntN(len(unread) + 1)
		must(t, follower.Follow(unread[:cut], Stamp{}))
		if unread = unread[cut:]; step%10 == 0 {
			must(t, follower.Follow(unread, Stamp{}))
			if unread = nil; !maps.Equal(contents(t, follower), contents(t, p)) {
				t.Fatalf("step %d: the follower differs", step)
			}
			_, err := rebuilt.Tally(Stamp{Untallied: true}, t.Context().Err)
			if must(t, err); !maps.Equal(contents(t, rebuilt), contents(t, p)) {
				t.Fatalf("step %d: the cache that was tallied afterwards differs", step)
			}
		}
		after := quads(model)
		if !slices.Equal(lines(change.Lost), without(before, after)) || !slices.Equal(lines(change.Gained), without(after, before)) {
			t.Fatalf("step %d: lost %d and gained %d quads, want %d and %d", step, len(change.Lost), len(change.Gained), len(without(before, after)), len(without(after, before)))
		}
		var stored []Entry
		pages := 0
		_, err := p.Scan(nil, func(page Page) bool {
			if page.Subject == subject {
				stored, pages = append(stored, page.WithTraces...), pages+1
			}
			return true
		})
		must(t, err)
		wantTraces(t, p, subject, model, rowKey(step%40))
		if len(models["_:a"])+len(models["_:ab"]) == 0 {
			if emptied++; len(contents(t, p)) > 0 {
				t.Fatalf("step %d: with no entries, %d pages or tallies are left", step, len(contents(t, p)))
			}
		}
		if mostPages = max(mostPages, pages); !slices.Equal(stored, slices.Sorted(maps.Keys(model))) {
			t.Fatalf("step %d: the pages hold %d entries, want %d in order", step, len(stored), len(model))
		}
	}
	if mostPages < 20 || emptied == 0 {
		t.Errorf("no subject had more than %d pages, and %d were emptied", mostPages, emptied)
	}
}

func TestAChangeCostsAFewPagesWhateverTheSubjectsSize(t *testing.T) {
	cache := open(t, t.TempDir())
	defer func() { must(t, cache.Close()) }()
	var entries []Entry
	for i := range 100_000 {
		entries = append(entries, entry(rule.ID(i%2), "1", fmt.Sprint(i), ""))
	}
	replace(t, cache.Partition(0), "<s:>", nil, entries)
	change, writes, loaded := replace(t, cache.Partition(0), "<s:>", nil, []Entry{entry(0, "1", "50001", ""), entry(0, "1", "new", "")})
	if got := lines(change.Gained); len(got) != 1 || got[0] != "<s:> <p:> \"new\" .\n" {
		t.Errorf("gained %q: the other rule already supports 50001", got)
	}
	if len(writes.Records) > 4 || loaded > 8*pageSize {
		t.Errorf("wrote %d pages and loaded %d bytes", len(writes.Records), loaded)
	}
}

// Each quad has two entries, which lie too far apart to be counted in one step.
func TestTallyStartsOverAfterAnInterruption(t *testing.T) {
	cache := open(t, t.TempDir())
	defer func() { must(t, cache.Close()) }()
	var entries []Entry
	for i := range 4 * talliesPerStep {
		entries = append(entries, entry(rule.ID(i%2), "1", fmt.Sprint(i/2), ""))
	}
	original, rebuilt := cache.Partition(0), cache.Partition(1)
	_, writes, _ := replace(t, original, "<s:>", nil, entries)
	stamp := Stamp{Offset: 7, Untallied: true}
	must(t, rebuilt.Follow(writes.Records, stamp))

	steps, interrupted := 0, errors.New("interrupted")
	_, err := rebuilt.Tally(stamp, func() error {
		if steps++; steps == 3 {
			return interrupted
		}
		return nil
	})
	if stamp, _ = rebuilt.Stamp(); !errors.Is(err, interrupted) || !stamp.Untallied {
		t.Fatalf("an interrupted tally gave %v, and left the stamp %+v", err, stamp)
	}
	returned, err := rebuilt.Tally(stamp, t.Context().Err)
	must(t, err)
	if stamp, _ = rebuilt.Stamp(); stamp.Untallied || returned.Untallied || stamp.Offset != 7 {
		t.Errorf("the stamp is %+v, and Tally returned %+v", stamp, returned)
	}
	if !maps.Equal(contents(t, rebuilt), contents(t, original)) {
		t.Error("the tallies differ from those that the changes kept")
	}
}

func TestCacheSurvivesARestartAndIsRebuiltIfCorrupt(t *testing.T) {
	dir := t.TempDir()
	cache := open(t, dir)
	if _, err := Open(dir, slog.New(slog.DiscardHandler)); !errors.Is(err, ErrInUse) {
		t.Errorf("a second Open gave %v", err)
	}
	must(t, cache.Partition(3).Apply(Writes{}, Stamp{Offset: 42}))
	must(t, cache.Close())
	for _, want := range []int64{42, 0} {
		cache = open(t, dir)
		if stamp, err := cache.Partition(3).Stamp(); err != nil || stamp.Offset != want {
			t.Errorf("the stamp is %+v, %v; want offset %d", stamp, err, want)
		}
		must(t, cache.Close())
		tables, _ := filepath.Glob(filepath.Join(dir, "ledger", "*.sst"))
		for _, table := range tables {
			must(t, os.Truncate(table, 10))
		}
	}
}

func FuzzDecodePage(f *testing.F) {
	f.Add(appendPage(nil, []Entry{entry(1, "a", "b", "<g:>"), entryVia(1, "a", "k", strings.Repeat("b", 300), "")}, false))
	f.Fuzz(func(t *testing.T, value []byte) {
		entries, whole, err := decodePage(value)
		if err != nil {
			return
		}
		again, _, err := decodePage(appendPage(nil, entries, whole))
		if err != nil || !slices.Equal(lines(again), lines(entries)) {
			t.Errorf("the page does not survive encoding: %v", err)
		}
	})
}
