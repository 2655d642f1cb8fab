//go:build linux

package bench

import (
	"fmt"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"

	"golang.org/x/text/language"
	"golang.org/x/text/message"
)

// row shows one series of figures, or two with their ratio.
type row struct {
	measure, against, unit string
	ours, theirs           string // names of series
	// must and aim bound the median of ours over theirs.
	must, aim      float64
	higherIsBetter bool
	// ceiling, if set, is a further must: all our figures are under it.
	ceiling float64
}

type figure struct {
	series string
	value  float64
}

type table struct {
	figures map[string][]float64
	// pending has the figures whose output is yet to be checked.
	pending       []figure
	failed, times []string
}

// note adds one run's figure to a series. It counts once the step has passed.
func (t *table) note(series string, value float64) {
	fmt.Printf("  %s: %s\n", series, number(value))
	t.pending = append(t.pending, figure{series, value})
}

// accept takes in the pending figures, and prints the ratios that they have changed.
func (t *table) accept() {
	fresh := map[string]bool{}
	for _, f := range t.pending {
		t.figures[f.series], fresh[f.series] = append(t.figures[f.series], f.value), true
	}
	t.pending = nil
	for _, r := range slices.Concat(ratios(), reports()) {
		if (fresh[r.ours] || fresh[r.theirs]) && t.figures[r.ours] != nil && t.figures[r.theirs] != nil {
			fmt.Println("=>", strings.Join(t.cells(r), " | "))
		}
	}
}

// cells returns the measure, our figure, the other side, its figure, the ratio, the runs, and any must, aim and verdict.
func (t *table) cells(r row) []string {
	ours, theirs := t.figures[r.ours], t.figures[r.theirs]
	show := func(values []float64) string {
		if values == nil {
			return "not run"
		}
		return strings.TrimSpace(number(median(values)) + " " + r.unit)
	}
	if r.theirs == "" {
		return []string{r.measure, strings.TrimSpace(spread(ours, number) + " " + r.unit), "", "", "", strconv.Itoa(len(ours))}
	}
	cells := []string{r.measure, show(ours), r.against, show(theirs), "", strconv.Itoa(len(ours))}
	if len(ours) != len(theirs) {
		cells[5] += fmt.Sprint(" and ", len(theirs))
	}
	// Runs pair up in order, and the side with fewer starts over.
	var ratios []float64
	for i := 0; ours != nil && theirs != nil && i < max(len(ours), len(theirs)); i++ {
		ratios = append(ratios, ours[i%len(ours)]/theirs[i%len(theirs)])
	}
	times := func(ratio float64) string {
		if r.must > 0 && r.must < 0.1 {
			return "1/" + number(1/ratio)
		}
		return number(ratio) + "×"
	}
	verdict := "no ratio"
	if ratios != nil {
		cells[4], verdict = spread(ratios, times), r.verdict(median(ratios), slices.Max(ours))
	}
	if r.must == 0 {
		return cells
	}
	bound := "≤ "
	if r.higherIsBetter {
		bound = "≥ "
	}
	must := bound + times(r.must)
	if r.ceiling > 0 {
		must += fmt.Sprintf(", < %s %s", number(r.ceiling), r.unit)
	}
	return append(cells, must, bound+times(r.aim), verdict)
}

func (r row) verdict(ratio, highest float64) string {
	reaches := func(target float64) bool { return ratio == target || ratio > target == r.higherIsBetter }
	switch {
	case !(ratio > 0) || !reaches(r.must) || r.ceiling > 0 && highest >= r.ceiling:
		return "MISSED"
	case reaches(r.aim):
		return "aim met"
	}
	return "must met"
}

// print writes Markdown, leaving out the rows of which nothing was run.
func (t *table) print() {
	header := []string{"measure", "quadfeed", "against", "its figure", "ratio: median (min to max)", "runs", "must", "aim", "result"}
	t.printRows(header, ratios())
	t.printRows(append([]string{"also measured"}, header[1:6]...), reports())
	fmt.Println("\nSteps:", strings.Join(t.times, ", "))
	if t.failed != nil {
		fmt.Println("FAILED or skipped, so without figures:", strings.Join(t.failed, ", "))
	}
}

func (t *table) printRows(header []string, rows []row) {
	lines := [][]string{header, slices.Repeat([]string{"---"}, len(header))}
	for _, r := range rows {
		if t.figures[r.ours] != nil || t.figures[r.theirs] != nil {
			lines = append(lines, t.cells(r))
		}
	}
	if len(lines) == 2 {
		return
	}
	fmt.Println()
	out := tabwriter.NewWriter(os.Stdout, 0, 0, 1, ' ', 0)
	for _, cells := range lines {
		_, _ = fmt.Fprintf(out, "| %s\t|\n", strings.Join(cells, "\t| "))
	}
	_ = out.Flush()
}

func spread(values []float64, format func(float64) string) string {
	if len(values) == 1 {
		return format(values[0])
	}
	return fmt.Sprintf("%s (%s to %s)", format(median(values)), format(slices.Min(values)), format(slices.Max(values)))
}

// number keeps three digits, or all those before the point.
func number(value float64) string {
	if value >= 999.5 {
		return message.NewPrinter(language.English).Sprintf("%.0f", value)
	}
	return strconv.FormatFloat(value, 'g', 3, 64)
}

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[(len(sorted)-1)/2] + sorted[len(sorted)/2]) / 2
}

// percentile takes the nearest rank.
func percentile(values []float64, percent float64) float64 {
	return slices.Sorted(slices.Values(values))[int(math.Ceil(float64(len(values))*percent/100))-1]
}
