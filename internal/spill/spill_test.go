package spill

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
)

func randomLines(count int) (lines []string) {
	random := rand.New(rand.NewPCG(1, 1))
	for range count {
		lines = append(lines, fmt.Sprintln(random.IntN(count/2)))
	}
	return lines
}

func TestSorterAtEveryBudget(t *testing.T) {
	items := append(randomLines(20_000), "", "")
	want := slices.Compact(slices.Sorted(slices.Values(items)))
	for _, budget := range []int{500, 50_000, 1 << 30} {
		dir := t.TempDir()
		s := NewSorter(dir, budget)
		for _, item := range items {
			if err := s.Add([]byte(item)); err != nil {
				t.Fatal(err)
			}
		}
		var got []string
		if err := s.Each(func(item []byte) error { got = append(got, string(item)); return nil }); err != nil || !slices.Equal(got, want) {
			t.Errorf("budget %d: %d items, want %d; %v", budget, len(got), len(want), err)
		}
		if err := s.Close(); err != nil {
			t.Error(err)
		}
		if left, _ := os.ReadDir(dir); len(left) > 0 {
			t.Errorf("budget %d leaves %v", budget, left)
		}
	}
}

func TestUniqueAtEveryBudget(t *testing.T) {
	lines := randomLines(100_000)
	want := slices.Compact(slices.Sorted(slices.Values(lines)))
	for _, budget := range []int{0, 100_000, 400_000, 1 << 30} {
		var out strings.Builder
		u, batch := NewUnique(&out, t.TempDir(), budget), &Lines{}
		for i, line := range lines {
			batch.Text = append(batch.Text, line...)
			if batch.End(); i%100 == 99 {
				if err := u.Write(batch); err != nil {
					t.Fatal(err)
				}
			}
		}
		count, err := u.Flush()
		if got := slices.Sorted(strings.Lines(out.String())); err != nil || int(count) != len(want) || !slices.Equal(got, want) {
			t.Errorf("budget %d: %d lines, counted as %d, want %d; %v", budget, len(got), count, len(want), err)
		}
		if err := u.Close(); err != nil {
			t.Error(err)
		}
	}
}
