package render

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/quadfeed/quadfeed/internal/mark"
	"github.com/quadfeed/quadfeed/internal/rule"
)

// One key's text begins like the other's, and that must not make it a prefix.
var (
	wholeVias = []rule.Via{"\x02a\x02a", "\x02a\x03ab", "\x03ab\x02a", "\x03ab\x03ab"}
	objects   = []string{"", "o"}
)

func cellsOf(marks []mark.Mark) map[string]bool {
	cells := map[string]bool{}
	for _, m := range marks {
		for _, id := range m.Rules.IDs {
			for _, via := range wholeVias {
				for _, object := range objects {
					if strings.HasPrefix(string(via), string(m.Via)) && (!m.Narrow || object == m.ObjectBinding) {
						cells[fmt.Sprintf("%d %q %q %q", id, m.Binding, via, object)] = true
					}
				}
			}
		}
	}
	return cells
}

func uncovered(marks []mark.Mark) []mark.Mark {
	var wider widerMarks
	var kept []mark.Mark
	for i := range marks {
		if !wider.cover(&marks[i]) {
			kept = append(kept, marks[i])
		}
	}
	return kept
}

func TestMarksThatAreSkippedLoseNoCell(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	sets := []*mark.RuleSet{{IDs: []rule.ID{1}}, {IDs: []rule.ID{2}}, {IDs: []rule.ID{1, 2}}}
	for round := range 2000 {
		marks := make([]mark.Mark, 1+random.IntN(8))
		for i := range marks {
			m := mark.Mark{Rules: sets[random.IntN(3)], Binding: []string{"b", "bb"}[random.IntN(2)], Via: wholeVias[random.IntN(4)]}
			switch random.IntN(5) {
			case 0:
				m.Via = ""
			case 1:
				m.Via = m.Via[:m.Via[0]]
			case 2, 3:
				m.Narrow, m.ObjectBinding = true, objects[random.IntN(2)]
			}
			marks[i] = m
		}
		if round%2 == 0 {
			slices.SortFunc(marks, widerFirst)
		}
		if kept := uncovered(marks); !maps.Equal(cellsOf(kept), cellsOf(marks)) {
			t.Fatalf("%+v are left of %+v", kept, marks)
		}
	}
}

func TestANewRecordingAndItsTagTakeOneProbe(t *testing.T) {
	genre := &mark.RuleSet{IDs: []rule.ID{24}}
	tagged := mark.Mark{Rules: genre, Binding: "artist", Via: wholeVias[0], Narrow: true, ObjectBinding: "tag"}
	recorded := mark.Mark{Rules: genre, Binding: "artist", Via: wholeVias[0]}
	marks := []mark.Mark{tagged, recorded}
	slices.SortFunc(marks, widerFirst)
	if kept := uncovered(marks); !slices.Equal(kept, []mark.Mark{recorded}) {
		t.Errorf("got %+v", kept)
	}
}
