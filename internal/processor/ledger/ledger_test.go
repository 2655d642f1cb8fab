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

	"github.com/quadfeed/quadfeed/internal/r2rml/rule"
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
	return Entry(AppendEntry(nil, id, binding, []byte(object), &rule.Quad{Predicate: []byte("<p:>"), Object: []byte(`"` + object + `"`), Graph: []byte(graph)}))
}

func replace(t testing.TB, p *Partition, subject string, out, in []Entry) (change Change, loaded int) {
	t.Helper()
	reader, err := p.NewReader(math.MaxInt)
	must(t, err)
	slices.Sort(out)
	slices.Sort(in)
	change = reader.Subject(subject).Replace(out, in)
	must(t, reader.Close())
	must(t, p.Apply(change.Pages, Stamp{}))
	return change, math.MaxInt - reader.budget
}

func lines(entries []Entry) (all []string) {
	for _, e := range entries {
		all = append(all, string(e.AppendLine(nil, "<s:>")))
	}
	slices.Sort(all)
	return all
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
	mostPages := 0
	for step := range 300 {
		subject := []string{"_:a", "_:ab"}[random.IntN(2)]
		model, growing := models[subject], step%100 < 50
		before := quads(model)
		touched := map[Entry]bool{}
		for range 1 + random.IntN(80) {
			object := fmt.Sprint(random.IntN(150))
			object += strings.Repeat("x", []int{0, 100, 300, 0, 9000}[len(object)%3+random.IntN(60)/59*2])
			touched[entry(rule.ID(random.IntN(3)), fmt.Sprint(random.IntN(2)), object, []string{"", "<g:>"}[random.IntN(2)])] = true
		}
		for _, e := range slices.Sorted(maps.Keys(model)) {
			if !growing && (e.Rule() == rule.ID(step%3) || random.IntN(10) == 0) {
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
		change, _ := replace(t, p, subject, out, in)
		after := quads(model)
		if !slices.Equal(lines(change.Lost), without(before, after)) || !slices.Equal(lines(change.Gained), without(after, before)) {
			t.Fatalf("step %d: lost %d and gained %d quads, want %d and %d", step, len(change.Lost), len(change.Gained), len(without(before, after)), len(without(after, before)))
		}
		var stored []Entry
		pages := 0
		_, err := p.Scan(nil, func(page Page) bool {
			if page.Subject == subject {
				stored, pages = append(stored, page.Entries...), pages+1
			}
			return true
		})
		must(t, err)
		if mostPages = max(mostPages, pages); !slices.Equal(stored, slices.Sorted(maps.Keys(model))) {
			t.Fatalf("step %d: the pages hold %d entries, want %d in order", step, len(stored), len(model))
		}
	}
	if mostPages < 20 {
		t.Errorf("no subject had more than %d pages", mostPages)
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
	change, loaded := replace(t, cache.Partition(0), "<s:>", nil, []Entry{entry(0, "1", "50001", ""), entry(0, "1", "new", "")})
	if got := lines(change.Gained); len(got) != 1 || got[0] != "<s:> <p:> \"new\" .\n" {
		t.Errorf("gained %q: the other rule already supports 50001", got)
	}
	if len(change.Pages) > 4 || loaded > 8*pageSize {
		t.Errorf("wrote %d pages and loaded %d bytes", len(change.Pages), loaded)
	}
}

func TestCacheSurvivesARestartAndIsRebuiltIfCorrupt(t *testing.T) {
	dir := t.TempDir()
	cache := open(t, dir)
	if _, err := Open(dir, slog.New(slog.DiscardHandler)); !errors.Is(err, ErrInUse) {
		t.Errorf("a second Open gave %v", err)
	}
	must(t, cache.Partition(3).Apply(nil, Stamp{Offset: 42}))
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
	f.Add(encodePage([]Entry{entry(1, "a", "b", "<g:>"), entry(1, "a", strings.Repeat("b", 300), "")}))
	f.Fuzz(func(t *testing.T, value []byte) {
		entries, err := decodePage(value)
		if err != nil {
			return
		}
		again, err := decodePage(encodePage(entries))
		if err != nil || !slices.Equal(lines(again), lines(entries)) {
			t.Errorf("the page does not survive encoding: %v", err)
		}
	})
}
