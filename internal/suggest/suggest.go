// Package suggest finds the name that a misspelt one probably stands for.
package suggest

import (
	"strings"
	"unicode/utf8"

	"github.com/agnivade/levenshtein"
)

// maxNameBytes bounds the quadratic comparison. Nobody types a longer name.
const maxNameBytes = 512

// Nearest returns the candidate that name most plausibly means, or "" if none
// is close. Case and separators count for least; the earlier of equals wins.
func Nearest(name string, candidates []string) string {
	if name == "" || len(name) > maxNameBytes {
		return ""
	}
	want := simplify(name)
	best, bestCost := "", 0
	for _, candidate := range candidates {
		if len(candidate) > maxNameBytes {
			continue
		}
		cost, plausible := editCost(want, simplify(candidate))
		if !plausible {
			continue
		}
		cost = cost*(maxNameBytes+1) + levenshtein.ComputeDistance(name, candidate)
		if best == "" || cost < bestCost {
			best, bestCost = candidate, cost
		}
	}
	return best
}

var separators = strings.NewReplacer("_", "", "-", "", " ", "", `"`, "", "`", "")

func simplify(name string) string {
	return separators.Replace(strings.ToLower(name))
}

// editCost counts the edits from a to b, and says whether they are few enough
// for a slip: one in three characters, or an affix on most of a name.
func editCost(a, b string) (cost int, plausible bool) {
	if swapped(a, b) {
		return 1, true
	}
	m, n := utf8.RuneCountInString(a), utf8.RuneCountInString(b)
	shorter, longer := min(m, n), max(m, n)
	if shorter >= 3 && 2*shorter >= longer && (strings.Contains(a, b) || strings.Contains(b, a)) {
		return longer - shorter, true
	}
	if longer-shorter > longer/3 {
		return 0, false
	}
	cost = levenshtein.ComputeDistance(a, b)
	return cost, cost <= longer/3
}

// swapped reports whether a is b with two neighbours exchanged, the commonest
// typing slip, which Levenshtein's distance counts twice.
func swapped(a, b string) bool {
	if len(a) != len(b) {
		return false
	}
	for i := 0; i+1 < len(a); i++ {
		if a[i] != b[i] {
			return a[i] == b[i+1] && a[i+1] == b[i] && a[i+2:] == b[i+2:]
		}
	}
	return false
}
